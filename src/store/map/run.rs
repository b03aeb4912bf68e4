//! A part of the trie as its leaves in key order, with no pointers. The branches follow from the keys.

use std::{ops::Range, sync::Arc};

use lazaret_format::{
    Hash, Key,
    internal::{Node, branch, goes_right},
};

use super::{
    Leaf,
    key_bits::{bits, parting_depth},
};

#[derive(Clone)]
pub(super) struct Slot {
    pub leaf: Leaf,
    /// The hash of the branch at which this leaf and the next part.
    fork: Hash,
}

/// Hashes sorted leaves whose keys agree above `depth`.
pub(super) fn hashed(leaves: Vec<Leaf>, depth: usize) -> Vec<Slot> {
    let mut run: Vec<_> = leaves.into_iter().map(|leaf| Slot { leaf, fork: Hash::ZERO }).collect();
    rehash(&mut run, depth, None);
    run
}

/// Sorted leaves whose keys agree above some depth.
#[derive(Clone, Default)]
pub(super) struct Run {
    pub slots: Arc<[Slot]>,
    /// A bit for each value that the keys' next six bits take. Reading a leaf is a cache miss, and these
    /// show without one that most absent keys are absent, and where the others are.
    marks: u64,
}

fn mark(key: &Key, depth: usize) -> u64 {
    1 << bits(key, depth, 6)
}

impl Run {
    pub fn of(slots: &[Slot], depth: usize) -> Self {
        Self {
            slots: slots.into(),
            marks: slots.iter().fold(0, |marks, slot| marks | mark(&slot.leaf.key, depth)),
        }
    }

    pub fn get(&self, key: &Key, depth: usize) -> Option<&Leaf> {
        let mark = mark(key, depth);
        let candidates = if self.marks & mark == 0 { &[] } else { &self.slots[self.least_position(mark)..] };
        candidates.iter().map(|slot| &slot.leaf).find(|leaf| leaf.key >= *key).filter(|leaf| leaf.key == *key)
    }

    /// Each lower mark stands for at least one leaf.
    fn least_position(&self, mark: u64) -> usize {
        (self.marks & (mark - 1)).count_ones() as usize
    }

    /// Adds or replaces a leaf, in a copy if a snapshot shares the run, and returns the new subtree.
    pub fn set(&mut self, leaf: Leaf, depth: usize) -> Node {
        let position = self.slots.iter().take_while(|slot| slot.leaf.key < leaf.key).count();
        self.marks |= mark(&leaf.key, depth);
        if self.slots.get(position).is_some_and(|present| present.leaf.key == leaf.key) {
            Arc::make_mut(&mut self.slots)[position].leaf.advance(leaf);
        } else {
            let (before, after) = self.slots.split_at(position);
            let closeness = |slot: &Slot| parting_depth(&slot.leaf.key, &leaf.key);
            // The one new branch lies between the leaf and its closer neighbour. If that is the one before,
            // its old fork now follows the leaf.
            let closer = before.last().filter(|slot| Some(closeness(slot)) > after.first().map(closeness));
            let added = Slot { fork: closer.map_or(Hash::ZERO, |slot| slot.fork), leaf };
            self.slots = before.iter().cloned().chain([added]).chain(after.iter().cloned()).collect();
        }
        rehash(Arc::make_mut(&mut self.slots), depth, Some(position))
    }
}

/// The leaves that go left at `depth`, and those that go right.
pub(super) fn sides(run: &[Slot], depth: usize) -> [&[Slot]; 2] {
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
