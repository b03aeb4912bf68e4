//! A chain with its earlier entries: what the rules and the decision read.

use std::sync::Arc;

use super::{Chain, Lineages};
use crate::{Entry, Event, Governance, History, Key, Lineage, LineageSummary, Unavailable};

/// Where a chain's earlier entries are read from.
pub trait Archive {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable>;
}

/// Every entry, in memory.
#[derive(Clone, Default)]
pub struct InMemory(pub Vec<Entry>);

impl InMemory {
    pub(crate) fn entry(&self, index: u64) -> Result<&Entry, Unavailable> {
        usize::try_from(index).ok().and_then(|index| self.0.get(index)).ok_or(Unavailable::Entry(index))
    }
}

impl Archive for InMemory {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        Ok(self.entry(index)?.event().clone())
    }
}

/// A [`Chain`] and its [`Archive`], read as a [`History`].
pub struct Replayed<'a, L: Lineages> {
    #[doc(hidden)]
    pub chain: &'a Chain<L>,
    #[doc(hidden)]
    pub archive: &'a L::Archive,
}

impl<L: Lineages> Copy for Replayed<'_, L> {}

impl<L: Lineages> Clone for Replayed<'_, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<L: Lineages> History for Replayed<'_, L> {
    fn size(&self) -> u64 {
        self.chain.size()
    }

    fn governance(&self) -> &Governance {
        self.chain.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.chain.lineages().get(self.archive, key)
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        if index >= self.size() {
            return Err(Unavailable::Entry(index));
        }
        self.archive.event(index)
    }

    fn lineage_summary(&self, key: &Key, size: u64) -> Result<LineageSummary, Unavailable> {
        L::summary(*self, key, size)
    }
}
