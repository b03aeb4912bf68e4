//! Section 7, "The map": proofs that a key has a given tip, or none.

use serde::{Deserialize, Serialize};

use super::{Node, branch};
use crate::{Hash, Key};

/// The path from the state root to the first subtree, on a key's way, that holds at most one key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MapProof {
    /// From the root downwards.
    pub siblings: Vec<Hash>,
    /// The other key, with its tip, that is alone where this one would be.
    pub neighbour: Option<(Key, Hash)>,
}

impl MapProof {
    /// Whether `key` has `tip` under `root`; `None` claims that it has no lineage.
    pub fn proves(&self, root: &Hash, key: &Key, tip: Option<&Hash>) -> bool {
        let end = match (tip, &self.neighbour) {
            (Some(tip), None) => Node::leaf(key, tip),
            (None, None) => Node::Empty,
            (None, Some((other, tip))) if other != key => Node::leaf(other, tip),
            _ => return false,
        };
        let climb = |own, (depth, sibling)| branch(key, depth, &own, sibling);
        self.siblings.len() <= 256 && self.siblings.iter().enumerate().rev().fold(end.hash(), climb) == *root
    }
}
