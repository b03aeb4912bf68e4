//! A part of the trie as its leaves in key order, with no pointers. The branches follow from the keys.

use std::ops::Range;

use lazaret_format::{
    Hash, Key,
    internal::{Node, branch, goes_right},
};

use super::{Leaf, prefix::parting_depth};

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub leaf: Leaf,
    /// The hash of the branch at which this leaf and the next part.
    fork: Hash,
}

/// Sorted leaves whose keys agree above some depth.
#[derive(Clone)]
pub(crate) struct Bucket {
    pub(super) root: Node,
    pub(super) slots: Vec<Slot>,
}

impl Bucket {
    pub(super) fn of(leaves: Vec<Leaf>, depth: usize) -> Self {
        let mut slots = Vec::with_capacity(leaves.len() + 1);
        slots.extend(leaves.into_iter().map(|leaf| Slot { leaf, fork: Hash::ZERO }));
        Self { root: rehash(&mut slots, depth, None), slots }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.slots.capacity() * size_of::<Slot>()
    }

    fn position(&self, key: &Key) -> Result<usize, usize> {
        self.slots.binary_search_by(|slot| slot.leaf.key.cmp(key))
    }

    pub(super) fn get(&self, key: &Key) -> Option<Leaf> {
        self.position(key).ok().map(|position| self.slots[position].leaf)
    }

    /// Adds a leaf, or replaces that of its key.
    pub(super) fn set(&mut self, leaf: Leaf, depth: usize) {
        let position = self.position(&leaf.key).unwrap_or_else(|position| {
            let (before, after) = self.slots.split_at(position);
            let closeness = |slot: &Slot| parting_depth(&slot.leaf.key, &leaf.key);
            // The one new branch lies between the leaf and its closer neighbour. If that is the one before,
            // its old fork now follows the leaf.
            let closer = before.last().filter(|slot| Some(closeness(slot)) > after.first().map(closeness));
            let fork = closer.map_or(Hash::ZERO, |slot| slot.fork);
            self.slots.reserve_exact(if self.slots.len() == self.slots.capacity() { 2 } else { 0 });
            self.slots.insert(position, Slot { leaf, fork });
            position
        });
        self.slots[position].leaf = leaf;
        self.root = rehash(&mut self.slots, depth, Some(position));
    }

    /// Adds the siblings on `key`'s way down from `depth`, and returns the lone leaf at which it ends, if any.
    pub(super) fn prove(&self, key: &Key, mut depth: usize, siblings: &mut Vec<Hash>) -> Option<Leaf> {
        let mut slots = self.slots.as_slice();
        while slots.len() > 1 {
            let sides = sides(slots, depth);
            let own = usize::from(goes_right(key, depth));
            slots = sides[own];
            depth += 1;
            siblings.push(node(sides[1 - own], depth).hash());
        }
        slots.first().map(|slot| slot.leaf)
    }
}

/// The leaves that go left at `depth`, and those that go right.
fn sides(run: &[Slot], depth: usize) -> [&[Slot]; 2] {
    run.split_at(run.partition_point(|slot| !goes_right(&slot.leaf.key, depth))).into()
}

/// For two or more leaves: the depth at which they part, and where the right side starts.
fn fork(run: &[Slot]) -> (usize, usize) {
    let depth = parting_depth(&run[0].leaf.key, &run[run.len() - 1].leaf.key);
    (depth, sides(run, depth)[0].len())
}

/// The subtree at `depth` that holds exactly `run`, from the stored forks.
pub(super) fn node(run: &[Slot], depth: usize) -> Node {
    match run {
        [] => Node::Empty,
        [Slot { leaf, .. }] => Node::leaf(&leaf.key, &leaf.tip),
        [first, ..] => {
            let (fork_depth, split) = fork(run);
            raise(&first.leaf.key, run[split - 1].fork, depth..fork_depth)
        }
    }
}

/// Like [`node`], but first recomputes the forks above the leaf at `changed`, or all of them.
fn rehash(run: &mut [Slot], depth: usize, changed: Option<usize>) -> Node {
    if run.len() < 2 || changed.is_some_and(|changed| changed >= run.len()) {
        return node(run, depth);
    }
    let (fork_depth, split) = fork(run);
    let left = rehash(&mut run[..split], fork_depth + 1, changed);
    let right = rehash(&mut run[split..], fork_depth + 1, changed.map(|changed| changed.wrapping_sub(split)));
    run[split - 1].fork = Node::join(&left, &right).hash();
    raise(&run[0].leaf.key, run[split - 1].fork, depth..fork_depth)
}

/// Carries a branch up through `depths`, at which its other side is empty.
fn raise(key: &Key, fork: Hash, depths: Range<usize>) -> Node {
    Node::Branch(depths.rev().fold(fork, |own, depth| branch(key, depth, &own, &Hash::ZERO)))
}
