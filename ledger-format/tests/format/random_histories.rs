//! The rules, the verifier and bundles against the naive model.

use std::collections::BTreeMap;

use lazaret_format::*;

use crate::{seeded_bytes, support::histories::play};

/// What an entry does that format 1 cannot, if anything.
fn novelty(entry: &Entry) -> Option<&'static str> {
    Some(match entry.body() {
        Body::Issued(_) if entry.body().format() == Format::Two => "range",
        Body::Violation { .. } if !entry.classes().is_empty() => "violation through a class",
        Body::Excepted { .. } => "exception",
        Body::ExceptionEnded { .. } => "ended exception",
        Body::Proposed { change: Change::PolicyWithSettings { .. }, .. } => "mandate",
        Body::Corrected { correction, .. } => match correction {
            Correction::EndExtension { .. } => "ended extension",
            Correction::EndLingering { .. } => "ended lingering",
            Correction::Declassify { .. } => "declassification",
            Correction::AnnulSupersession { .. } => "annulment",
            Correction::Sweep(_) => "sweep",
            Correction::Snapshot(_) => "snapshot",
            _ => "snapshot of a listing",
        },
        _ => return None,
    })
}

fn assert_agreement(seeds: std::ops::Range<u64>) {
    let (mut releases, mut novelties) = (BTreeMap::new(), BTreeMap::new());
    for seed in seeds {
        println!("seed {seed}");
        let (world, released) = play(&seeded_bytes(seed, 650));
        released.into_iter().for_each(|template| *releases.entry(template).or_insert(0) += 1);
        world.kept.0.iter().filter_map(novelty).for_each(|name| *novelties.entry(name).or_insert(0) += 1);
    }
    println!("{releases:?} {novelties:?}");
    // Histories in which nothing happens would agree trivially.
    assert!(releases.len() == 6 && releases.values().all(|&count| count >= 5));
    assert!(novelties.len() == 12 && novelties["range"] >= 50 && novelties["exception"] >= 50);
}

#[test]
fn random_histories_agree_with_the_naive_model() {
    assert_agreement(0..180);
}

#[test]
#[ignore = "takes about a minute"]
fn many_more_random_histories_agree_with_the_naive_model() {
    assert_agreement(180..1_500);
}
