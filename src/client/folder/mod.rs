//! The server that holds a folder, reached through the folder's socket. It is as trustworthy as the folder,
//! so what it says is believed.

mod history;

use lazaret_format::{
    Authentic, Hash, Head, Proven, QuarantineId, Request, Statement, Subject, VerifyError,
    export::head_from_json,
};

use super::{
    Connection, OpenStandIn, deciding,
    reading::{Proofs, Under},
    relaying,
    source::{Access, Deliver, HeldVersions, Progress, VisitEntry, VisitHistory, VisitLog},
    writing::{self, Recording},
};
use crate::{
    ErrorKind, ExportOptions, Permit, Receipt, Refusal, Result,
    env::clock,
    inspect::{QuarantineFilter, QuarantinePage, QuarantineView, RefusalFilter, RefusalPage, Resolution},
    ledger::{audit::Audited, redaction::Redactor},
    protocol::bodies::{BATCH_ITEMS_MAX, Resolved},
    store::Folder,
};

#[derive(Clone)]
pub(crate) struct FolderClient {
    pub connection: Connection,
    pub folder: Folder,
}

impl FolderClient {
    /// If the server ends and none follows it, `open_stand_in` makes what answers from the folder instead.
    pub fn new(folder: &Folder, open_stand_in: Option<OpenStandIn>) -> Result<Self> {
        Ok(Self { connection: Connection::to_socket(folder, open_stand_in)?, folder: folder.clone() })
    }

    fn proofs(&self, subjects: &[Subject]) -> Result<Proofs> {
        self.connection.fetch_bundle(subjects, None, Under::AcceptableHead, None)
    }

    /// How a server of the first release is read.
    fn newest(&self, subjects: &[Subject], quarantine: Option<QuarantineId>) -> Result<Proven> {
        Ok(self.connection.fetch_bundle(subjects, quarantine, Under::NewestHead, None)?.proven)
    }

    fn verify_export(&self, saved: &[Head]) -> Result<Result<Audited, VerifyError>> {
        self.connection.again_if_cut(|| {
            let (piece, _) = self.connection.open_export(0, false)?;
            let ledger = piece.head.position.ledger;
            Ok(Audited::verify(vec![piece], ledger, saved))
        })
    }

    fn download_chain(&self) -> Result<Audited> {
        self.verify_export(&[])?.map_err(|error| self.connection.unverified("the chain", error.into()))
    }
}

impl Access for FolderClient {
    fn ledger_id(&self) -> Result<Hash> {
        match self.outline()? {
            Some(outline) => Ok(outline.ledger),
            None => Ok(self.newest(&[], None)?.head().position.ledger),
        }
    }

    fn head(&self) -> Result<Head> {
        head_from_json(&self.connection.get("/api/v1/head", &())?)
            .map_err(|error| self.connection.unverified("the head", error.into()))
    }

    /// As in the folder itself, nothing that is signed here waits for a witness.
    fn visit(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
        visit: VisitHistory,
    ) -> Result<()> {
        self.read_served(subjects, quarantine, visit)
    }

    fn visit_proposals(&self, _id: Option<&str>, visit: VisitHistory) -> Result<()> {
        self.read_served_proposals(visit)
    }

    fn visit_log(&self, visit: VisitLog) -> Result<()> {
        visit(&self.download_chain()?)
    }

    fn quarantines(&self, filter: &QuarantineFilter) -> Result<QuarantinePage> {
        // A server of the first release would leave a subject's spellings and versions out.
        if filter.subject.is_some() && self.is_first_release()? {
            return filter.page(&self.download_chain()?, clock::now());
        }
        let mut all = QuarantinePage { next: filter.cursor.clone(), ..QuarantinePage::default() };
        loop {
            let limit = page_limit(filter.limit, all.quarantines.len());
            let query = QuarantineFilter { cursor: all.next.take(), limit, ..filter.clone() };
            let page: QuarantinePage = self.connection.get("/api/v1/quarantines", &query)?;
            all.quarantines.extend(page.quarantines);
            all.stale = all.stale.or(page.stale);
            all.next = page.next;
            if all.next.is_none() || Some(all.quarantines.len()) == filter.limit {
                return Ok(all);
            }
        }
    }

