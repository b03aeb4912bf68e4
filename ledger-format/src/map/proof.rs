//! Proofs that a key has a given tip, or none.

use serde::{Deserialize, Serialize};

use super::{LineageMap, Node, PAGE_BITS, PageSource, node::branch, page_number, place};
use crate::{Hash, Key, Unavailable};

/// The path from the state root to the first subtree, on a key's way, that holds at most one key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MapProof {
    /// From the root downwards.
    siblings: Vec<Hash>,
    /// The other key, with its tip, that is alone where this one would be.
    neighbour: Option<(Key, Hash)>,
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

impl LineageMap {
    /// Proves what the map holds for `key`.
    pub fn prove(&self, source: &dyn PageSource, key: &Key) -> Result<MapProof, Unavailable> {
        let number = page_number(key);
        let (upper, lower) = place(number);
        let mut siblings = Vec::new();
        let ended = self
            .0
            .descend(upper, &mut siblings)
            .or_else(|| self.0.children[upper].descend(lower, &mut siblings));
        let lone = match ended {
            Some(Node::Empty) => None,
            Some(_) => self.leaves_since(source, self.lone_page(number).unwrap_or(number), 0)?.pop(),
            None => self.content(source, number)?.prove(key, PAGE_BITS, &mut siblings),
        };
        Ok(MapProof {
            siblings,
            neighbour: lone.filter(|leaf| leaf.key != *key).map(|leaf| (leaf.key, leaf.tip)),
        })
    }
}
