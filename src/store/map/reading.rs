//! Getting a fan or a bucket that a map does not keep: from the cache, or from the index and checked.

use std::sync::Arc;

use lazaret_format::{Unavailable, internal::Node};

use super::{Bucket, FAN_BITS, Fan, Leaf, PAGE_BITS, Prefix, Roots, prefix::key_order, storing};
use crate::store::index::{Excerpt, Index, Stored};

type Read<T> = Result<T, Unavailable>;

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub index: &'a Index,
    pub stored: &'a Stored,
}

pub(super) fn mismatch() -> Unavailable {
    Unavailable::Damaged("a part of the index does not match the state root".into())
}

/// Sorts leaves by key, and keeps only the first of each, which is the newest.
pub(super) fn sort_newest(leaves: &mut Vec<Leaf>) {
    leaves.sort_by(|left, right| key_order(&left.key, &right.key));
    leaves.dedup_by(|later, first| key_order(&later.key, &first.key).is_eq());
}

/// Adds the fresh leaves of `fan` and of all below it.
fn gather_fresh(fan: &Fan, leaves: &mut Vec<Leaf>) {
    leaves.extend(fan.fresh.iter().map(|fresh| fresh.leaf));
    fan.fans.iter().filter_map(|below| below.get()).for_each(|below| gather_fresh(below, leaves));
}

impl Reader<'_> {
    fn last_stored(&self) -> u64 {
        self.stored.size.saturating_sub(1)
    }

    pub fn unchecked_fan(&self, at: Prefix) -> Read<Fan> {
        Ok(Fan::of(storing::roots_at(&mut Excerpt::of(self.stored), at)?, self.last_stored()))
    }

    fn cached_roots(&self, at: Prefix, root: &Node) -> Option<Arc<Roots>> {
        self.index.fans.get(&at).filter(|roots| roots.own == *root)
    }

    fn stored_fan(&self, at: Prefix, root: &Node) -> Read<Fan> {
        Some(self.unchecked_fan(at)?).filter(|fan| fan.roots.own == *root).ok_or_else(mismatch)
    }

    /// The fan at `at`, which has `root` and is not kept.
    pub fn fan(&self, at: Prefix, root: &Node) -> Read<Fan> {
        match self.cached_roots(at, root) {
            Some(roots) => Ok(Fan::of(Roots::clone(&roots), self.last_stored())),
            None => self.stored_fan(at, root),
        }
    }

    /// The same, for a lookup.
    fn roots(&self, at: Prefix, root: &Node) -> Read<Arc<Roots>> {
        if let Some(roots) = self.cached_roots(at, root) {
            return Ok(roots);
        }
        let roots = Arc::new(self.stored_fan(at, root)?.roots);
        self.index.cache_fan(at, roots.clone());
        Ok(roots)
    }

    /// Goes towards `lead`, to the fan whose child is a bucket or lies at `depth_max`. `visit` gets its place and its
    /// roots, and the fan itself if the map keeps it.
    pub fn at_bottom<T>(
        &self,
        mut fan: &Fan,
        lead: u64,
        depth_max: u8,
        visit: impl FnOnce(Prefix, &Roots, Option<&Fan>) -> Read<T>,
    ) -> Read<T> {
        let goes_on =
            |at: Prefix, roots: &Roots| roots.is_split(at.towards(lead)) && at.depth + FAN_BITS < depth_max;
        let mut at = Prefix::ROOT;
        let mut roots = loop {
            if !goes_on(at, &fan.roots) {
                return visit(at, &fan.roots, Some(fan));
            }
            let child = at.towards(lead);
            let root = &fan.roots.children[child];
            at = at.child(child);
            fan = match fan.fans[child].get() {
                Some(kept) => kept,
                None if at.depth < PAGE_BITS => {
                    let read = self.stored_fan(at, root)?;
                    fan.fans[child].get_or_init(|| read.into())
                }
                None => break self.roots(at, root)?,
            };
        };
        while goes_on(at, &roots) {
            let child = at.towards(lead);
            at = at.child(child);
            roots = self.roots(at, &roots.children[child])?;
        }
        visit(at, &roots, None)
    }

    /// Every leaf under one child of the fan at `at`, read afresh.
    pub fn whole_child(&self, at: Prefix, roots: &Roots, fan: Option<&Fan>, child: usize) -> Read<Bucket> {
        let below = at.child(child);
        let mut leaves = Vec::new();
        if roots.children[child] != Node::Empty {
            if let Some(fan) = fan {
                leaves.extend(fan.fresh[fan.fresh_range(below)].iter().map(|fresh| fresh.leaf));
                fan.fans[child].get().inspect(|kept| gather_fresh(kept, &mut leaves));
            }
            storing::add_leaves_under(&mut Excerpt::of(self.stored), below, &mut leaves)?;
        }
        sort_newest(&mut leaves);
        Some(Bucket::of(leaves, below.depth.into()))
            .filter(|bucket| bucket.root == roots.children[child])
            .ok_or_else(mismatch)
    }

    pub fn bucket(&self, at: Prefix, roots: &Roots, fan: Option<&Fan>, child: usize) -> Read<Arc<Bucket>> {
        if roots.children[child] == Node::Empty {
            return Ok(Bucket::of(Vec::new(), 0).into());
        }
        let cached = self.index.buckets.get(&at.child(child));
        if let Some(bucket) = cached.filter(|bucket| bucket.root == roots.children[child]) {
            return Ok(bucket);
        }
        let bucket = Arc::new(self.whole_child(at, roots, fan, child)?);
        self.index.buckets.insert(at.child(child), bucket.clone());
        Ok(bucket)
    }

    /// A bucket, with all checked that shows it to be complete. A lone leaf rises unhashed, so an index that
    /// calls a whole subtree one leaf would match the root, and make every bucket beside it look empty.
    pub fn complete_bucket(
        &self,
        at: Prefix,
        roots: &Roots,
        fan: Option<&Fan>,
        child: usize,
    ) -> Read<Arc<Bucket>> {
        if roots.children[child] == Node::Empty
            && let Some(neighbour) = roots.lone_child(child)
        {
            self.bucket(at, roots, fan, neighbour)?;
        }
        self.bucket(at, roots, fan, child)
    }

    /// Reads all that is stored under the fan at `at`, and checks it against `roots`.
    pub fn check_all(&self, at: Prefix, roots: &Roots) -> Read<()> {
        roots.children.iter().enumerate().try_for_each(|(child, root)| match roots.is_split(child) {
            true => self.check_all(at.child(child), &self.stored_fan(at.child(child), root)?.roots),
            false => self.whole_child(at, roots, None, child).map(drop),
        })
    }
}
