//! Where the verifier puts what it has checked, since later rules read earlier entries.

use std::sync::Arc;

use crate::{Archive, Entry, Event, Hash, Leaf, PageSource, Unavailable};

pub trait Keeper: Archive + Send {
    fn keep_entry(&mut self, entry: &Entry) -> Result<(), Unavailable>;

    /// The hash of an entry that it was given.
    fn entry_hash(&self, index: u64) -> Result<Hash, Unavailable>;
}

/// Keeps every entry in memory.
#[derive(Clone, Default)]
pub struct InMemory(pub Vec<Entry>);

impl InMemory {
    fn entry(&self, index: u64) -> Result<&Entry, Unavailable> {
        self.0.get(index as usize).ok_or(Unavailable::Entry(index))
    }
}

impl PageSource for InMemory {
    fn page(&self, number: u16) -> Result<Vec<Leaf>, Unavailable> {
        Err(Unavailable::Damaged(format!("index page {number} was never stored")))
    }
}

impl Archive for InMemory {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        Ok(self.entry(index)?.event().clone())
    }
}

impl Keeper for InMemory {
    fn keep_entry(&mut self, entry: &Entry) -> Result<(), Unavailable> {
        self.0.push(entry.clone());
        Ok(())
    }

    fn entry_hash(&self, index: u64) -> Result<Hash, Unavailable> {
        Ok(self.entry(index)?.hash())
    }
}
