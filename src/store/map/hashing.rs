//! Hashing many nodes at once. BLAKE3 takes as long for one as for several that do not depend on each other.

use std::cell::RefCell;

use blake3::{IncrementCounter, platform::Platform};
use lazaret_format::{Hash, Key, internal::Node};

use crate::store::digests::{CHUNK_END, CHUNK_START, KEYED, ROOT};

const ONLY_BLOCK: u8 = KEYED | CHUNK_START | CHUNK_END | ROOT;
const AT_ONCE: usize = 16;

/// A node whose hash may have yet to be worked out.
#[derive(Clone, Copy)]
pub(super) enum Later {
    Known(Node),
    Leaf(u32),
    /// It needs only hashes of earlier rounds.
    Branch {
        slot: u32,
        round: u16,
    },
}

impl Later {
    pub const EMPTY: Self = Self::Known(Node::Empty);

    fn is_empty(&self) -> bool {
        matches!(self, Self::Known(Node::Empty))
    }

    fn is_branch(&self) -> bool {
        matches!(self, Self::Known(Node::Branch(_)) | Self::Branch { .. })
    }
}

/// Gathers what [`Node::leaf`] and [`Node::join`] would hash.
#[derive(Default)]
pub(super) struct Hashing {
    slots: Vec<[u8; 32]>,
    /// For each hash, the slots of its two halves and its own. The leaves are the first round.
    rounds: Vec<Vec<[u32; 3]>>,
}

impl Hashing {
    /// Lends this thread's own, which spares a small job its allocations.
    pub fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static OWN: RefCell<Hashing> = RefCell::default());
        OWN.with_borrow_mut(work)
    }

    fn put(&mut self, bytes: [u8; 32]) -> u32 {
        self.slots.push(bytes);
        self.slots.len() as u32 - 1
    }

    fn plan(&mut self, round: u16, left: u32, right: u32) -> u32 {
        let slot = self.put([0; 32]);
        if self.rounds.len() <= round.into() {
            self.rounds.resize_with(usize::from(round) + 1, Vec::new);
        }
        self.rounds[usize::from(round)].push([left, right, slot]);
        slot
    }

    pub fn leaf(&mut self, key: &Key, tip: &Hash) -> Later {
        let (key, tip) = (self.put(key.0), self.put(tip.0));
        Later::Leaf(self.plan(0, key, tip))
    }

    pub fn join(&mut self, left: &Later, right: &Later) -> Later {
        if left.is_empty() && !right.is_branch() {
            return *right;
        }
        if right.is_empty() && !left.is_branch() {
            return *left;
        }
        let mut place = |node: &Later| match *node {
            Later::Known(node) => (self.put(node.hash().0), 0),
            Later::Leaf(slot) => (slot, 0),
            Later::Branch { slot, round } => (slot, round),
        };
        let (left, right) = (place(left), place(right));
        let round = left.1.max(right.1) + 1;
        Later::Branch { slot: self.plan(round, left.0, right.0), round }
    }

    /// Works out every hash, and gives `read` a way to look them up. Its nodes mean nothing afterwards.
    pub fn run<T>(&mut self, read: impl FnOnce(Worked) -> T) -> T {
        let platform = Platform::detect();
        let (mut blocks, mut hashes) = ([[0; 64]; AT_ONCE], [[0; 32]; AT_ONCE]);
        for (round, planned) in self.rounds.iter_mut().enumerate() {
            let key = blake3::platform::words_from_le_bytes_32(&Node::DOMAINS[round.min(1)]);
            for some in planned.chunks(AT_ONCE) {
                for (block, [left, right, _]) in blocks.iter_mut().zip(some) {
                    block[..32].copy_from_slice(&self.slots[*left as usize]);
                    block[32..].copy_from_slice(&self.slots[*right as usize]);
                }
                let (blocks, out) = (&blocks.each_ref()[..some.len()], hashes.as_flattened_mut());
                platform.hash_many(blocks, &key, 0, IncrementCounter::No, ONLY_BLOCK, 0, 0, out);
                hashes.iter().zip(some).for_each(|(hash, [.., own])| self.slots[*own as usize] = *hash);
            }
            planned.clear();
        }
        let read = read(Worked(&self.slots));
        self.slots.clear();
        read
    }
}

/// The hashes that have just been worked out.
#[derive(Clone, Copy)]
pub(super) struct Worked<'a>(&'a [[u8; 32]]);

impl Worked<'_> {
    pub fn node(self, later: &Later) -> Node {
        match *later {
            Later::Known(node) => node,
            Later::Leaf(slot) => Node::Leaf(Hash(self.0[slot as usize])),
            Later::Branch { slot, .. } => Node::Branch(Hash(self.0[slot as usize])),
        }
    }

    pub fn settle(self, later: &mut Later) {
        *later = Later::Known(self.node(later));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_nodes_hash_as_they_do_one_by_one() {
        let (mut hashing, mut dice) = (Hashing::default(), fastrand::Rng::with_seed(1));
        for count in 0..3 * AT_ONCE {
            let mut nodes = vec![(Later::EMPTY, Node::Empty); 1 + count / 4];
            for number in 0..count {
                let (key, tip) = (Key([number as u8; 32]), Hash::of_content(&dice.u64(..).to_le_bytes()));
                nodes.push((hashing.leaf(&key, &tip), Node::leaf(&key, &tip)));
            }
            for _ in 0..2 * count {
                let [left, right] = [(); 2].map(|()| nodes[dice.usize(..nodes.len())]);
                let left = if dice.bool() { (Later::Known(left.1), left.1) } else { left };
                nodes.push((hashing.join(&left.0, &right.0), Node::join(&left.1, &right.1)));
            }
            hashing
                .run(|worked| nodes.iter().for_each(|(later, node)| assert_eq!(worked.node(later), *node)));
        }
    }
}
