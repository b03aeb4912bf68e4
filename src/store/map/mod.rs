//! The lineage map, of which little is in memory. It has the same root and the same proofs as the format's `PlainMap`.
//!
//! It is a tree of fans with buckets of leaves at the bottom, and a bucket that grows becomes a fan. A map keeps the
//! top fans, what has changed since its index was stored, and the files of that index. So a clone is a snapshot, and
//! costs almost nothing. All else is read when it is needed, checked against the hash above it, and cached under that.

mod bucket;
mod changing;
mod deferred;
mod fan;
mod filter;
mod hashing;
mod prefix;
mod proof;
mod reading;
mod storing;
mod sweep;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use lazaret_format::{Hash, Key, Unavailable, internal::Node};

pub(crate) use bucket::Bucket;
pub(crate) use deferred::Deferred;
pub(crate) use fan::Roots;
pub(crate) use prefix::{Prefix, lead};

use super::index::{Index, Stored};
use fan::Fan;
use filter::Filter;
use reading::Reader;

const FAN_BITS: u8 = 4;
const FAN: usize = 1 << FAN_BITS;
/// The fans above this depth are never evicted. A subtree at it is a page.
const PAGE_BITS: u8 = 16;
const BUCKET_LEAVES_MAX: usize = 32;

/// What the map holds for one key. Only key and tip are hashed: replay checks the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Leaf {
    pub key: Key,
    pub tip: Hash,
    /// The index of its latest entry.
    pub last: u64,
    /// Whether its lineage has just that entry.
    pub is_single: bool,
}

/// The map under one state root.
#[derive(Clone)]
pub(crate) struct PagedMap {
    top: Arc<Fan>,
    /// With the fresh leaves of its fans, this has every leaf.
    stored: Arc<Stored>,
    filter: Arc<Filter>,
    /// How many leaves have been set since the index was opened.
    changes: u64,
}

impl PagedMap {
    /// The map that entry 0 makes.
    pub fn of_one(key: Key, tip: Hash) -> Self {
        let mut top = Fan::born(Roots::EMPTY, Vec::new(), 0);
        top.keep(Leaf { key, tip, last: 0, is_single: true }, None);
        top.set_root_of(Prefix::ROOT.towards(lead(&key.0)), Node::leaf(&key, &tip));
        Self { top: top.into(), stored: Arc::default(), filter: Filter::new(0, 0).into(), changes: 1 }
    }

    /// The map that `index` has stored. The caller checks its root.
    pub fn open(index: &Index) -> Result<Self, Unavailable> {
        let stored = index.latest();
        let top = Reader { index, stored: &stored }.unchecked_fan(Prefix::ROOT)?.into();
        let filter = Filter::new(stored.leaves(), index.filter_bytes_max).into();
        Ok(Self { top, stored, filter, changes: 0 })
    }

    /// The state root.
    pub fn root(&self) -> Hash {
        self.top.roots.own.hash()
    }

    fn reader<'a>(&'a self, index: &'a Index) -> Reader<'a> {
        Reader { index, stored: &self.stored }
    }

    /// If so, `key` has no lineage. Most absent keys are told in this way, once their page has been asked about often.
    pub fn surely_lacks(&self, key: &Key) -> bool {
        self.filter.lacks(key)
    }

    /// The leaf for `key`, or `None` if it has no lineage.
    pub fn get(&self, index: &Index, key: &Key) -> Result<Option<Leaf>, Unavailable> {
        if self.surely_lacks(key) { Ok(None) } else { Ok(self.load(index, key)?.get(key)) }
    }

    /// The bucket for `key`, which is cached for a while from now.
    pub fn load(&self, index: &Index, key: &Key) -> Result<Arc<Bucket>, Unavailable> {
        let reader = self.reader(index);
        reader.at_bottom(&self.top, lead(&key.0), u8::MAX, |at, roots, fan| {
            reader.complete_bucket(at, roots, fan, at.towards(lead(&key.0)))
        })
    }

    /// A hash that fixes what the map holds for `key` and seldom changes, and an index after which it has not.
    pub fn page_of(&self, index: &Index, key: &Key) -> Result<(Hash, u64), Unavailable> {
        self.reader(index).at_bottom(&self.top, lead(&key.0), PAGE_BITS, |at, roots, fan| {
            Ok((roots.children[at.towards(lead(&key.0))].hash(), fan.map_or(u64::MAX, |fan| fan.changed)))
        })
    }

    /// Tells the filter that [`get`](Self::get) did not find `key`. Returns whether the filter had passed it.
    pub fn note_absent(&self, index: &Index, key: &Key) -> Result<bool, Unavailable> {
        if self.filter.is_complete_for(key) {
            return Ok(true);
        }
        if self.filter.is_due_after_miss(key) {
            self.complete_filter_for(index, key)?;
        }
        Ok(false)
    }

    fn complete_filter_for(&self, index: &Index, key: &Key) -> Result<(), Unavailable> {
        let reader = self.reader(index);
        let page = reader.at_bottom(&self.top, lead(&key.0), PAGE_BITS, |at, roots, fan| {
            reader.whole_child(at, roots, fan, at.towards(lead(&key.0)))
        })?;
        page.slots.iter().for_each(|slot| self.filter.add(&slot.leaf.key));
        self.filter.set_complete_for(key);
        Ok(())
    }

    /// Whether [`complete_filter`](Self::complete_filter) is worth a node's idle time.
    pub fn is_filter_slow_to_fill(&self) -> bool {
        self.filter.is_slow_to_fill()
    }

    /// Does now for every page what many misses would.
    pub fn complete_filter(&self, index: &Index, should_stop: impl Fn() -> bool) -> Result<(), Unavailable> {
        for page in 0..=u16::MAX {
            let mut key = Key([0; 32]);
            key.0[..2].copy_from_slice(&page.to_be_bytes());
            if !self.filter.is_complete_for(&key) {
                if should_stop() {
                    break;
                }
                // The lookup checks what shows the page's leaves to be all that it has.
                self.load(index, &key)?;
                self.complete_filter_for(index, &key)?;
            }
        }
        Ok(())
    }

    /// The indexes of the entries in a leaf's lineage, ascending.
    pub fn indexes(&self, index: &Index, leaf: &Leaf) -> Result<Vec<u64>, Unavailable> {
        if leaf.is_single {
            return Ok(vec![leaf.last]);
        }
        let mut indexes = storing::earlier_of(&self.stored, &leaf.key)?;
        self.reader(index).at_bottom(&self.top, lead(&leaf.key.0), u8::MAX, |_, _, fan| {
            let own = fan.and_then(|fan| fan.fresh.iter().find(|fresh| fresh.leaf.key == leaf.key));
            indexes.extend(own.and_then(|fresh| fresh.earlier.as_deref()).into_iter().flatten());
            Ok(())
        })?;
        indexes.push(leaf.last);
        indexes.sort_unstable();
        indexes.dedup();
        Ok(indexes)
    }

    /// How many leaves it has set that `index` has yet to store.
    pub fn unstored(&self, index: &Index) -> u64 {
        self.changes.saturating_sub(index.latest().changes)
    }
}
