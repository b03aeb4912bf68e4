//! Where the verifier puts what it has checked, since later rules read earlier entries.

use std::collections::HashSet;

use crate::{Entry, Hash, InMemory, Lineages, PlainLineages, Unavailable};

pub trait Keeper {
    /// How the chain that is being checked keeps its lineages.
    type Lineages: Lineages;
    type Digests: Digests;

    fn keep_entry(&mut self, entry: &Entry) -> Result<(), Unavailable>;

    /// The hash of an entry that it was given.
    fn entry_hash(&self, index: u64) -> Result<Hash, Unavailable>;

    /// The entries that it was given.
    fn archive(&self) -> &<Self::Lineages as Lineages>::Archive;
}

/// Digests of content, which are only counted.
pub trait Digests: Default {
    fn add(&mut self, digest: Hash) -> Result<(), Unavailable>;

    fn count_distinct(&self) -> Result<usize, Unavailable>;
}

impl Digests for HashSet<Hash> {
    fn add(&mut self, digest: Hash) -> Result<(), Unavailable> {
        self.insert(digest);
        Ok(())
    }

    fn count_distinct(&self) -> Result<usize, Unavailable> {
        Ok(self.len())
    }
}

impl Keeper for InMemory {
    type Lineages = PlainLineages;
    type Digests = HashSet<Hash>;

    fn keep_entry(&mut self, entry: &Entry) -> Result<(), Unavailable> {
        self.0.push(entry.clone());
        Ok(())
    }

    fn entry_hash(&self, index: u64) -> Result<Hash, Unavailable> {
        Ok(self.entry(index)?.hash())
    }

    fn archive(&self) -> &Self {
        self
    }
}
