//! The format and its rules, tested through the public interface.

mod bundles;
mod conformance;
mod encoding;
mod exports;
mod growth;
mod map;
mod matching;
mod random_histories;
mod replay;
mod rules;
mod signatures;
mod support;
mod vectors;

/// The same bytes for the same seed, on every machine.
fn seeded_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}
