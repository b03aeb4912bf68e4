//! Setting a leaf, and letting go of what the index has stored since.

use std::sync::{Arc, OnceLock};

use lazaret_format::{Hash, Key, Unavailable, internal::Node};

use super::{
    BUCKET_LEAVES_MAX, Bucket, FAN_BITS, Fan, Filter, Leaf, PAGE_BITS, PagedMap, Prefix, Reader, Roots,
    bucket::{self, Slot},
    lead,
};
use crate::store::index::Index;

impl PagedMap {
    /// Moves `key` on to `tip`, by the entry `last`. A failure changes nothing.
    pub fn set(&mut self, index: &Index, key: Key, tip: Hash, last: u64) -> Result<(), Unavailable> {
        self.filter.add(&key);
        let reader = Reader { index, stored: &self.stored };
        set_in(Arc::make_mut(&mut self.top), Prefix::ROOT, reader, Leaf { key, tip, last, is_single: true })?;
        self.changes += 1;
        Ok(())
    }

    /// Takes the newest files of `index`, if they are of a state that this map of `size` entries has passed through.
    /// Only committed states are stored, so their size is enough to tell.
    pub fn settle(&mut self, index: &Index, size: u64) {
        let Some(latest) = index.other_than(&self.stored) else { return };
        if !(self.stored.size..=size).contains(&latest.size) {
            return;
        }
        if latest.size > self.stored.size {
            let_go(Arc::make_mut(&mut self.top), Prefix::ROOT, index, self.stored.size..latest.size);
        }
        if self.filter.is_outgrown(latest.leaves(), index.filter_bytes_max) {
            self.filter = Filter::new(latest.leaves(), index.filter_bytes_max).into();
        }
        self.stored = latest;
    }
}

/// All that can fail comes before the first change.
fn set_in(fan: &mut Fan, at: Prefix, reader: Reader, leaf: Leaf) -> Result<Node, Unavailable> {
    let child = at.towards(lead(&leaf.key.0));
    let below = at.child(child);
    let root = if let Some(kept) = fan.fans[child].get_mut() {
        set_in(Arc::make_mut(kept), below, reader, leaf)?
    } else if fan.roots.is_split(child) {
        let mut read = reader.fan(below, &fan.roots.children[child])?;
        let root = set_in(&mut read, below, reader, leaf)?;
        fan.fans[child] = Arc::new(read).into();
        root
    } else {
        let mut bucket = reader.complete_bucket(at, &fan.roots, Some(fan), child)?;
        // Without the cache's hold on it, it changes in place.
        reader.index.buckets.remove(&below);
        let earlier = bucket.get(&leaf.key).map(|earlier| earlier.last);
        let leaf = Leaf { is_single: earlier.is_none(), ..leaf };
        Arc::make_mut(&mut bucket).set(leaf, below.depth.into());
        fan.keep(leaf, earlier);
        let root = bucket.root;
        if bucket.slots.len() > BUCKET_LEAVES_MAX && below.can_split() {
            split(fan, child, below, &bucket, leaf.last);
        } else {
            reader.index.buckets.insert(below, bucket);
        }
        root
    };
    fan.changed = leaf.last;
    Ok(fan.set_root_of(child, root))
}

/// Makes a fan of the `bucket` that is `parent`'s `child`.
fn split(parent: &mut Fan, child: usize, at: Prefix, bucket: &Bucket, entry: u64) {
    let part_of = |slot: &Slot| at.towards(lead(&slot.leaf.key.0));
    let mut roots = Roots::EMPTY;
    for slots in bucket.slots.chunk_by(|left, right| part_of(left) == part_of(right)) {
        roots.children[part_of(&slots[0])] = bucket::node(slots, (at.depth + FAN_BITS).into());
    }
    let fresh = parent.fresh.drain(parent.fresh_range(at)).collect();
    parent.fans[child] = Arc::new(Fan::born(roots, fresh, entry)).into();
    parent.roots.split |= 1 << child;
}

/// Drops what the `stored` entries changed. A fan that is not near the root goes to the cache.
fn let_go(fan: &mut Fan, at: Prefix, index: &Index, stored: std::ops::Range<u64>) {
    fan.fresh.retain_mut(|fresh| {
        // An earlier entry is stored once the one after it is.
        if let Some(earlier) = fresh.earlier.as_mut().filter(|_| fresh.leaf.last >= stored.end) {
            let count = earlier.partition_point(|earlier| *earlier < stored.end).saturating_sub(1);
            *earlier = earlier[count..].to_vec().into();
        }
        fresh.leaf.last >= stored.end
    });
    fan.fresh.shrink_to_fit();
    for (child, link) in fan.fans.iter_mut().enumerate() {
        let below = at.child(child);
        match link.get_mut() {
            Some(kept) if below.depth >= PAGE_BITS && kept.changed < stored.end => {
                cache(kept, below, index);
                *link = OnceLock::new();
            }
            Some(kept) if kept.changed >= stored.start => {
                let_go(Arc::make_mut(kept), below, index, stored.clone())
            }
            _ => {}
        }
    }
}

fn cache(fan: &Fan, at: Prefix, index: &Index) {
    index.cache_fan(at, Arc::new(fan.roots.clone()));
    for (child, link) in fan.fans.iter().enumerate() {
        link.get().inspect(|kept| cache(kept, at.child(child), index));
    }
}