    fn refusals(&self, filter: &RefusalFilter) -> Result<RefusalPage> {
        if filter.subject.is_some() && self.is_first_release()? {
            return filter.page(&self.download_chain()?);
        }
        let mut all = RefusalPage { next: filter.cursor.clone(), ..RefusalPage::default() };
        loop {
            let limit = page_limit(filter.limit, all.refusals.len());
            let query = RefusalFilter { cursor: all.next.take(), limit, ..filter.clone() };
            let page: RefusalPage = self.connection.get("/api/v1/refusals", &query)?;
            all.refusals.extend(page.refusals);
            all.next = page.next;
            if all.next.is_none() || Some(all.refusals.len()) == filter.limit {
                return Ok(all);
            }
        }
    }

    fn held_versions(&self, packages: &[Subject], count_max: usize) -> Result<Vec<Option<HeldVersions>>> {
        let ask =
            |package| self.quarantines(&HeldVersions::filter(package, count_max)).map(HeldVersions::in_page);
        packages.iter().map(ask).collect()
    }

    fn describe(&self, id: QuarantineId) -> Result<QuarantineView> {
        self.connection.get(&format!("/api/v1/quarantines/{id}"), &())
    }

    fn authorize_all(&self, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
        if deciding::goes_beyond_keys(requests) && self.is_first_release()? {
            deciding::by_proofs(&self.connection, requests, &|subjects| self.proofs(subjects))
        } else {
            deciding::by_word(&self.connection, requests)
        }
    }

    fn bundle(&self, subjects: &[Subject]) -> Result<(Vec<u8>, Proven)> {
        self.proofs(subjects).map(|proofs| (proofs.file, proofs.proven))
    }

    fn resolve_unproven(&self, subject: &Subject) -> Result<Option<(Resolution, Head)>> {
        match self.connection.get("/local/resolve", &[("subject", subject.to_string())]) {
            Ok(Resolved { resolution, head }) => Ok(Some((resolution, head_from_json(&head)?))),
            // The first release has no such route.
            Err(absent) if absent.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn as_decided(&self, _: &Proven, subject: &Subject, resolution: Resolution) -> Result<Resolution> {
        deciding::with_consulted(&self.connection, subject, resolution)
    }

    fn redactor(&self) -> Result<Redactor> {
        Redactor::of_folder(&self.folder)
    }

    fn put_content(&self, statement: &Statement, content: &[u8]) -> Result<()> {
        self.connection.put_content(statement, content)
    }

    fn submit_all(&self, statements: Vec<Statement>) -> Result<Vec<Receipt>> {
        self.connection.submit(&statements, Recording::AllOrNone)?.into_iter().collect()
    }

    fn submit_each(
        &self,
        statements: Vec<Authentic<Statement>>,
        recording: Recording,
    ) -> Result<Vec<Result<Receipt>>> {
        writing::in_parts(statements, |part| self.connection.submit(part, recording))
    }

    fn repair(&self) -> Result<Vec<Hash>> {
        self.connection.post("/local/scrub", &())
    }

    fn audit(self: Box<Self>, saved: &[Head], _: Progress) -> Result<Result<Audited, VerifyError>> {
        self.verify_export(saved)
    }

    fn export(self: Box<Self>, end: Option<Head>, options: ExportOptions, deliver: Deliver) -> Result<()> {
        self.connection.again_if_cut(|| {
            let (piece, _) = self.connection.open_export(options.since, options.with_content)?;
            relaying::export(piece, end.clone(), options, deliver)
        })
    }

    fn each_entry(self: Box<Self>, first: u64, head: &Head, visit: VisitEntry) -> Result<()> {
        let open = |since| self.connection.open_export(since, false).map(|(piece, _)| piece);
        relaying::each_entry(&self.connection, open, first..head.size(), visit)
    }

    fn server(&self) -> Option<&Connection> {
        Some(&self.connection)
    }
}

fn page_limit(wanted: Option<usize>, have: usize) -> Option<usize> {
    Some(wanted.map_or(BATCH_ITEMS_MAX, |wanted| (wanted - have).min(BATCH_ITEMS_MAX)))
}
