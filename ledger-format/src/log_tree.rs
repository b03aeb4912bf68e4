//! The RFC 6962 SHA-256 tree over the entries.

use sha2::{Digest, Sha256};
use tlog_tiles::HashReader;

use crate::{Hash, Unavailable};

/// No log comes near this, and the proof code's index arithmetic needs the headroom.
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
        Reader::run(self, |reader| tlog_tiles::prove_record(size, index, reader)).map(ours)
    }

    /// Proves that the tree of `size` entries extends the one of `old_size`, which is not zero.
    fn prove_consistency(&self, old_size: u64, size: u64) -> Result<Vec<Hash>, Unavailable> {
        Reader::run(self, |reader| tlog_tiles::prove_tree(size, old_size, reader)).map(ours)
    }

    /// The root of the first `size` entries.
    fn root_at(&self, size: u64) -> Result<Hash, Unavailable> {
        Reader::run(self, |reader| tlog_tiles::tree_hash(size, reader)).map(|root| Hash(root.0))
    }
}

/// Leaf hashes held in memory.
impl Subtrees for [Hash] {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        let leaves = self.chunks_exact(1 << height).nth(number as usize);
        leaves.map(root_of).ok_or(Unavailable::Entry(number << height))
    }
}

struct Reader<'a, T: ?Sized> {
    tree: &'a T,
    /// `tlog_tiles` keeps only the text of an error, and a read that failed is not damage.
    failure: std::cell::Cell<Option<Unavailable>>,
}

impl<'a, T: ?Sized> Reader<'a, T> {
    fn run<U>(
        tree: &'a T,
        work: impl FnOnce(&Self) -> Result<U, tlog_tiles::Error>,
    ) -> Result<U, Unavailable> {
        let reader = Self { tree, failure: None.into() };
        work(&reader).map_err(|error| match reader.failure.take() {
            Some(failure @ Unavailable::ReadFailed(_)) => failure,
            _ => Unavailable::Damaged(format!("the log tree cannot give a proof: {error}")),
        })
    }
}

impl<T: Subtrees + ?Sized> HashReader for Reader<'_, T> {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<tlog_tiles::Hash>, tlog_tiles::Error> {
        let read = |&index| {
            let (height, number) = tlog_tiles::split_stored_hash_index(index);
            self.tree
                .subtree(height, number)
                .inspect_err(|error| self.failure.set(Some(error.clone())))
                .map(theirs)
                .map_err(|error| tlog_tiles::Error::InvalidInput(error.to_string()))
        };
        indexes.iter().map(read).collect()
    }
}

fn theirs(hash: Hash) -> tlog_tiles::Hash {
    tlog_tiles::Hash(hash.0)
}

fn ours(proof: Vec<tlog_tiles::Hash>) -> Vec<Hash> {
    proof.into_iter().map(|hash| Hash(hash.0)).collect()
}

/// Whether `proof` shows `leaf` at `index` in the tree of `size` entries under `root`.
pub fn is_included(leaf: Hash, index: u64, size: u64, root: Hash, proof: &[Hash]) -> bool {
    let proof = proof.iter().copied().map(theirs).collect();
    size <= SIZE_MAX && tlog_tiles::check_record(&proof, size, theirs(root), index, theirs(leaf)).is_ok()
}

/// Whether `proof` shows that the newer tree extends the older, which must not be empty.
pub fn is_consistent(old_size: u64, old_root: Hash, size: u64, root: Hash, proof: &[Hash]) -> bool {
    let proof = proof.iter().copied().map(theirs).collect();
    old_size > 0
        && size <= SIZE_MAX
        && tlog_tiles::check_tree(&proof, size, theirs(root), old_size, theirs(old_root)).is_ok()
}
