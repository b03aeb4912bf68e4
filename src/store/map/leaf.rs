//! What the map holds for one key.

use std::sync::{Arc, OnceLock};

use lazaret_format::{Hash, Key, internal::LineageSummary};
use serde::{Deserialize, Serialize};

use super::page_number;

/// One key's tip, and where its entries are. Only key and tip are hashed: replay checks the rest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Leaf {
    pub key: Key,
    pub tip: Hash,
    /// The index of its latest entry.
    pub last: u64,
    earlier: Option<Arc<Vec<u64>>>,
    /// The result of replaying to this tip. A new tip is a new leaf, so it is never out of date.
    #[serde(skip)]
    pub summary: OnceLock<LineageSummary>,
}

impl Leaf {
    /// A leaf that knows of one entry. [`PagedMap::set`](super::PagedMap::set) adds its key's earlier ones.
    pub fn new(key: Key, tip: Hash, last: u64) -> Self {
        Self { key, tip, last, earlier: None, summary: OnceLock::new() }
    }

    /// Moves on to a later leaf of the same key. If that lists no earlier entries, they are this one's.
    pub(super) fn advance(&mut self, mut next: Self) {
        if next.is_single() {
            // Unless a snapshot shares the list, it grows in place.
            let mut earlier = self.earlier.take().unwrap_or_else(|| Arc::new(Vec::with_capacity(1)));
            Arc::make_mut(&mut earlier).push(self.last);
            next.earlier = Some(earlier);
        }
        *self = next;
    }

    /// The indexes of its entries, ascending.
    pub fn indexes(&self) -> impl Iterator<Item = u64> {
        self.earlier.iter().flat_map(|earlier| earlier.iter().copied()).chain([self.last])
    }

    /// The number of the page that holds it.
    pub fn page(&self) -> u16 {
        page_number(&self.key)
    }

    /// Whether its lineage has just one entry.
    pub fn is_single(&self) -> bool {
        self.earlier.is_none()
    }
}
