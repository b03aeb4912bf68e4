//! Playing many seeds.

use std::{
    panic::catch_unwind,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Instant,
};

use parking_lot::Mutex;

use super::{
    chance::{Counts, Fault},
    run::Run,
};

/// Each of these found a bug, which is named beside it.
const KEPT: &[(u64, &str)] = &[
    (29, "a flipped bit in an entry's index kept a node from starting"),
    (230, "a lost write in the spool hid the refusals that came after it"),
    (503, "a follower's repair made its head fresh again, after a clock was set back"),
    (720, "so did a replica's"),
    (1547, "a refusal was recorded twice, after a failed write that could not be cut off"),
    (1562, "so was another"),
];
const FAULTS_BY_DEFAULT: u64 = 2_500;
const FAILURES_SHOWN_MAX: usize = 10;

fn number_in(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a whole number")))
}

/// Plays the seeds from `first` on, on every core, until so many `faults` have struck.
fn play_until(first: u64, faults: u64) -> Counts {
    let (next, total, failures) =
        (AtomicU64::new(first), Mutex::new(Counts::default()), Mutex::new(Vec::new()));
    let started = Instant::now();
    let play = || {
        while total.lock().all_faults() < faults && failures.lock().len() < FAILURES_SHOWN_MAX {
            let seed = next.fetch_add(1, Relaxed);
            match catch_unwind(|| Run::play(seed, false)).unwrap_or_else(|_| Err("it panicked".into())) {
                Ok((counts, _)) => total.lock().add(&counts),
                Err(complaint) => failures.lock().push(format!("LAZARET_SEED={seed}: {complaint}")),
            }
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().map_or(1, usize::from)).for_each(|_| drop(scope.spawn(play)))
    });
    let (total, failures, runs) = (total.into_inner(), failures.into_inner(), next.into_inner() - first);
    println!("{} faults in {runs} runs and {:.0?}: {total:#?}", total.all_faults(), started.elapsed());
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
    total
}

#[test]
fn every_guarantee_holds_under_faults() {
    if let Some(seed) = number_in("LAZARET_SEED") {
        Run::play(seed, true).unwrap();
        return;
    }
    let first = number_in("LAZARET_FIRST_SEED").unwrap_or(0);
    let counts = play_until(first, number_in("LAZARET_SIMULATE").unwrap_or(FAULTS_BY_DEFAULT));
    assert_eq!(counts.faults.len(), Fault::RATES.len(), "a kind of fault never struck");
    let outcomes =
        ["acknowledged", "not written", "allowed", "allowed by an old head", "quarantined", "stale-head"];
    for outcome in outcomes.into_iter().chain(["upgraded", "restored writer caught"]) {
        assert!(counts.outcomes.contains_key(outcome), "no run came to this: {outcome}");
    }
}

#[test]
fn the_same_seed_gives_the_same_trace() {
    let [first, again, other] = [0, 0, 1].map(|seed| Run::play(seed, false).unwrap());
    assert_eq!(first, again);
    assert_ne!(first.1, other.1);
}

#[test]
fn the_seeds_that_found_bugs_pass() {
    for (seed, bug) in KEPT {
        assert_eq!(Run::play(*seed, false).map(drop), Ok(()), "seed {seed}: {bug}");
    }
}
