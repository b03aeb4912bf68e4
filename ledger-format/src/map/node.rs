//! How the trie hashes.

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
    pub(super) fn leaf(key: &Key, tip: &Hash) -> Self {
        Self::Leaf(hash::MAP_LEAF.pair(&key.0, &tip.0))
    }

    pub(super) fn join(left: &Self, right: &Self) -> Self {
        match (left, right) {
            (Self::Empty, lone @ (Self::Empty | Self::Leaf(_))) | (lone @ Self::Leaf(_), Self::Empty) => {
                *lone
            }
            _ => Self::Branch(hash::MAP_BRANCH.pair(&left.hash().0, &right.hash().0)),
        }
    }

    pub(super) fn hash(&self) -> Hash {
        match self {
            Self::Empty => Hash::ZERO,
            Self::Leaf(hash) | Self::Branch(hash) => *hash,
        }
    }
}

/// Whether `key` goes right at `depth`, most significant bit first.
pub(super) fn goes_right(key: &Key, depth: usize) -> bool {
    key.0[depth / 8] & (0x80 >> (depth % 8)) != 0
}

/// Up to eight bits of `key` from `depth` on. Past its end they are zero.
pub(super) fn bits(key: &Key, depth: usize, count: usize) -> usize {
    let byte = |position: usize| key.0.get(position).copied().unwrap_or(0);
    usize::from(u16::from_be_bytes([byte(depth / 8), byte(depth / 8 + 1)]) << (depth % 8) >> (16 - count))
}

/// The hash of a branch at `depth` with `own` on `key`'s side.
pub(super) fn branch(key: &Key, depth: usize, own: &Hash, sibling: &Hash) -> Hash {
    let (left, right) = if goes_right(key, depth) { (sibling, own) } else { (own, sibling) };
    hash::MAP_BRANCH.pair(&left.0, &right.0)
}

/// The first depth at which two different keys part.
pub(super) fn parting_depth(left: &Key, right: &Key) -> usize {
    let differing = left.0.iter().zip(&right.0).enumerate().find(|(_, (left, right))| left != right);
    differing.map_or(255, |(byte, (left, right))| 8 * byte + (left ^ right).leading_zeros() as usize)
}
