//! A part of the trie as its leaves in key order, with no pointers. The branches follow from the keys.

use std::ops::Range;

use lazaret_format::{
    Hash, Key,
    internal::{Node, branch, goes_right},
};

use super::{
    Leaf,
    hashing::{Hashing, Later},
    prefix::{key_order, parting_depth},
};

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
        let mut forks = vec![Later::EMPTY; slots.len()];
        let root = Hashing::with(|hashing| {
            let root = plan(hashing, &slots, depth, &mut forks);
            hashing.run(|worked| {
                slots.iter_mut().zip(&forks).for_each(|(slot, fork)| slot.fork = worked.node(fork).hash());
                worked.node(&root)
            })
        });
        Self { root, slots }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.slots.capacity() * size_of::<Slot>()
    }

    fn position(&self, key: &Key) -> Result<usize, usize> {
        self.slots.binary_search_by(|slot| key_order(&slot.leaf.key, key))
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
        self.root = rehash(&mut self.slots, depth, position);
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

/// Plans the hashes of the subtree at `depth` that holds exactly `run`, with one of `forks` for each slot.
fn plan(hashing: &mut Hashing, run: &[Slot], depth: usize, forks: &mut [Later]) -> Later {
    match run {
        [] => Later::EMPTY,
        [Slot { leaf, .. }] => hashing.leaf(&leaf.key, &leaf.tip),
        [first, ..] => {
            let (fork_depth, split) = fork(run);
            let left = plan(hashing, &run[..split], fork_depth + 1, &mut forks[..split]);
            let right = plan(hashing, &run[split..], fork_depth + 1, &mut forks[split..]);
            forks[split - 1] = hashing.join(&left, &right);
            (depth..fork_depth).rev().fold(forks[split - 1], |own, depth| {
                match goes_right(&first.leaf.key, depth) {
                    true => hashing.join(&Later::EMPTY, &own),
                    false => hashing.join(&own, &Later::EMPTY),
                }
            })
        }
    }
}

/// Like [`node`], but first recomputes the forks above the leaf at `changed`.
fn rehash(run: &mut [Slot], depth: usize, changed: usize) -> Node {
    if run.len() < 2 || changed >= run.len() {
        return node(run, depth);
    }
    let (fork_depth, split) = fork(run);
    let left = rehash(&mut run[..split], fork_depth + 1, changed);
    let right = rehash(&mut run[split..], fork_depth + 1, changed.wrapping_sub(split));
    run[split - 1].fork = Node::join(&left, &right).hash();
    raise(&run[0].leaf.key, run[split - 1].fork, depth..fork_depth)
}

/// Carries a branch up through `depths`, at which its other side is empty.
fn raise(key: &Key, fork: Hash, depths: Range<usize>) -> Node {
    Node::Branch(depths.rev().fold(fork, |own, depth| branch(key, depth, &own, &Hash::ZERO)))
}
