//! Which entries name a version of a package, in eight bytes each.

use std::collections::HashSet;

use lazaret_format::{Event, Key};

use crate::{inspect::VERSION_KINDS, names};

/// A row is an entry's index, followed by this many bits of the package's key.
const MARK_BITS: u32 = 24;

fn mark_of(key: &Key) -> u64 {
    u64::from_le_bytes(key.0.as_chunks().0[0]) % (1 << MARK_BITS)
}

#[derive(Default)]
pub(super) struct Versions(Vec<u64>);

impl Versions {
    pub fn take(&mut self, event: &Event) {
        if VERSION_KINDS.contains(&event.kind()) {
            let packages = event.body().subjects().iter().flat_map(names::packages_of_version);
            self.0.extend(packages.map(|key| event.index() << MARK_BITS | mark_of(&key)));
        }
    }

    /// Every entry that names a version of one of `packages`, and hardly any other. The oldest is first.
    pub fn entries(&self, packages: &HashSet<Key>) -> Vec<u64> {
        let marks: Vec<_> = packages.iter().map(mark_of).collect();
        let rows = self.0.iter().filter(|row| marks.contains(&(*row % (1 << MARK_BITS))));
        let mut indexes: Vec<_> = rows.map(|row| row >> MARK_BITS).collect();
        indexes.dedup();
        indexes
    }
}
