//! What is kept of the index for a while. Each thing is found by a hash that fixes it, so nothing here can go stale.

use std::sync::Arc;

use lazaret_format::{Hash, Key, internal::LineageSummary};
use quick_cache::{OptionsBuilder, Weighter, sync::DefaultLifecycle};

use super::soles::Soles;
use crate::store::map::{Bucket, Prefix, Roots};

/// What the cache itself and the allocator take for each thing.
const OVERHEAD_BYTES: u64 = 64;
const SHARDS: usize = 8;
/// A hold or a range in a summary takes about this much.
const PART_BYTES: u64 = 256;

pub(crate) type Cache<K, V> = quick_cache::sync::Cache<K, V, Bytes>;

#[derive(Clone)]
pub(crate) struct Bytes {
    /// A heavier thing would never be kept, and a decision would have to make it each time.
    most: u64,
}

impl Weighter<Prefix, Arc<Roots>> for Bytes {
    fn weight(&self, _: &Prefix, _: &Arc<Roots>) -> u64 {
        size_of::<Roots>() as u64 + 2 * OVERHEAD_BYTES
    }
}

impl Weighter<Prefix, Arc<Bucket>> for Bytes {
    /// Buckets grow in place, and the allocator keeps the room that they leave for a while.
    fn weight(&self, _: &Prefix, bucket: &Arc<Bucket>) -> u64 {
        bucket.bytes() as u64 * 3 / 2 + 2 * OVERHEAD_BYTES
    }
}

impl Weighter<Tag, LineageSummary> for Bytes {
    fn weight(&self, _: &Tag, summary: &LineageSummary) -> u64 {
        (OVERHEAD_BYTES + summary.parts() as u64 * PART_BYTES).min(self.most)
    }
}

pub(super) fn cache<K: Eq + std::hash::Hash, V: Clone>(bytes: u64, usual_bytes: u64) -> Cache<K, V>
where
    Bytes: Weighter<K, V>,
{
    let mut options = OptionsBuilder::new();
    options.shards(SHARDS).weight_capacity(bytes).estimated_items_capacity((bytes / usual_bytes) as usize);
    // Remembering what was evicted would take as much room as a summary does.
    let options = options.ghost_allocation(0.05).build().expect("the options are complete");
    let weighter = Bytes { most: bytes / SHARDS as u64 / 4 };
    Cache::with_options(options, weighter, Default::default(), DefaultLifecycle::default())
}

/// Stands for a key under a hash. It is made with a secret, so nobody can look for two that collide.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Tag(pub(super) [u64; 2]);

/// What decisions need of lineages that have been replayed.
pub(crate) struct Summaries {
    secret: [u8; 32],
    soles: Soles,
    others: Cache<Tag, LineageSummary>,
}

impl Summaries {
    pub(super) fn new(bytes: u64, secret: [u8; 32]) -> Self {
        Self { secret, soles: Soles::new(bytes / 3 * 2), others: cache(bytes / 3, OVERHEAD_BYTES) }
    }

    pub fn get(&self, tag: Tag) -> Option<LineageSummary> {
        self.soles.get(tag).or_else(|| self.others.get(&tag))
    }

    pub fn insert(&self, tag: Tag, summary: &LineageSummary) {
        if !self.soles.insert(tag, summary) {
            self.others.insert(tag, summary.clone());
        }
    }

    #[cfg(test)]
    pub fn clear(&self) {
        self.soles.clear();
        self.others.clear();
    }

    fn tag(&self, bytes: &[u8]) -> Tag {
        let hash = blake3::keyed_hash(&self.secret, bytes);
        let (words, _) = hash.as_bytes().as_chunks();
        Tag([words[0], words[1]].map(u64::from_le_bytes))
    }

    /// For `key` in a subtree with this `root`.
    pub fn under(&self, key: &Key, root: &Hash) -> Tag {
        self.tag([key.0, root.0].as_flattened())
    }

    /// For the lineage of `key` that ends in `tip`, with the entry `last`.
    pub fn at_tip(&self, key: &Key, tip: &Hash, last: u64) -> Tag {
        self.tag(&[&key.0[..], &tip.0, &last.to_le_bytes()].concat())
    }
}
