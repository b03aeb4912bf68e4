//! Entries on top of the committed chain that are not yet durable. Dropping them undoes them.

use std::sync::Arc;

use lazaret_format::{
    Authentic, Entry, Event, Head, Key, Rejection, Statement, Timestamp, Unavailable, internal::Archive,
};

use super::{
    entries::Store,
    index::Index,
    journal::{Frame, Written},
    lineages::{Chain, PagedArchive, Replayed},
    signatures::authenticate_entries,
};
use crate::{Error, Result};

pub(crate) struct Staged {
    chain: Chain,
    overlay: Overlay,
}

struct Overlay {
    store: Arc<Store>,
    first: u64,
    entries: Vec<Entry>,
}

impl Staged {
    pub fn on(chain: Chain, store: Arc<Store>) -> Self {
        Self { overlay: Overlay { store, first: chain.size(), entries: Vec::new() }, chain }
    }

    /// A chain of entry 0 alone, for a new store.
    pub fn founding(chain: Chain, store: Arc<Store>) -> Self {
        Self { overlay: Overlay { store, first: 0, entries: vec![chain.last().clone()] }, chain }
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub fn history(&self) -> Replayed<'_> {
        self.chain.with(&self.overlay)
    }

    pub fn entries(&self) -> &[Entry] {
        &self.overlay.entries
    }

    pub fn append(
        &mut self,
        statement: Authentic<Statement>,
        time: Timestamp,
        clock: Timestamp,
    ) -> Result<Entry, Rejection> {
        let entry = self.chain.append(&self.overlay, statement, time, clock)?;
        self.overlay.entries.push(entry.clone());
        Ok(entry)
    }

    /// Reads at once what the next entries, which name `keys`, will need of the index.
    pub fn load_ahead(&self, keys: &[Key]) {
        self.chain.lineages().load_ahead(self.overlay.index(), keys);
    }

    /// Checks entries that another node made, or that were read back: signatures, links and rules.
    pub fn replay(&mut self, encoded: &[impl AsRef<[u8]> + Sync]) -> Result<()> {
        let entries = authenticate_entries(encoded);
        self.load_ahead(&Vec::from_iter(
            entries.iter().flatten().flat_map(|entry| entry.named_keys()).copied(),
        ));
        for entry in entries {
            let index = self.chain.size();
            let entry = entry.map_err(|error| Error::at_entry(index, error))?;
            self.chain.replay(&self.overlay, &entry).map_err(|rejection| match rejection {
                Rejection::Unavailable(cause) => cause.into(),
                broken => Error::rejected(broken).within(format_args!("at entry {index}")),
            })?;
            self.overlay.entries.push(entry.into_inner());
        }
        Ok(())
    }

    /// Returns to `earlier`, a clone of this chain.
    pub fn roll_back(&mut self, earlier: Chain) {
        self.overlay.entries.truncate((earlier.size() - self.overlay.first) as usize);
        self.chain = earlier;
    }

    pub fn frame(&self, head: Option<Head>) -> Frame {
        Frame {
            first: self.overlay.first,
            head,
            entries: self.entries().iter().map(|entry| entry.bytes().clone()).collect(),
        }
    }

    /// Hands the entries to the store, once they are durable.
    pub fn settle(&mut self, written: Written) {
        self.overlay.store.push(&self.overlay.entries, written);
        self.overlay.entries.clear();
        self.overlay.first = self.chain.size();
    }
}

impl PagedArchive for Overlay {
    fn index(&self) -> &Index {
        self.store.index()
    }
}

impl Archive for Overlay {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        match index.checked_sub(self.first) {
            Some(offset) => self
                .entries
                .get(offset as usize)
                .map(|entry| entry.event().clone())
                .ok_or(Unavailable::Entry(index)),
            None => self.store.event(index),
        }
    }
}
