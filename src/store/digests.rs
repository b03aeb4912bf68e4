//! The keyed BLAKE3 hashes of many short inputs, side by side. The library does that only within one long input.

use blake3::{
    BLOCK_LEN, CHUNK_LEN, IncrementCounter,
    platform::{Platform, le_bytes_from_words_32, words_from_le_bytes_32},
};
use lazaret_format::Hash;

// BLAKE3's flags, from section 2.2 of its specification.
pub(super) const CHUNK_START: u8 = 1;
pub(super) const CHUNK_END: u8 = 2;
pub(super) const ROOT: u8 = 8;
pub(super) const KEYED: u8 = 16;

/// Gives what [`blake3::keyed_hash`] does for each of `inputs`.
pub(super) fn hash_each(key: &[u8; 32], inputs: &[&[u8]]) -> Vec<Hash> {
    let blocks_before_last = |input: &[u8]| input.len().saturating_sub(1) / BLOCK_LEN;
    let mut hashes = Vec::with_capacity(inputs.len());
    for alike in inputs.chunk_by(|left, right| blocks_before_last(left) == blocks_before_last(right)) {
        macro_rules! by_blocks {
            ($($count:literal)*) => {
                match blocks_before_last(alike[0]) {
                    $($count if alike.len() > 1 => hash_alike::<{ $count * BLOCK_LEN }>(key, alike, &mut hashes),)*
                    _ => hashes.extend(alike.iter().map(|input| Hash(blake3::keyed_hash(key, input).into()))),
                }
            };
        }
        by_blocks!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    }
    hashes
}

/// Each of `inputs` has `START` bytes, and then one last block that may be short.
fn hash_alike<const START: usize>(key: &[u8; 32], inputs: &[&[u8]], hashes: &mut Vec<Hash>) {
    const { assert!(START + BLOCK_LEN <= CHUNK_LEN) };
    let (platform, key) = (Platform::detect(), words_from_le_bytes_32(key));
    let starts = Vec::from_iter(inputs.iter().map(|input| &input.as_chunks::<START>().0[0]));
    let mut states = vec![[0; 32]; inputs.len()];
    platform.hash_many(
        &starts,
        &key,
        0,
        IncrementCounter::No,
        KEYED,
        CHUNK_START,
        0,
        states.as_flattened_mut(),
    );
    hashes.extend(inputs.iter().zip(states).map(|(input, state)| {
        let (mut state, mut block, end) = (words_from_le_bytes_32(&state), [0; BLOCK_LEN], &input[START..]);
        block[..end.len()].copy_from_slice(end);
        platform.compress_in_place(&mut state, &block, end.len() as u8, 0, KEYED | CHUNK_END | ROOT);
        Hash(le_bytes_from_words_32(&state))
    }));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inputs_of_every_length_hash_as_they_do_one_by_one() {
        let mut dice = fastrand::Rng::with_seed(1);
        let bytes = Vec::from_iter((0..3 * CHUNK_LEN).map(|_| dice.u8(..)));
        let mut inputs =
            Vec::from_iter((0..2 * CHUNK_LEN).map(|length| &bytes[dice.usize(..CHUNK_LEN)..][..length]));
        // Each length is hashed among many like it, and then among few.
        for run in [inputs.len(), 200, 3] {
            let expected = inputs.iter().map(|input| Hash(blake3::keyed_hash(&[7; 32], input).into()));
            let found = inputs.chunks(run).flat_map(|some| hash_each(&[7; 32], some));
            assert!(found.eq(expected));
            inputs.chunks_mut(100).for_each(|some| dice.shuffle(some));
        }
    }
}
