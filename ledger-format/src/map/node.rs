//! Section 7, "The map": how a subtree is hashed.

use serde::{Deserialize, Serialize};

use crate::{Hash, Key, hash};

/// A subtree, by how many keys it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Node {
    Empty,
    /// One key. It hashes the same at any depth, which keeps the trie compact.
    Leaf(Hash),
    Branch(Hash),
}

impl Node {
    /// The BLAKE3 keys of a leaf and of a branch, for whoever hashes many at once.
    pub const DOMAINS: [[u8; 32]; 2] = [hash::MAP_LEAF.0, hash::MAP_BRANCH.0];

    pub fn leaf(key: &Key, tip: &Hash) -> Self {
        Self::Leaf(hash::MAP_LEAF.pair(&key.0, &tip.0))
    }

    pub fn join(left: &Self, right: &Self) -> Self {
        match (left, right) {
            (Self::Empty, lone @ (Self::Empty | Self::Leaf(_))) | (lone @ Self::Leaf(_), Self::Empty) => {
                *lone
            }
            _ => Self::Branch(hash::MAP_BRANCH.pair(&left.hash().0, &right.hash().0)),
        }
    }

    pub fn hash(&self) -> Hash {
        match self {
            Self::Empty => Hash::ZERO,
            Self::Leaf(hash) | Self::Branch(hash) => *hash,
        }
    }
}

/// Whether `key` goes right at `depth`, most significant bit first.
pub fn goes_right(key: &Key, depth: usize) -> bool {
    key.0[depth / 8] & (0x80 >> (depth % 8)) != 0
}

/// The hash of a branch at `depth` with `own` on `key`'s side.
pub fn branch(key: &Key, depth: usize, own: &Hash, sibling: &Hash) -> Hash {
    let (left, right) = if goes_right(key, depth) { (sibling, own) } else { (own, sibling) };
    hash::MAP_BRANCH.pair(&left.0, &right.0)
}
