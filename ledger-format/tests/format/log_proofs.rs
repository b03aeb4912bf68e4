//! The log tree against `tlog_tiles`, another implementation of RFC 6962.

use lazaret_format::{
    Hash, Unavailable,
    log_tree::{self, Subtrees},
};

use crate::seeded_bytes;

/// A log as `tlog_tiles` stores it: the root of every complete subtree.
struct Stored(Vec<tlog_tiles::Hash>);

impl Stored {
    fn of(size: u64) -> Self {
        let mut log = Self(Vec::new());
        for index in 0..size {
            let added = tlog_tiles::stored_hashes(index, &index.to_le_bytes(), &log).unwrap();
            log.0.extend(added);
        }
        log
    }
}

impl tlog_tiles::HashReader for Stored {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<tlog_tiles::Hash>, tlog_tiles::Error> {
        Ok(indexes.iter().map(|index| self.0[*index as usize]).collect())
    }
}

impl Subtrees for Stored {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        Ok(Hash(self.0[tlog_tiles::stored_hash_index(height, number) as usize].0))
    }
}

fn theirs(hash: Hash) -> tlog_tiles::Hash {
    tlog_tiles::Hash(hash.0)
}

fn their_proof(proof: &[Hash]) -> Vec<tlog_tiles::Hash> {
    proof.iter().copied().map(theirs).collect()
}

const SIZE: u64 = 3_000;

/// An index or an old size, with a size. Every small pair is among them, possible or not.
fn pairs() -> Vec<(u64, u64)> {
    let mut pairs: Vec<_> = (0..20).flat_map(|size| (0..=size + 1).map(move |part| (part, size))).collect();
    for choice in seeded_bytes(6962, 4 * 300).as_chunks::<4>().0 {
        let choice = u64::from(u32::from_le_bytes(*choice));
        let size = 1 + choice % SIZE;
        pairs.push((choice / SIZE % size, size));
    }
    pairs
}

/// The claim itself, and claims that differ from it in one way.
fn near(part: u64, size: u64, proof: &[Hash]) -> Vec<(u64, u64, Vec<Hash>)> {
    let mut claims = Vec::new();
    for size in [size - 1, size, size + 1, 2 * size, 1 << 62] {
        for part in [0, part.saturating_sub(1), part, part + 1, size] {
            claims.push((part, size, proof.to_vec()));
        }
    }
    for position in 0..=proof.len() {
        let (before, after) = proof.split_at(position);
        let rest = after.get(1..).unwrap_or_default();
        let wrong = [Hash::ZERO];
        for changed in [[before, &wrong, after], [before, &wrong, rest], [before, &[], rest]] {
            claims.push((part, size, changed.concat()));
        }
    }
    claims
}

#[test]
fn roots_and_inclusion_proofs_agree_with_another_implementation() {
    let log = Stored::of(SIZE);
    for (index, size) in pairs() {
        let root = log.root_at(size).unwrap();
        assert_eq!(theirs(root), tlog_tiles::tree_hash(size, &log).unwrap(), "size {size}");
        let proof = log.prove_inclusion(index, size).ok();
        assert_eq!(proof.as_deref().map(their_proof), tlog_tiles::prove_record(size, index, &log).ok());
        let Some(proof) = proof else { continue };
        let leaf = log_tree::leaf_hash(&index.to_le_bytes());
        assert!(log_tree::is_included(leaf, index, size, root, &proof));
        for (index, size, proof) in near(index, size, &proof) {
            let expected =
                tlog_tiles::check_record(&their_proof(&proof), size, theirs(root), index, theirs(leaf));
            assert_eq!(
                log_tree::is_included(leaf, index, size, root, &proof),
                expected.is_ok(),
                "{index} of {size}"
            );
        }
    }
}

#[test]
fn consistency_proofs_agree_with_another_implementation() {
    let log = Stored::of(SIZE);
    for (old_size, size) in pairs() {
        let proof = log.prove_consistency(old_size, size).ok();
        assert_eq!(proof.as_deref().map(their_proof), tlog_tiles::prove_tree(size, old_size, &log).ok());
        let Some(proof) = proof else { continue };
        let old_root = log.root_at(old_size).unwrap();
        let root = log.root_at(size).unwrap();
        assert!(log_tree::is_consistent(old_size, old_root, size, root, &proof));
        assert!(!log_tree::is_consistent(old_size, Hash::ZERO, size, root, &proof));
        assert!(!log_tree::is_consistent(old_size, old_root, size, Hash::ZERO, &proof));
        for (old_size, size, proof) in near(old_size, size, &proof) {
            let expected =
                tlog_tiles::check_tree(&their_proof(&proof), size, theirs(root), old_size, theirs(old_root));
            let found = log_tree::is_consistent(old_size, old_root, size, root, &proof);
            assert_eq!(found, expected.is_ok(), "{old_size} to {size}");
        }
    }
}

#[test]
fn the_largest_numbers_are_refused_without_overflow() {
    let proof = [Hash::ZERO; 64];
    for part in [0, 1, 1 << 63, u64::MAX] {
        assert!(!log_tree::is_included(Hash::ZERO, part, u64::MAX, Hash::ZERO, &proof));
        assert!(!log_tree::is_consistent(part, Hash::ZERO, u64::MAX, Hash::ZERO, &[]));
    }
}

#[test]
fn a_read_that_fails_is_not_damage() {
    struct Failing(Unavailable);
    impl Subtrees for Failing {
        fn subtree(&self, _: u8, _: u64) -> Result<Hash, Unavailable> {
            Err(self.0.clone())
        }
    }
    let failed = Unavailable::ReadFailed("too many open files".into());
    assert_eq!(Failing(failed.clone()).prove_inclusion(0, 2), Err(failed));
    assert!(matches!(Failing(Unavailable::Entry(1)).prove_inclusion(0, 2), Err(Unavailable::Damaged(_))));
}
