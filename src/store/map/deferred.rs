//! Changes to the map that are not yet hashed, and the roots that their entries claim.
//!
//! A verifier is told every root, so it need not work one out before the next entry. Taken together and in the order
//! of their keys, many changes read the index in one pass, and hash side by side.

use std::collections::HashMap;

use lazaret_format::{Hash, Key, Unavailable};

use super::{Fan, Filter, Leaf, PagedMap, Roots, sweep};
use crate::store::index::Index;

/// A change takes about this much while it waits, is hashed and is stored.
const CHANGE_BYTES: u64 = 400;
/// The filter is made once, with room for so many times the keys that it starts with.
const FILTER_GROWTH: u64 = 32;

#[derive(Clone, Copy)]
pub(super) struct Change {
    pub key: Key,
    pub tip: Hash,
    pub entry: u64,
    /// The entry that was its key's last until then, or this one if there was none.
    earlier: u64,
    /// The position of its key's change before this one, or its own if none is waiting.
    previous: u32,
}

impl Change {
    pub fn earlier(&self) -> Option<u64> {
        Some(self.earlier).filter(|earlier| *earlier != self.entry)
    }

    pub fn leaf(&self) -> Leaf {
        Leaf { key: self.key, tip: self.tip, last: self.entry, is_single: self.earlier().is_none() }
    }
}

/// What lies on top of a map of which all is stored.
#[derive(Clone, Default)]
pub(crate) struct Deferred {
    /// In the order in which they were made.
    changes: Vec<Change>,
    /// The position of each key's last change.
    latest: HashMap<Key, u32>,
    /// For each entry from `first` on: its root, and how many changes had been made by then.
    claims: Vec<(Hash, u32)>,
    first: u64,
}

impl Deferred {
    /// Takes the one leaf of a map that entry 0 has just made.
    pub fn taking(map: &mut PagedMap) -> Self {
        let mut deferred = Self::default();
        map.top.fresh.iter().for_each(|fresh| deferred.set(fresh.leaf.key, fresh.leaf.tip, 0, None));
        deferred.claim(map.root());
        (map.top, map.filter) =
            (Fan::born(Roots::EMPTY, Vec::new(), 0).into(), Filter::complete(0, 0).into());
        deferred
    }

    pub fn get(&self, key: &Key) -> Option<Leaf> {
        self.latest.get(key).map(|position| self.changes[*position as usize].leaf())
    }

    /// The indexes of the entries that made the changes to `key`, newest first.
    pub fn entries_of(&self, key: &Key) -> impl Iterator<Item = u64> {
        let before = |position: &u32| {
            Some(self.changes[*position as usize].previous).filter(|found| found != position)
        };
        std::iter::successors(self.latest.get(key).copied(), before)
            .map(|position| self.changes[position as usize].entry)
    }

    /// Moves `key` on to `tip`, by `entry`. The entry `earlier` was its last until now.
    pub fn set(&mut self, key: Key, tip: Hash, entry: u64, earlier: Option<u64>) {
        let position = self.changes.len() as u32;
        let previous = self.latest.insert(key, position).unwrap_or(position);
        self.changes.push(Change { key, tip, entry, earlier: earlier.unwrap_or(entry), previous });
    }

    /// Notes the root of the next entry, whose changes have been made.
    pub fn claim(&mut self, root: Hash) {
        self.claims.push((root, self.changes.len() as u32));
    }

    pub fn last_claim(&self) -> Option<Hash> {
        self.claims.last().map(|(root, _)| *root)
    }

    pub fn is_full(&self, index: &Index) -> bool {
        self.changes.len().max(self.claims.len()) as u64
            >= (index.unstored_bytes_max / CHANGE_BYTES).min(1 << 30)
    }

    /// The first entry whose root is not that of `map` with the changes so far.
    pub fn first_wrong(&self, map: &PagedMap) -> Result<Option<u64>, Unavailable> {
        Ok(self.first_wrong_of(map, &sweep::all(map, &self.changes, false)?))
    }

    fn first_wrong_of(&self, map: &PagedMap, swept: &sweep::Swept) -> Option<u64> {
        let root_after =
            |count: u32| count.checked_sub(1).map_or_else(|| map.root(), |last| swept.root_after(last));
        let wrong = self.claims.iter().position(|(root, count)| *root != root_after(*count));
        wrong.map(|position| self.first + position as u64)
    }

    /// The same. If there is none, the changes go to `index` and so into `map`.
    pub fn store(&mut self, map: &mut PagedMap, index: &Index) -> crate::Result<Option<u64>> {
        let swept = sweep::all(map, &self.changes, true)?;
        if let Some(wrong) = self.first_wrong_of(map, &swept) {
            return Ok(Some(wrong));
        }
        let size = self.first + self.claims.len() as u64;
        index.add(swept.into_tables(), size, 0)?;
        index.merge(0)?;
        let stored = PagedMap::open(index)?;
        if Some(stored.root()) != self.last_claim() {
            return Err(super::reading::mismatch().into());
        }
        let new_filter =
            || Filter::complete(FILTER_GROWTH * self.latest.len() as u64, index.filter_bytes_max).into();
        let filter = if self.first == 0 { new_filter() } else { map.filter.clone() };
        self.changes.drain(..).for_each(|change| filter.add(&change.key));
        *map = PagedMap { filter, ..stored };
        self.latest.clear();
        self.claims.clear();
        self.first = size;
        Ok(None)
    }
}
