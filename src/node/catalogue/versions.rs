//! Which entries name a version of a package, in eight bytes each.

use std::collections::HashSet;

use lazaret_format::{Event, Key};

use super::side_file::{SideFile, Stored};
use crate::{inspect::VERSION_KINDS, names};

/// A row is an entry's index, followed by this many bits of the package's key.
const MARK_BITS: u32 = 24;

fn mark_of(key: &Key) -> u64 {
    u64::from_le_bytes(key.0.as_chunks().0[0]) % (1 << MARK_BITS)
}

/// A sheet is full at this size.
const SHEET_BYTES: usize = 256 << 10;

pub(super) struct Versions {
    full: Vec<Stored>,
    file: SideFile,
    filling: Vec<u8>,
}

impl Versions {
    pub fn new(file: SideFile) -> Self {
        Self { full: Vec::new(), file, filling: Vec::new() }
    }

    pub fn take(&mut self, event: &Event) {
        if VERSION_KINDS.contains(&event.kind()) {
            let packages = event.body().subjects().iter().flat_map(names::packages_of_version);
            self.filling
                .extend(packages.flat_map(|key| (event.index() << MARK_BITS | mark_of(&key)).to_le_bytes()));
        }
        if self.filling.len() >= SHEET_BYTES {
            self.full.push(self.file.put(std::mem::take(&mut self.filling)));
        }
    }

    pub fn sheets(&self) -> Vec<Stored> {
        self.full.iter().cloned().chain([Stored::InMemory(self.filling[..].into())]).collect()
    }
}

/// Every entry that names a version of one of `packages`, and hardly any other. The oldest is first.
/// `None` if a sheet is lost.
pub(super) fn entries_in(sheets: &[Stored], packages: &HashSet<Key>) -> Option<Vec<u64>> {
    let marks: Vec<_> = packages.iter().map(mark_of).collect();
    let mut indexes = Vec::new();
    for sheet in sheets.iter().filter(|_| !marks.is_empty()) {
        let bytes = sheet.read()?;
        let rows = bytes.as_chunks().0.iter().map(|row| u64::from_le_bytes(*row));
        indexes
            .extend(rows.filter(|row| marks.contains(&(row % (1 << MARK_BITS)))).map(|row| row >> MARK_BITS));
    }
    indexes.dedup();
    Some(indexes)
}
