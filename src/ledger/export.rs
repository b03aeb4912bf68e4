//! Streams the chain from the journal, which only grows, so exporting holds no lock.

use std::{collections::HashSet, io::Write, path::PathBuf};

use lazaret_format::{
    Entry, Head,
    export::{Form, PieceWriter},
};

use crate::{ContentStore, Error, ErrorKind, Result, store::journal};

/// What an export holds.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The index of its first entry.
    pub since: u64,
    pub with_content: bool,
    pub form: Form,
}

/// A chain up to one head, ready to be written. It outlives the ledger that it came from.
pub struct Exporter {
    pub(super) journal: PathBuf,
    pub(super) content: ContentStore,
    pub(super) head: Head,
}

impl Exporter {
    pub fn head(&self) -> &Head {
        &self.head
    }

    /// Refuses options that do not fit this chain.
    pub(crate) fn check(&self, options: ExportOptions) -> Result<()> {
        match self.head.size() {
            size if options.since > size => Err(Error::input(format!(
                "the ledger has only {size} entries; give --since the size of an earlier export"
            ))),
            _ => Ok(()),
        }
    }

    /// Writes the export, calling `progress` with each entry's index. Returns how much content is not on this node.
    pub fn write(
        &self,
        out: impl Write,
        options: ExportOptions,
        mut progress: impl FnMut(u64),
    ) -> Result<u64> {
        self.check(options)?;
        let failed = |error| {
            Error::unavailable(format!(
                "the export could not be written: {error}; check the destination and try again"
            ))
        };
        let mut writer = PieceWriter::start(out, options.form, options.since, &self.head).map_err(failed)?;
        let mut seen = HashSet::new();
        let mut absent = 0;
        self.each_entry(options.since, |index, entry| {
            writer.entry(entry).map_err(failed)?;
            progress(index);
            if !options.with_content {
                return Ok(());
            }
            for digest in Entry::decode(entry)
                .map_err(Error::damaged)?
                .statement()
                .content()
                .filter(|digest| seen.insert(*digest))
            {
                match self.content.get(&digest) {
                    Err(error) if error.kind() == ErrorKind::NotFound => {
                        absent += u64::from(!self.content.is_erased(&digest))
                    }
                    content => writer.content(&digest, &content?).map_err(failed)?,
                }
            }
            Ok(())
        })?;
        writer.finish().map_err(failed).map(|()| absent)
    }

    /// Visits the journal's entries from `first`, and fails unless they link up to the head.
    pub(crate) fn each_entry(
        &self,
        first: u64,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut entries = journal::entries_from(&self.journal, first)?;
        let mut previous = None;
        for index in first..self.head.size() {
            let entry = entries.next().transpose()?.filter(|(found, entry)| {
                *found == index && (previous.is_none() || Entry::previous_of(entry) == previous)
            });
            let (_, entry) =
                entry.ok_or_else(|| Error::damaged(format!("entry {index} is missing from the journal")))?;
            previous = Some(Entry::hash_of(&entry));
            visit(index, &entry)?;
        }
        if previous.is_some_and(|last| last != self.head.position.last) {
            Err(Error::damaged("the journal does not end at the signed head"))
        } else {
            Ok(())
        }
    }
}
