//! A folder that this process has open, because no server holds it.

use std::{
    io::{BufWriter, Write},
    path::Path,
    sync::Arc,
};

use lazaret_format::{
    Authentic, Hash, Head, Proven, QuarantineId, Request, Statement, Subject, VerifyError, export::Export,
};

use super::{Access, Deliver, Outgoing, Progress, VisitEntry, VisitHistory, VisitLog};
use crate::{
    Authorizer, Error, ErrorKind, ExportOptions, Exporter, Ledger, Log, Permit, Receipt, Refusal, Result,
    View,
    base::shortage,
    client::{Recording, cosigning},
    inspect::{QuarantineFilter, QuarantinePage, Resolution},
    ledger::{
        audit::{self, Audited},
        permits::VIA_COMMAND,
        redaction::Redactor,
    },
    protocol::bodies::bundle_file,
    store::signatures::authenticate_statements,
};

/// So many refusals are recorded together.
const REQUESTS_PER_ROUND: usize = 8_192;
/// With no server to record them, permits wait until there are this many, or until someone reads them.
const UNSENT_PERMIT_BYTES_MAX: u64 = 1 << 20;

pub(super) struct OpenFolder(pub Ledger);

impl OpenFolder {
    /// No thread keeps the cosignatures fresh here, so they are gathered first.
    fn authorizer(&self) -> Authorizer {
        cosigning::gather_if_required(&self.0);
        Authorizer::new(self.0.clone()).recording_via(Some(VIA_COMMAND))
    }

    fn fresh_views(&self) -> Result<Vec<Arc<View>>> {
        pollster::block_on(self.authorizer().fresh_views())
    }

    /// The journal only grows, so the folder is free again while it is read.
    fn into_exporter(self, end: Option<Head>) -> Result<Exporter> {
        self.0.try_send_permits();
        cosigning::gather_if_required(&self.0);
        let stored = || self.0.read(|view| Ok(view.acceptable()?.export_head().clone()));
        self.0.exporter(end.map_or_else(stored, Ok)?)
    }
}

impl Access for OpenFolder {
    fn ledger_id(&self) -> Result<Hash> {
        Ok(self.0.view()?.ledger())
    }

    fn head(&self) -> Result<Head> {
        if let Err(error) = self.0.folder().refuse_copy().and_then(|()| cosigning::renew_and_gather(&self.0))
        {
            tracing::warn!("showing the last stored head: {error}");
        }
        Ok(self.0.view()?.acceptable()?.head().clone())
    }

    fn visit(&self, _: &[Subject], _: Option<QuarantineId>, visit: VisitHistory) -> Result<()> {
        self.0.read(|view| visit(view))
    }

    fn visit_log(&self, visit: VisitLog) -> Result<()> {
        self.0.read(|view| visit(view))
    }

    fn quarantines(&self, filter: &QuarantineFilter) -> Result<QuarantinePage> {
        let stale = self.0.staleness();
        Ok(QuarantinePage { stale, ..self.0.read(|view| filter.page(view, self.0.clock().now()))? })
    }

    fn authorize_all(&self, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
        self.0.folder().refuse_copy()?;
        let authorizer = self.authorizer();
        let recorder = &self.0.permits().recorder;
        if self.0.has_recorded_permits() && recorder.spool_bytes() > UNSENT_PERMIT_BYTES_MAX {
            self.0.try_send_permits();
        }
        let decide = |requests| {
            recorder.spool();
            pollster::block_on(authorizer.authorize_all(requests, 0))
        };
        Ok(requests.chunks(REQUESTS_PER_ROUND).flat_map(decide).collect())
    }

    fn bundle(&self, subjects: &[Subject]) -> Result<(Vec<u8>, Proven)> {
        let ledger = self.head()?.position.ledger;
        let bundle = self.0.read(|view| view.acceptable()?.bundle(subjects.into()))?;
        Ok((bundle_file(&bundle)?, bundle.check(ledger, authenticate_statements)?.check_threshold()?))
    }

    fn resolve_unproven(&self, subject: &Subject) -> Result<Option<(Resolution, Head)>> {
        self.head()?;
        let binding = self.fresh_views()?;
        self.0.read(|view| {
            let view = view.acceptable()?;
            let now = self.0.clock().now();
            Ok(Some((Resolution::of(view, subject, now)?.also_held_in(&binding, now)?, view.head().clone())))
        })
    }

    fn as_decided(&self, _: &Proven, _: &Subject, resolution: Resolution) -> Result<Resolution> {
        resolution.also_held_in(&self.fresh_views()?, self.0.clock().now())
    }

    fn redactor(&self) -> Result<Redactor> {
        Redactor::of_folder(self.0.folder())
    }

    fn rehearse(&self, statements: &[Statement]) -> Result<()> {
        self.0.rehearse(statements.into())
    }

    fn put_content(&self, _: &Statement, content: &[u8]) -> Result<()> {
        self.0.content().put(content).map(drop)
    }

    fn submit_all(&self, statements: Vec<Statement>) -> Result<Vec<Receipt>> {
        self.0.submit(statements).wait()
    }

    /// No other client can have had anything held meanwhile.
    fn submit_each(
        &self,
        statements: Vec<Authentic<Statement>>,
        _: Recording,
    ) -> Result<Vec<Result<Receipt>>> {
        self.0.submit_own(statements).wait()
    }

    fn repair(&self) -> Result<Vec<Hash>> {
        self.0.scrub().and_then(|()| self.0.absent_content())
    }

    fn audit(self: Box<Self>, saved: &[Head], progress: Progress) -> Result<Result<Audited, VerifyError>> {
        let exporter = self.into_exporter(None)?;
        let head = exporter.head();
        let (reader, out) = std::io::pipe().map_err(|error| Error::storage(Path::new("a pipe"), &error))?;
        let export = || {
            let out = BufWriter::with_capacity(64 << 10, out);
            exporter.write(out, ExportOptions::default(), |index| progress(index, head.size()))
        };
        std::thread::scope(|scope| {
            let exporting = std::thread::Builder::new().spawn_scoped(scope, export);
            let exporting = exporting.map_err(|error| shortage::of_threads(&error))?;
            let audited = audit::open(reader).map_err(Error::from).and_then(|opened| match opened {
                Export::Piece(piece) => Ok(Audited::verify(vec![*piece], head.position.ledger, saved)),
                Export::Bundle(_) => Err(Error::damaged("the journal is not a chain")),
            });
            // The verifier takes a journal that could not be read for a chain that was cut short.
            match exporting.join() {
                Ok(Err(error)) if error.is_shortage() || error.kind() == ErrorKind::Damaged => Err(error),
                _ => audited,
            }
        })
    }

    fn export(self: Box<Self>, end: Option<Head>, options: ExportOptions, deliver: Deliver) -> Result<()> {
        let exporter = self.into_exporter(end)?;
        let write =
            Box::new(|out: &mut dyn Write, progress: &dyn Fn(u64)| exporter.write(out, options, progress));
        deliver(Outgoing { head: exporter.head(), write })
    }

    fn each_entry(self: Box<Self>, first: u64, head: &Head, visit: VisitEntry) -> Result<()> {
        let exporter = self.0.exporter(head.clone())?;
        drop(self);
        exporter.each_entry(first, |_, entry| visit(entry))
    }

    fn open_ledger(&self) -> Option<&Ledger> {
        Some(&self.0)
    }
}
