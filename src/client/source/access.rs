//! What can be done with a ledger. Each kind of source does it in its own way, or says why it cannot.

use std::{collections::HashMap, io::Write};

use lazaret_format::{
    Authentic, Hash, Head, History, Proven, QuarantineId, Request, Statement, Subject, VerifyError,
};

use super::HeldVersions;
use crate::{
    Error, ExportOptions, Ledger, Log, Permit, Receipt, Refusal, Result,
    client::{Connection, Recording},
    env::clock,
    inspect::{
        self, QuarantineFilter, QuarantinePage, QuarantineView, RefusalFilter, RefusalPage, Resolution,
    },
    ledger::{audit::Audited, redaction::Redactor},
};

pub(crate) type VisitHistory<'a> = &'a mut dyn FnMut(&dyn History) -> Result<()>;
pub(crate) type VisitLog<'a> = &'a mut dyn FnMut(&dyn Log) -> Result<()>;
pub(crate) type VisitEntry<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;
/// Told how many entries are done, and how many there are.
pub(crate) type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);
/// Puts an export where it is wanted. It is called again if a folder's server ends half way.
pub(crate) type Deliver<'a> = &'a mut dyn FnMut(Outgoing) -> Result<()>;
/// `None` for a quarantine that this ledger cannot describe.
pub(crate) type Described = HashMap<QuarantineId, Option<QuarantineView>>;

/// An export that is ready to be written.
pub(crate) struct Outgoing<'a> {
    pub head: &'a Head,
    pub write: WriteExport<'a>,
}

/// Writes an export, telling each entry's index as it goes. Returns how many pieces of content were not to be had.
type WriteExport<'a> = Box<dyn FnOnce(&mut dyn Write, &dyn Fn(u64)) -> Result<u64> + 'a>;

/// The defaults are right for a file, which can only be read.
pub(crate) trait Access: Send + Sync {
    fn ledger_id(&self) -> Result<Hash> {
        Ok(self.head()?.position.ledger)
    }

    /// A verified head, dated now unless the source is a file.
    fn head(&self) -> Result<Head>;

    /// Serves [`Source::read`](super::Source::read).
    fn visit(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
        visit: VisitHistory,
    ) -> Result<()>;

    /// Serves [`Source::read_proposals`](super::Source::read_proposals).
    fn visit_proposals(&self, _id: Option<&str>, visit: VisitHistory) -> Result<()> {
        self.visit(&[], None, visit)
    }

    fn visit_log(&self, visit: VisitLog) -> Result<()>;

    fn quarantines(&self, filter: &QuarantineFilter) -> Result<QuarantinePage> {
        read_log(self, |log| filter.page(log, clock::now()))
    }

    fn refusals(&self, filter: &RefusalFilter) -> Result<RefusalPage> {
        read_log(self, |log| filter.page(log))
    }

    /// For each whole package, up to `count_max` quarantines on its versions. `None` where that is not known.
    fn held_versions(&self, packages: &[Subject], count_max: usize) -> Result<Vec<Option<HeldVersions>>> {
        read_log(self, |log| HeldVersions::in_log(log, packages, count_max))
    }

    fn describe(&self, id: QuarantineId) -> Result<QuarantineView> {
        read(self, &[], Some(id), |history| inspect::describe(history, id))
    }

    /// Describes the quarantines behind `refusals`, where that is cheaper than [`Self::describe`] for each.
    fn describe_many(&self, _refusals: &[&Refusal]) -> Result<Described> {
        Ok(Described::new())
    }

    /// Decides each request, and records the refusals.
    fn authorize_all(&self, _requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
        Err(Error::unavailable(
            "an export is no fresh head, so it allows nothing; ask the ledger, or read the past with `lazaret verify --subject`",
        ))
    }

    /// A bundle under a head of now, as a file and verified.
    fn bundle(&self, _subjects: &[Subject]) -> Result<(Vec<u8>, Proven)> {
        Err(Error::input(
            "proofs are made by the ledger; point --ledger at it, or read a file with `lazaret verify --subject`",
        ))
    }

