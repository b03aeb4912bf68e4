//! What commands can do at a URL.

use std::collections::{BTreeSet, HashMap};

use lazaret_format::{
    Authentic, Format, Hash, Head, History, Proven, QuarantineId, Request, Statement, Subject,
    limits::REQUEST_SUBJECTS_MAX,
};
use serde::Deserialize;

use super::{UrlClient, proposals::WithProposals};
use crate::{
    Clock, ExportOptions, Log, Permit, Receipt, Refusal, Result,
    client::{
        Connection, deciding,
        reading::Under,
        relaying,
        source::{Access, Deliver, Described, HeldVersions, VisitEntry, VisitHistory, VisitLog},
        writing::{self, Recording},
    },
    inspect::{DESCRIBED_MAX, QuarantineFilter, QuarantinePage, Resolution, describe},
    ledger::{
        freshness::left_out_after,
        redaction::{Redactor, Rule},
    },
    protocol::bodies::BATCH_ITEMS_MAX,
};

impl Access for UrlClient {
    fn ledger_id(&self) -> Result<Hash> {
        Ok(self.trust)
    }

    fn head(&self) -> Result<Head> {
        Ok(self.proven(&[], None)?.head().clone())
    }

    fn visit(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
        visit: VisitHistory,
    ) -> Result<()> {
        visit(self.proven(subjects, quarantine)?.history())
    }

    fn visit_proposals(&self, id: Option<&str>, visit: VisitHistory) -> Result<()> {
        let proven = self.proven(&[], None)?;
        match proven.history().governance().format() {
            Format::One => visit(proven.history()),
            _ => {
                let prove =
                    |quarantine| Ok(self.proven(&[], Some(quarantine))?.history().quarantine(quarantine)?);
                visit(&WithProposals::fetch(&self.connection, proven.history(), id)?.with_quarantines(prove))
            }
        }
    }

    fn visit_log(&self, visit: VisitLog) -> Result<()> {
        visit(&self.download_chain()?)
    }

    /// An export ends at a stored head, whose date says nothing. So the server must also show a fresh one.
    fn quarantines(&self, filter: &QuarantineFilter) -> Result<QuarantinePage> {
        let clock = Clock::default();
        let fresh_size = self.proven(&[], None).and_then(|proven| {
            deciding::require_fresh(&proven, clock.moment()).map(|()| proven.head().size())
        });
        let chain = self.download_chain()?;
        let stale =
            (!fresh_size.is_ok_and(|size| size <= chain.size())).then(|| left_out_after(chain.head()));
        Ok(QuarantinePage { stale, ..filter.page(&chain, clock.now())? })
    }

    /// This is the server's word, which can only add a doubt. It needs the role `audit`.
    fn held_versions(&self, packages: &[Subject], count_max: usize) -> Result<Vec<Option<HeldVersions>>> {
        let ask = |package| {
            let filter = HeldVersions::filter(package, count_max);
            let page = self.connection.get("/api/v1/quarantines", &filter);
            page.inspect_err(|error| tracing::debug!("{error}")).ok().and_then(HeldVersions::in_page)
        };
        Ok(packages.iter().map(ask).collect())
    }

    /// Each look costs a bundle, which can prove hundreds of quarantines as well as one.
    fn describe_many(&self, refusals: &[&Refusal]) -> Result<Described> {
        let causes =
            |refusal: &Refusal| Vec::from_iter(refusal.quarantines().iter().copied().take(DESCRIBED_MAX));
        let (own, foreign): (Vec<&Refusal>, Vec<_>) =
            refusals.iter().partition(|refusal| refusal.ledger == self.trust);
        let mut known: HashMap<_, _> = foreign.into_iter().flat_map(causes).map(|id| (id, None)).collect();
        let mut subjects = BTreeSet::new();
        let mut ids = BTreeSet::new();
        for (position, refusal) in own.iter().enumerate() {
            let count = ids.len();
            ids.extend(causes(refusal).into_iter().filter(|id| !known.contains_key(id)));
            if ids.len() > count {
                subjects.extend(refusal.request.subjects().iter().cloned());
            }
            let is_full = subjects.len() + REQUEST_SUBJECTS_MAX > BATCH_ITEMS_MAX / 4;
            if !ids.is_empty() && (is_full || position + 1 == own.len()) {
                let proven = self.proven(&Vec::from_iter(std::mem::take(&mut subjects)), None)?;
                // What this bundle lacks, such as an actor's quarantine, is looked up by itself later.
                let view = |id| Some((id, Some(describe(proven.history(), id).ok()?)));
                known.extend(std::mem::take(&mut ids).into_iter().filter_map(view));
            }
        }
        Ok(known)
    }

    fn authorize_all(&self, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
        deciding::by_proofs(&self.connection, requests, &|subjects| {
            self.proofs(subjects, None, Under::AcceptableHead)
        })
    }

    fn bundle(&self, subjects: &[Subject]) -> Result<(Vec<u8>, Proven)> {
        self.proofs(subjects, None, Under::AcceptableHead).map(|proofs| (proofs.file, proofs.proven))
    }

    fn as_decided(&self, proven: &Proven, subject: &Subject, resolution: Resolution) -> Result<Resolution> {
        deciding::require_fresh(proven, Clock::default().moment())?;
        deciding::with_consulted(&self.connection, subject, resolution)
    }

    fn redactor(&self) -> Result<Redactor> {
        #[derive(Deserialize)]
        struct Added {
            rules: Vec<Rule>,
        }
        Redactor::new(self.connection.get::<Added>("/api/v1/redaction", &())?.rules)
    }

    fn put_content(&self, statement: &Statement, content: &[u8]) -> Result<()> {
        self.connection.put_content(statement, content)
    }

    fn submit_all(&self, statements: Vec<Statement>) -> Result<Vec<Receipt>> {
        self.submit_and_confirm(&statements, Recording::AllOrNone)?.into_iter().collect()
    }

    fn submit_each(
        &self,
        statements: Vec<Authentic<Statement>>,
        recording: Recording,
    ) -> Result<Vec<Result<Receipt>>> {
        writing::in_parts(statements, |part| self.submit_and_confirm(part, recording))
    }

    fn export(self: Box<Self>, end: Option<Head>, options: ExportOptions, deliver: Deliver) -> Result<()> {
        relaying::export(
            self.export_under_checked_head(options.since, options.with_content)?,
            end,
            options,
            deliver,
        )
    }

    fn each_entry(self: Box<Self>, first: u64, head: &Head, visit: VisitEntry) -> Result<()> {
        relaying::each_entry(
            &self.connection,
            |since| self.export_stream(since, false),
            first..head.size(),
            visit,
        )
    }

    fn server(&self) -> Option<&Connection> {
        Some(&self.connection)
    }
}
