//! The map as records of the index: its leaves, their earlier entries, and the roots of its subtrees.

use lazaret_format::{Hash, Key, internal::Node};

use super::{FAN_BITS, Fan, Leaf, PagedMap, Prefix, Reader, Roots, lead};
use crate::{
    Result,
    store::index::{Excerpt, Index, Sort, Stored, Tables},
};

/// Set in the stored index of a leaf's last entry, if it has earlier ones.
const HAS_EARLIER: u64 = 1 << 63;

const LEAF: u8 = 1;
const BUCKET: u8 = 2;
const SPLIT: u8 = 3;

impl PagedMap {
    /// Stores what `index` lacks of this map, which is that of `size` committed entries.
    pub fn store(&self, index: &Index, size: u64) -> Result<()> {
        let mut tables = Tables::new();
        add_changes(&self.top, Prefix::ROOT, index.latest().size, &mut tables);
        index.add(vec![tables], size, self.changes)
    }

    /// Reads all of `index`, and checks that it is one tree.
    pub fn check_stored(index: &Index) -> Result<()> {
        let stored = index.latest();
        stored.check_digests()?;
        let reader = Reader { index, stored: &stored };
        Ok(reader.check_all(Prefix::ROOT, &reader.unchecked_fan(Prefix::ROOT)?.roots)?)
    }
}

/// Adds, in key order, what the entries from `since` on have changed in `fan`.
fn add_changes(fan: &Fan, at: Prefix, since: u64, tables: &mut Tables) {
    let mut fresh = fan.fresh.iter().filter(|fresh| fresh.leaf.last >= since).peekable();
    for (child, root) in fan.roots.children.iter().enumerate() {
        let below = at.child(child);
        let mut is_changed = fan.born.is_some_and(|born| born >= since) && *root != Node::Empty;
        if let Some(kept) = fan.fans[child].get().filter(|kept| kept.changed >= since) {
            add_changes(kept, below, since, tables);
            is_changed = true;
        }
        while let Some(fresh) = fresh.next_if(|fresh| lead(&fresh.leaf.key.0) <= below.last()) {
            add_leaf(tables, &fresh.leaf, fresh.earlier.iter().flat_map(|earlier| earlier.iter().copied()));
            is_changed = true;
        }
        if is_changed {
            add_root(tables, below, root, fan.roots.is_split(child));
        }
    }
}

/// Adds a leaf, and those of its `earlier` entries that the index lacks, which ascend.
pub(super) fn add_leaf(tables: &mut Tables, leaf: &Leaf, earlier: impl Iterator<Item = u64>) {
    let last = if leaf.is_single { leaf.last } else { leaf.last | HAS_EARLIER };
    add(tables, Sort::Leaves, [&leaf.key.0, &leaf.tip.0, &last.to_be_bytes()]);
    earlier.for_each(|earlier| add(tables, Sort::Earlier, [&leaf.key.0, &earlier.to_be_bytes()]));
}

pub(super) fn add_root(tables: &mut Tables, at: Prefix, root: &Node, is_fan: bool) {
    let kind = match root {
        Node::Leaf(_) => LEAF,
        _ if is_fan => SPLIT,
        _ => BUCKET,
    };
    add(tables, Sort::Roots(at.depth), [&at.first.to_be_bytes(), &root.hash().0, &[kind]]);
}

fn add<const N: usize>(tables: &mut Tables, sort: Sort, fields: [&[u8]; N]) {
    let table = tables.entry(sort).or_default();
    fields.into_iter().for_each(|field| table.extend_from_slice(field));
}

fn digest_at(record: &[u8], offset: usize) -> [u8; 32] {
    record[offset..].first_chunk().copied().unwrap_or_default()
}

/// Adds the stored leaves under `prefix`. A key's newer leaves come before its older ones.
pub(super) fn add_leaves_under(stored: &mut Excerpt, prefix: Prefix, leaves: &mut Vec<Leaf>) -> Result<()> {
    stored.read(Sort::Leaves, prefix.first..=prefix.last(), |record| {
        let (key, tip, last) = (Key(digest_at(record, 0)), Hash(digest_at(record, 32)), lead(&record[64..]));
        leaves.push(Leaf { key, tip, last: last & !HAS_EARLIER, is_single: last & HAS_EARLIER == 0 });
    })
}

/// The stored indexes of `key`'s entries before its last, in no order.
pub(super) fn earlier_of(stored: &Stored, key: &Key) -> Result<Vec<u64>> {
    let mut indexes = Vec::new();
    stored.read(Sort::Earlier, lead(&key.0)..=lead(&key.0), |record| {
        indexes.extend(record.strip_prefix(&key.0).map(lead));
    })?;
    Ok(indexes)
}

/// The stored roots of the children of the fan at `at`.
pub(super) fn roots_at(stored: &mut Excerpt, at: Prefix) -> Result<Roots> {
    let mut roots = Roots::EMPTY;
    stored.read(Sort::Roots(at.depth + FAN_BITS), at.first..=at.last(), |record| {
        let (child, hash, kind) = (at.towards(lead(record)), Hash(digest_at(record, 8)), record[40]);
        if roots.children[child] == Node::Empty {
            roots.children[child] = if kind == LEAF { Node::Leaf(hash) } else { Node::Branch(hash) };
            roots.split |= u16::from(kind == SPLIT && at.child(child).can_split()) << child;
        }
    })?;
    Ok(roots)
}
