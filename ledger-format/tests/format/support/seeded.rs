//! Inputs that are made from a seed.

use lazaret_format::Key;

/// The same bytes for the same seed, on every machine.
pub fn seeded_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// Keys that share prefixes of every length with each other, as real ones almost never do.
pub fn clustered_keys(seed: u64, count: usize) -> Vec<Key> {
    let mut keys = vec![Key([[0; 32], [0xff; 32], [0x5a; 32]][seed as usize % 3])];
    for choice in seeded_bytes(seed, 3 * count).chunks(3) {
        let mut key = keys[usize::from(choice[0]) % keys.len()];
        let bit = usize::from(choice[1]) % [8, 16, 24, 48, 256][usize::from(choice[2]) % 5];
        key.0[bit / 8] ^= 0x80 >> (bit % 8);
        keys.push(key);
    }
    keys
}
