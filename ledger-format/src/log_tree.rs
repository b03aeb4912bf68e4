//! Section 8: the RFC 6962 SHA-256 tree over the entries.

use std::ops::Range;

use sha2::{Digest, Sha256};

use crate::{Hash, Unavailable};

/// No log comes near this, and a proof about a larger one is refused.
const SIZE_MAX: u64 = 1 << 62;

pub fn leaf_hash(entry: &[u8]) -> Hash {
    Hash(Sha256::new().chain_update([0]).chain_update(entry).finalize().into())
}

pub fn node_hash(left: &Hash, right: &Hash) -> Hash {
    Hash(Sha256::new().chain_update([1]).chain_update(left.0).chain_update(right.0).finalize().into())
}

/// The root over leaf hashes, or over the roots of equal complete subtrees.
pub fn root_of(hashes: &[Hash]) -> Hash {
    let mut frontier = Frontier::default();
    hashes.iter().for_each(|hash| frontier.push(*hash));
    frontier.root()
}

/// The right edge of a tree: enough to append to it and to compute its root.
#[derive(Clone, Debug, Default)]
#[doc(hidden)]
pub struct Frontier {
    size: u64,
    peaks: Vec<Hash>,
}

impl Frontier {
    pub fn push(&mut self, leaf: Hash) {
        self.push_subtree(0, leaf);
    }

    /// Appends `2^height` leaves by their root. The size must be a multiple of that.
    pub fn push_subtree(&mut self, height: u32, root: Hash) {
        let merges = (self.size >> height).trailing_ones() as usize;
        let merged = self
            .peaks
            .drain(self.peaks.len() - merges..)
            .rev()
            .fold(root, |right, left| node_hash(&left, &right));
        self.peaks.push(merged);
        self.size += 1 << height;
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn root(&self) -> Hash {
        let root = self.peaks.iter().rev().copied().reduce(|right, left| node_hash(&left, &right));
        root.unwrap_or_else(|| Hash(Sha256::digest([]).into()))
    }
}

/// A stored tree, from which proofs are made.
#[doc(hidden)]
pub trait Subtrees {
    /// The root of the `number`th run of `2^height` leaves.
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable>;

    /// Proves that entry `index` is in the tree of `size` entries.
    fn prove_inclusion(&self, index: u64, size: u64) -> Result<Vec<Hash>, Unavailable> {
        let path = inclusion_path(index, size);
        let path = path.ok_or_else(|| no_proof(format!("entry {index} is not among {size}")))?;
        path.into_iter().map(|leaves| root_over(self, leaves)).collect()
    }

    /// Proves that the tree of `size` entries extends the one of `old_size`, which is not zero.
    fn prove_consistency(&self, old_size: u64, size: u64) -> Result<Vec<Hash>, Unavailable> {
        let (shared, path) = consistency_path(old_size, size)
            .ok_or_else(|| no_proof(format!("size {old_size} is not from 1 to {size}")))?;
        // A subtree that starts at 0 is the whole old tree, whose root the checker has.
        let shared = Some(shared).filter(|leaves| leaves.start > 0);
        shared.into_iter().chain(path).map(|leaves| root_over(self, leaves)).collect()
    }

    /// The root of the first `size` entries.
    fn root_at(&self, size: u64) -> Result<Hash, Unavailable> {
        root_over(self, 0..size)
    }
}

/// Leaf hashes held in memory.
impl Subtrees for [Hash] {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        let leaves = self.chunks_exact(1 << height).nth(number as usize);
        leaves.map(root_of).ok_or(Unavailable::Entry(number << height))
    }
}

/// The root of the subtree over `leaves`, from the complete subtrees that make it up.
fn root_over(tree: &(impl Subtrees + ?Sized), mut leaves: Range<u64>) -> Result<Hash, Unavailable> {
    let mut frontier = Frontier::default();
    while !leaves.is_empty() {
        let height = (leaves.end - leaves.start).ilog2();
        let root = tree.subtree(height as u8, leaves.start >> height).map_err(|error| match error {
            // A read that failed is not damage.
            Unavailable::ReadFailed(_) => error,
            _ => no_proof(error),
        })?;
        frontier.push_subtree(height, root);
        leaves.start += 1 << height;
    }
    Ok(frontier.root())
}

fn no_proof(cause: impl std::fmt::Display) -> Unavailable {
    Unavailable::Damaged(format!("the log tree cannot give a proof: {cause}"))
}

/// Goes down from the root of `size` leaves towards the leaf `index`, until a subtree `is_end`.
/// Gives that subtree and the siblings on the way, deepest first, each as the leaves under it.
fn descend(index: u64, size: u64, is_end: impl Fn(&Range<u64>) -> bool) -> (Range<u64>, Vec<Range<u64>>) {
    let mut own = 0..size;
    let mut siblings = Vec::new();
    while !is_end(&own) {
        // The left side holds the largest power of two below the number of leaves.
        let middle = own.start + (1 << (own.end - own.start - 1).ilog2());
        if index < middle {
            siblings.push(middle..own.end);
            own.end = middle;
        } else {
            siblings.push(own.start..middle);
            own.start = middle;
        }
    }
    siblings.reverse();
    (own, siblings)
}

/// RFC 6962, section 2.1.1: the subtrees whose roots prove the leaf `index`.
fn inclusion_path(index: u64, size: u64) -> Option<Vec<Range<u64>>> {
    (index < size && size <= SIZE_MAX).then(|| descend(index, size, |own| own.end - own.start == 1).1)
}

/// RFC 6962, section 2.1.2: the largest subtree that ends where the old tree does, and its siblings.
fn consistency_path(old_size: u64, size: u64) -> Option<(Range<u64>, Vec<Range<u64>>)> {
    ((1..=size).contains(&old_size) && size <= SIZE_MAX)
        .then(|| descend(old_size - 1, size, |own| own.end == old_size))
}

/// Whether `proof` shows `leaf` at `index` in the tree of `size` entries under `root`.
pub fn is_included(leaf: Hash, index: u64, size: u64, root: Hash, proof: &[Hash]) -> bool {
    let Some(path) = inclusion_path(index, size) else { return false };
    let mut found = leaf;
    for (leaves, sibling) in path.iter().zip(proof) {
        found = if leaves.start < index { node_hash(sibling, &found) } else { node_hash(&found, sibling) };
    }
    proof.len() == path.len() && found == root
}

/// Whether `proof` shows that the newer tree extends the older, which must not be empty.
pub fn is_consistent(old_size: u64, old_root: Hash, size: u64, root: Hash, proof: &[Hash]) -> bool {
    let Some((shared, path)) = consistency_path(old_size, size) else { return false };
    let start = if shared.start == 0 { Some((&old_root, proof)) } else { proof.split_first() };
    let Some((shared_root, siblings)) = start else { return false };
    let mut found_old = *shared_root;
    let mut found_new = *shared_root;
    for (leaves, sibling) in path.iter().zip(siblings) {
        // Both trees have what lies to the left. Only the newer has what lies to the right.
        if leaves.start < old_size {
            found_old = node_hash(sibling, &found_old);
            found_new = node_hash(sibling, &found_new);
        } else {
            found_new = node_hash(&found_new, sibling);
        }
    }
    siblings.len() == path.len() && found_old == old_root && found_new == root
}
