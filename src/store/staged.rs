//! Entries on top of the committed chain that are not yet durable. Dropping them undoes them.

use std::sync::Arc;

use lazaret_format::{
    Authentic, Entry, Event, Head, Rejection, Statement, Subject, Timestamp, Unavailable, internal::Archive,
};
use rayon::prelude::*;

use super::{
    entries::Store,
    journal::Frame,
    lineages::{Chain, Replayed},
    map::{Leaf, PageSource},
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

    /// Checks entries that another node made, or that were read back: signatures, links and rules.
    pub fn replay(&mut self, encoded: &[impl AsRef<[u8]> + Sync]) -> Result<()> {
        let entries = authenticate_entries(encoded);
        // After a kill, most of the work is loading index pages. A failure here comes again in its place below.
        entries.par_iter().with_min_len(256).flat_map_iter(|entry| entry.iter()).for_each(|entry| {
            for key in entry.body().subjects().iter().flat_map(Subject::keys) {
                self.chain.lineages().map.get(&self.overlay, &key).ok();
            }
        });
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
    pub fn settle(&mut self) {
        self.overlay.store.push(&self.overlay.entries);
        self.overlay.entries.clear();
        self.overlay.first = self.chain.size();
    }
}

impl PageSource for Overlay {
    fn page(&self, number: u16) -> Result<Vec<Leaf>, Unavailable> {
        self.store.page(number)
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