    /// A subject's replacements under a fresh head. `None` from a source that must prove them with a bundle.
    fn resolve_unproven(&self, _subject: &Subject) -> Result<Option<(Resolution, Head)>> {
        Ok(None)
    }

    /// Adds to what a bundle proves whatever else a decision would refuse for. Without a fresh head it is an error.
    fn as_decided(&self, _proven: &Proven, _subject: &Subject, resolution: Resolution) -> Result<Resolution> {
        Ok(resolution)
    }

    /// The ledger's redaction rules; for a file, the built-in ones.
    fn redactor(&self) -> Result<Redactor> {
        Redactor::new(Vec::new())
    }

    /// Fails if the rules would reject the statements, where that can be known before their content is stored.
    fn rehearse(&self, _statements: &[Statement]) -> Result<()> {
        Ok(())
    }

    /// Stores content that `statement` cites. It must be there before the statement is.
    fn put_content(&self, _statement: &Statement, _content: &[u8]) -> Result<()> {
        Err(read_only())
    }

    /// Records all of the statements, or none.
    fn submit_all(&self, _statements: Vec<Statement>) -> Result<Vec<Receipt>> {
        Err(read_only())
    }

    /// Records any number of statements, each by itself.
    fn submit_each(
        &self,
        _statements: Vec<Authentic<Statement>>,
        _recording: Recording,
    ) -> Result<Vec<Result<Receipt>>> {
        Err(read_only())
    }

    /// Checks both stored copies, repairs either from the other, and returns the content that is missing.
    fn repair(&self) -> Result<Vec<Hash>> {
        Err(not_a_folder())
    }

    /// Verifies a folder's whole chain, and that it extends each `saved` head.
    fn audit(self: Box<Self>, _saved: &[Head], _progress: Progress) -> Result<Result<Audited, VerifyError>> {
        Err(not_a_folder())
    }

    /// Exports the chain up to `end`, or else up to the head that is stored with its last entry.
    fn export(self: Box<Self>, _end: Option<Head>, _options: ExportOptions, _deliver: Deliver) -> Result<()> {
        Err(Error::input("that is already an export; point --ledger at the ledger"))
    }

    /// Visits the encoded entries from `first` up to `head`.
    fn each_entry(self: Box<Self>, _first: u64, _head: &Head, _visit: VisitEntry) -> Result<()> {
        Err(Error::input("a log is published from its ledger; point --ledger at that"))
    }

    /// The ledger, if this process has it open and so can sign as its node.
    fn open_ledger(&self) -> Option<&Ledger> {
        None
    }

    /// The server that can sign as the ledger's node, if this process cannot.
    fn server(&self) -> Option<&Connection> {
        None
    }
}

fn read_only() -> Error {
    Error::input(
        "an export can only be read; point --ledger at the ledger, or sign with --out FILE and `lazaret submit` that later",
    )
}

fn not_a_folder() -> Error {
    Error::input("this works on a ledger's own folder; point --ledger at one")
}

pub(super) fn read<T>(
    access: &(impl Access + ?Sized),
    subjects: &[Subject],
    quarantine: Option<QuarantineId>,
    mut read: impl FnMut(&dyn History) -> Result<T>,
) -> Result<T> {
    result_of(|found| {
        access.visit(subjects, quarantine, &mut |history| read(history).map(|value| *found = Some(value)))
    })
}

fn read_log<T>(access: &(impl Access + ?Sized), mut read: impl FnMut(&dyn Log) -> Result<T>) -> Result<T> {
    result_of(|found| access.visit_log(&mut |log| read(log).map(|value| *found = Some(value))))
}

/// A trait object's methods cannot be generic, so a visitor leaves its result in a variable.
pub(super) fn result_of<T>(visit: impl FnOnce(&mut Option<T>) -> Result<()>) -> Result<T> {
    let mut found = None;
    visit(&mut found)?;
    found.ok_or_else(|| Error::unavailable("the ledger was not read"))
}
