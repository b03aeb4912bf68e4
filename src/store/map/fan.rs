//! Four levels of the trie in one piece, so that a lookup crosses them in one step.

use std::sync::{Arc, OnceLock};

use lazaret_format::{Hash, internal::Node};

use super::{
    FAN, FAN_BITS, Leaf, Prefix,
    hashing::{Hashing, Later},
    prefix::{key_order, lead},
};

/// The roots of a fan's children, which is all that a lookup needs of it.
#[derive(Clone)]
pub(crate) struct Roots {
    pub(super) own: Node,
    pub(super) children: [Node; FAN],
    /// A bit for each child that is a fan itself. The others are buckets.
    pub(super) split: u16,
}

impl Roots {
    pub(super) const EMPTY: Self = Self { own: Node::Empty, children: [Node::Empty; FAN], split: 0 };

    pub(super) fn is_split(&self, child: usize) -> bool {
        self.split & 1 << child != 0
    }

    /// If the smallest occupied subtree around `child` claims to hold one key, the child that has that key.
    pub(super) fn lone_child(&self, child: usize) -> Option<usize> {
        let occupied = |height: u8| {
            let first = child >> height << height;
            (first..first + (1 << height)).filter(|other| self.children[*other] != Node::Empty)
        };
        let mut around = (0..=FAN_BITS).map(occupied).find(|around| around.clone().next().is_some())?;
        around.next().filter(|only| around.next().is_none() && matches!(self.children[*only], Node::Leaf(_)))
    }
}

/// A leaf that the stored index may lack.
#[derive(Clone)]
pub(super) struct Fresh {
    pub leaf: Leaf,
    /// Those of its earlier entries that the stored index may lack, ascending.
    pub earlier: Option<Arc<Vec<u64>>>,
}

/// A fan that a map keeps in memory: one near the root, or one that has changed since the index was stored.
#[derive(Clone)]
pub(super) struct Fan {
    pub roots: Roots,
    /// The levels above the children, as a binary heap with its root at 1.
    above: [Node; FAN],
    /// Those of its children that are kept too.
    pub fans: [OnceLock<Arc<Fan>>; FAN],
    /// The fresh leaves of its buckets, ascending by key.
    pub fresh: Vec<Fresh>,
    /// No entry after this one has changed it.
    pub changed: u64,
    /// The entry that made it of a bucket, unless it was read from the index.
    pub born: Option<u64>,
}

impl Fan {
    /// It works out its own root afresh.
    pub fn of(roots: Roots, changed: u64) -> Self {
        let mut heap = [[Later::EMPTY; FAN], roots.children.map(Later::Known)];
        let heap = heap.as_flattened_mut();
        let above: [Node; FAN] = Hashing::with(|hashing| {
            (1..FAN).rev().for_each(|slot| heap[slot] = hashing.join(&heap[2 * slot], &heap[2 * slot + 1]));
            hashing.run(|worked| std::array::from_fn(|slot| worked.node(&heap[slot])))
        });
        let roots = Roots { own: above[1], ..roots };
        Self { roots, above, fans: Default::default(), fresh: Vec::new(), changed, born: None }
    }

    /// One that the index has never held, which `entry` makes.
    pub fn born(roots: Roots, fresh: Vec<Fresh>, entry: u64) -> Self {
        Self { fresh, born: Some(entry), ..Self::of(roots, entry) }
    }

    fn at(&self, slot: usize) -> &Node {
        slot.checked_sub(FAN).map_or_else(|| &self.above[slot], |child| &self.roots.children[child])
    }

    fn join(&mut self, slot: usize) {
        self.above[slot] = Node::join(self.at(2 * slot), self.at(2 * slot + 1));
    }

    /// Takes a child's new root, and returns its own.
    pub fn set_root_of(&mut self, child: usize, root: Node) -> Node {
        self.roots.children[child] = root;
        (1..=FAN_BITS).for_each(|levels| self.join((FAN + child) >> levels));
        self.roots.own = self.above[1];
        self.roots.own
    }

    /// Where the fresh leaves under `prefix` lie.
    pub fn fresh_range(&self, prefix: Prefix) -> std::ops::Range<usize> {
        let start = self.fresh.partition_point(|fresh| lead(&fresh.leaf.key.0) < prefix.first);
        start..self.fresh.partition_point(|fresh| lead(&fresh.leaf.key.0) <= prefix.last())
    }

    /// Keeps `leaf` as fresh. The entry `earlier` was its key's last until now.
    pub fn keep(&mut self, leaf: Leaf, earlier: Option<u64>) {
        let position = self.fresh.binary_search_by(|fresh| key_order(&fresh.leaf.key, &leaf.key));
        let position = position.unwrap_or_else(|position| {
            self.fresh.reserve_exact(usize::from(self.fresh.is_empty()));
            self.fresh.insert(position, Fresh { leaf, earlier: None });
            position
        });
        let fresh = &mut self.fresh[position];
        fresh.leaf = leaf;
        // Unless a snapshot shares the list, it grows in place.
        earlier.inspect(|earlier| Arc::make_mut(fresh.earlier.get_or_insert_default()).push(*earlier));
    }

    /// Adds the siblings on the way to `child`. Returns the subtree at which the way ends early, if it does.
    pub fn descend(&self, child: usize, siblings: &mut Vec<Hash>) -> Option<Node> {
        for below in (0..FAN_BITS).rev() {
            let slot = (FAN + child) >> below;
            if !matches!(self.at(slot / 2), Node::Branch(_)) {
                return Some(*self.at(slot / 2));
            }
            siblings.push(self.at(slot ^ 1).hash());
        }
        None
    }
}
