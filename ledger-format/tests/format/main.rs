//! The format and its rules, tested through the public interface.

mod bundles;
mod conformance;
mod crafted;
mod encoding;
mod exports;
mod forging;
mod growth;
mod log_proofs;
mod map;
mod matching;
mod purity;
mod random_histories;
mod rules;
mod signatures;
mod signers;
mod sources;
mod specification;
mod support;
mod vectors;

use support::seeded_bytes;
