//! Running many scenarios on every core, and making sure that they were not empty.

use std::{
    collections::BTreeMap,
    fmt::Display,
    sync::atomic::{AtomicUsize, Ordering},
    thread,
};

use crate::{
    era::Era,
    explore::{Fault, Tally},
};

pub fn is_deep() -> bool {
    match std::env::var("LAZARET_EXHAUSTIVE").as_deref() {
        Ok("deep") => true,
        Ok("") | Err(_) => false,
        Ok(other) => panic!("LAZARET_EXHAUSTIVE is {other:?}; set it to deep, or leave it out"),
    }
}

/// The usual bound, or the deep one.
pub fn bound(usual: usize, deep: usize) -> usize {
    if is_deep() { deep } else { usual }
}

pub trait Scenario: Display + Sync {
    fn era(&self) -> Era;

    fn run(&self) -> Result<Tally, Fault>;
}

/// Runs `scenarios` and prints their counts. It fails with the shortest history that has a fault.
/// Each era must reach its number of `least_states`, in the order of [`Era::ALL`], and each of `cases` must be met.
pub fn survey(scenarios: &[impl Scenario], least_states: [usize; 3], cases: &[&str]) {
    let mut tallies = Vec::new();
    let mut faults = Vec::new();
    for (scenario, result) in run_all(scenarios) {
        match result {
            Ok(tally) => tallies.push((scenario, tally)),
            Err(fault) => faults.push((scenario, fault)),
        }
    }
    if let Some((scenario, fault)) = faults.iter().min_by_key(|(_, fault)| fault.history.len()) {
        let steps: String = fault.history.iter().map(|step| format!("\n  then {step}")).collect();
        panic!("{}, {scenario}:{steps}\n{}", scenario.era(), fault.problem);
    }

    let (mut taken, mut met) = (BTreeMap::new(), BTreeMap::new());
    println!("{:10}{:>8}{:>13}", "", "states", "transitions");
    for (scenario, tally) in &tallies {
        println!("{:10}{:8}{:13}  {scenario}", scenario.era(), tally.states, tally.transitions);
        assert!(tally.states > 1, "nothing could happen");
        tally.taken.iter().for_each(|(act, count)| *taken.entry(act.as_str()).or_insert(0) += count);
        tally.cases.iter().for_each(|(case, count)| *met.entry(case.as_str()).or_insert(0) += count);
    }
    met.iter().for_each(|(case, count)| println!("{count:18}  {case}"));
    for (era, least) in Era::ALL.into_iter().zip(least_states) {
        let own = || tallies.iter().filter(|(scenario, _)| scenario.era() == era).map(|(_, tally)| tally);
        let states: usize = own().map(|tally| tally.states).sum();
        let transitions: usize = own().map(|tally| tally.transitions).sum();
        println!("{era:10}{states:8}{transitions:13}  in all, from {} scenarios", own().count());
        assert!(states >= least, "{era} has {states} states, and had at least {least}");
    }
    taken.retain(|_, count| *count == 0);
    assert!(taken.is_empty(), "the rules never took these acts: {:?}", taken.keys());
    cases.iter().for_each(|case| assert!(met.contains_key(case), "this case was never met: {case}"));
}

fn run_all<S: Scenario>(scenarios: &[S]) -> Vec<(&S, Result<Tally, Fault>)> {
    let next = AtomicUsize::new(0);
    let work = || {
        let positions = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let run = |position: usize| Some((position, scenarios.get(position)?.run()));
        Vec::from_iter(positions.map_while(run))
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let results = thread::scope(|scope| {
        let workers = Vec::from_iter((0..cores).map(|_| scope.spawn(work)));
        BTreeMap::from_iter(workers.into_iter().flat_map(|worker| worker.join().unwrap()))
    });
    scenarios.iter().zip(results.into_values()).collect()
}
