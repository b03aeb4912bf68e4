//! The rules, the verifier and bundles against the naive model.

use std::collections::BTreeMap;

use crate::{seeded_bytes, support::histories::play};

#[test]
fn random_histories_agree_with_the_naive_model() {
    let mut releases = BTreeMap::new();
    for seed in 0..150 {
        println!("seed {seed}");
        for template in play(&seeded_bytes(seed, 500)).1 {
            *releases.entry(template).or_insert(0) += 1;
        }
    }
    // Histories in which nothing is released would agree trivially.
    assert!(releases.len() == 6 && releases.values().all(|&count| count >= 5), "{releases:?}");
}
