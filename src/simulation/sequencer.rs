//! An order of commits in memory, in the place of etcd.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use lazaret_format::{Entry, Hash};
use parking_lot::Mutex;

use crate::{
    Error, Result,
    ledger::sequencer::{Missed, Sequencer},
    store::record::EntryBytes,
};

/// One replica's line to the entries that all of them share.
#[derive(Clone)]
pub(super) struct MemorySequencer {
    entries: Arc<Mutex<Vec<EntryBytes>>>,
    is_cut: Arc<AtomicBool>,
    /// Whether the next commit lands although its caller is told that it failed.
    loses_answer: Arc<AtomicBool>,
}

impl MemorySequencer {
    pub fn new(entries: Arc<Mutex<Vec<EntryBytes>>>) -> Self {
        Self { entries, is_cut: Arc::default(), loses_answer: Arc::default() }
    }

    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::Relaxed);
    }

    pub fn lose_next_answer(&self) {
        self.loses_answer.store(true, Ordering::Relaxed);
    }

    fn reach(&self) -> Result<()> {
        if self.is_cut.load(Ordering::Relaxed) {
            Err(Error::unavailable("the sequencer is out of reach"))
        } else {
            Ok(())
        }
    }
}

impl Sequencer for MemorySequencer {
    fn missed_since(&mut self, size: u64, last: Hash) -> Result<Missed> {
        self.reach()?;
        let entries = self.entries.lock();
        assert_eq!(Entry::hash_of(&entries[size as usize - 1]), last, "a replica has forked");
        Ok(Missed::Entries { entries: entries[size as usize..].into(), is_all: true })
    }

    fn share_content(&self, _: &Hash) -> Result<()> {
        self.reach()
    }

    fn append(&mut self, new: &[Entry]) -> Result<bool> {
        self.reach()?;
        let mut entries = self.entries.lock();
        if new[0].index() != entries.len() as u64 {
            return Ok(false);
        }
        entries.extend(new.iter().map(|entry| entry.bytes().clone()));
        match self.loses_answer.swap(false, Ordering::Relaxed) {
            true => Err(Error::unavailable("the sequencer's answer was lost")),
            false => Ok(true),
        }
    }
}
