//! The rules, the verifier and bundles against the naive model.

use std::collections::BTreeMap;

use lazaret_format::{Entry, Format, Kind};

use crate::{seeded_bytes, support::histories::play};

#[test]
fn random_histories_agree_with_the_naive_model() {
    let mut releases = BTreeMap::new();
    let mut ranges = 0;
    for seed in 0..150 {
        println!("seed {seed}");
        let (world, released) = play(&seeded_bytes(seed, 500));
        let is_range = |entry: &&Entry| entry.kind() == Kind::Issued && entry.body().format() == Format::Two;
        ranges += world.kept.0.iter().filter(is_range).count();
        for template in released {
            *releases.entry(template).or_insert(0) += 1;
        }
    }
    assert!(ranges >= 50, "{ranges}");
    // Histories in which nothing is released would agree trivially.
    assert!(releases.len() == 6 && releases.values().all(|&count| count >= 5), "{releases:?}");
}
