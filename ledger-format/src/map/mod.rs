//! Section 7, "The map": a binary Merkle trie from each key to its tip. Its root is the state root.

mod node;
mod proof;

pub use node::{Node, branch, goes_right};
pub use proof::MapProof;

use crate::{Hash, Key};

/// The map, or a subtree of it, whole and in memory.
#[derive(Clone, Default)]
pub enum PlainMap {
    #[default]
    Empty,
    Leaf {
        key: Key,
        tip: Hash,
    },
    /// Two or more keys: those that go left at this depth, and those that go right.
    Branch {
        sides: Box<[PlainMap; 2]>,
        hash: Hash,
    },
}

impl PlainMap {
    /// The state root.
    pub fn root(&self) -> Hash {
        self.node().hash()
    }

    fn node(&self) -> Node {
        match self {
            Self::Empty => Node::Empty,
            Self::Leaf { key, tip } => Node::leaf(key, tip),
            Self::Branch { hash, .. } => Node::Branch(*hash),
        }
    }

    /// Gives `key` this tip.
    pub fn set(&mut self, key: Key, tip: Hash) {
        self.set_at(0, key, tip);
    }

    fn set_at(&mut self, depth: usize, key: Key, tip: Hash) {
        let side_of = |key: &Key| usize::from(goes_right(key, depth));
        let mut sides = match std::mem::take(self) {
            Self::Branch { sides, .. } => sides,
            // The other key was alone here, and moves down to make room.
            other @ Self::Leaf { key: other_key, .. } if other_key != key => {
                let mut sides = Box::<[Self; 2]>::default();
                sides[side_of(&other_key)] = other;
                sides
            }
            Self::Empty | Self::Leaf { .. } => {
                *self = Self::Leaf { key, tip };
                return;
            }
        };
        sides[side_of(&key)].set_at(depth + 1, key, tip);
        let hash = Node::join(&sides[0].node(), &sides[1].node()).hash();
        *self = Self::Branch { sides, hash };
    }

    /// Proves the tip of `key`, or that it has none.
    pub fn prove(&self, key: &Key) -> MapProof {
        let mut siblings = Vec::new();
        let mut subtree = self;
        while let Self::Branch { sides, .. } = subtree {
            let own = usize::from(goes_right(key, siblings.len()));
            siblings.push(sides[1 - own].root());
            subtree = &sides[own];
        }
        let neighbour = match subtree {
            Self::Leaf { key: other, tip } if other != key => Some((*other, *tip)),
            _ => None,
        };
        MapProof { siblings, neighbour }
    }
}
