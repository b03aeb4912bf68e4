//! One way for commands to reach a ledger, wherever it is.

mod access;
mod file;
mod held_versions;
mod open_folder;

use std::{ops::Deref, path::Path};

use lazaret_format::{Format, Hash, History, Proposal, QuarantineId, Subject};

pub(crate) use access::{Access, Deliver, Described, Outgoing, Progress, VisitEntry, VisitHistory, VisitLog};
pub(crate) use held_versions::HeldVersions;

use super::{FolderClient, OpenStandIn, UrlClient, is_url};
use crate::{
    Error, Ledger, Options, Receipt, Result, inspect::open_proposals, ledger::Role,
    protocol::small_files::Signed, store::Folder,
};

/// An open folder, a folder's server, a URL, an export or a bundle. [`Access`] says what can be done with it.
pub(crate) struct Source(Box<dyn Access>);

pub(crate) fn trust_needed(what: &str) -> Error {
    Error::input(format!(
        "{what} proves nothing without the ledger's id; pass --trust LEDGER_ID, as `lazaret init` and `lazaret head` print it"
    ))
}

impl Source {
    pub fn of(access: impl Access + 'static) -> Self {
        Self(Box::new(access))
    }

    /// Opens a folder, a URL, an export or a bundle. `stand_in` takes over if a folder's server ends.
    pub fn open(
        place: &Path,
        token: Option<String>,
        trust: Option<Hash>,
        stand_in: OpenStandIn,
    ) -> Result<Self> {
        if let Some(url) = place.to_str().filter(|text| is_url(text)) {
            return UrlClient::new(url, token, trust.ok_or_else(|| trust_needed("a URL"))?).map(Self::of);
        }
        if place.is_file() {
            return file::open(place, trust.ok_or_else(|| trust_needed("an export"))?);
        }
        let folder = Folder::new(place);
        folder.require_ledger()?;
        let lock = match folder.lock_copy_if_read_only()? {
            None => folder.lock_unless_served()?,
            copy => copy,
        };
        let source = match lock {
            Some(lock) => Self::of_ledger(Ledger::open_locked(lock, Options::default(), Role::Writer)?),
            None => Self::of(FolderClient::new(&folder, Some(stand_in))?),
        };
        match trust.map(|trust| source.ledger_id().map(|found| (trust, found))).transpose()? {
            Some((trust, found)) if trust != found => Err(Error::unavailable(format!(
                "{} holds the ledger {found}, not the trusted {trust}; check --ledger and --trust",
                place.display()
            ))),
            _ => Ok(source),
        }
    }

    pub fn of_ledger(ledger: Ledger) -> Self {
        Self::of(open_folder::OpenFolder(ledger))
    }

    /// For what takes long. Those methods give up the folder's lock first, so that writers need not wait.
    pub fn into_access(self) -> Box<dyn Access> {
        self.0
    }

    /// Reads the policy, the lineages that bear on `subjects` (at most 1,000), and those of `quarantine`.
    /// Open proposals may be left out; [`Self::read_proposals`] has them.
    pub fn read<T>(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
        read: impl FnMut(&dyn History) -> Result<T>,
    ) -> Result<T> {
        access::read(&*self.0, subjects, quarantine, read)
    }

    /// Reads a history in which no lineage starts from a snapshot, or is too long for a bundle.
    pub fn read_whole<T>(&self, mut read: impl FnMut(&dyn History) -> Result<T>) -> Result<T> {
        access::result_of(|found| self.visit_log(&mut |log| read(log).map(|value| *found = Some(value))))
    }

    /// The format in force.
    pub fn format(&self) -> Result<Format> {
        self.read(&[], None, |history| Ok(history.governance().format()))
    }

    /// Reads the policy and its open proposals, oldest first: the one with this `id`, or else all.
    pub fn read_proposals<T>(
        &self,
        id: Option<&str>,
        mut read: impl FnMut(&dyn History, Vec<Proposal>) -> Result<T>,
    ) -> Result<T> {
        access::result_of(|found| {
            self.visit_proposals(id, &mut |history| {
                read(history, open_proposals(history, id, usize::MAX)?).map(|value| *found = Some(value))
            })
        })
    }

    /// Records all of the statements with their content, or none of them.
    pub fn submit(&self, signed: &[Signed]) -> Result<Vec<Receipt>> {
        let statements: Vec<_> = signed.iter().map(|signed| signed.statement.clone()).collect();
        if signed.iter().any(|signed| !signed.content.is_empty()) {
            self.rehearse(&statements)?;
        }
        for Signed { statement, content } in signed {
            content.iter().try_for_each(|content| self.put_content(statement, content))?;
        }
        self.submit_all(statements)
    }
}

impl Deref for Source {
    type Target = dyn Access;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}
