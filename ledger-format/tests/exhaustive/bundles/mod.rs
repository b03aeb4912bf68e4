//! A bundle says what the whole chain says, and no bundle with a part left out allows what the chain refuses.
//!
//! A bundle holds entries and not states, so here no two histories are merged.

mod plots;
mod reader;
mod tampering;

use std::{collections::HashSet, fmt};

use lazaret_format::{internal::codec, *};

use self::{plots::Plot, reader::read, tampering::*};
use crate::{era::*, explore::*, scene::in_words, support::*, survey::*};

const FROM_A_SNAPSHOT: &str = "a lineage starts from a snapshot";
const FROM_A_LISTING: &str = "a listing starts from a snapshot";
const WHOLE_AFTER_ALL: &str = "a lineage with a snapshot is whole after all";
const QUARANTINE_LEFT_OUT: &str = "a change of procedure comes without its quarantine";
const EXCEPTED: &str = "an exception with an end frees the request";
const NO_ANSWER: &str = "a thinned bundle verifies, and has no answer";
const UNPROVEN: &str = "a thinned bundle does not match the signed state";
const UNSIGNED: &str = "a forged state is found to be unsigned";

struct Bundles {
    era: Era,
    plot: Plot,
    depth: usize,
}

impl fmt::Display for Bundles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "bundles over {:?} to depth {}", self.plot, self.depth)
    }
}

impl Scenario for Bundles {
    fn era(&self) -> Era {
        self.era
    }

    fn run(&self) -> Result<Tally, Fault> {
        let (world, acts, probes) = self.plot.set(self.era);
        explore(&world, &acts, self.depth, &mut SameAnswer { probes, tampered: HashSet::new() })
    }
}

struct SameAnswer {
    probes: Vec<Request>,
    /// The bundles that have been tampered with, apart from their heads and proofs.
    tampered: HashSet<Hash>,
}

impl Judge for SameAnswer {
    fn key(&self, _: &World) -> Option<Hash> {
        None
    }

    fn check(&mut self, world: &World, _: &[&str], tally: &mut Tally) -> Result<(), String> {
        for request in &self.probes {
            let about = |problem| format!("for {}, {problem}", in_words(request));
            let bundle = check_honest(world, request, tally).map_err(about)?;
            let keys = Vec::from_iter(bundle.lineages.iter().map(|lineage| lineage.key));
            let events = Vec::from_iter(bundle.events.iter().map(|event| Hash::of_content(event)));
            let is_new =
                self.tampered.insert(Hash::of_content(&codec::encode(&(&bundle.subjects, keys, events))));
            // Nothing could be gained where the chain allows for good.
            if is_new && verdicts(world, world, request).unwrap()[0] != Verdict::default() {
                check_thinned(world, request, &bundle, tally).map_err(about)?;
                check_forged(world, &bundle, tally).map_err(about)?;
            }
        }
        Ok(())
    }
}

/// By the clock of `world`, and at the end of time.
fn verdicts(history: &dyn History, world: &World, request: &Request) -> Result<[Verdict; 2], Unavailable> {
    let by = |clock| decide(history, world.size(), request, clock);
    Ok([by(world.now)?, by(Timestamp::MAX)?])
}

fn check_honest(world: &World, request: &Request, tally: &mut Tally) -> Result<Bundle, String> {
    let subject = &request.subjects()[0];
    let subjects = vec![subject.clone(), Subject::Action(request.action().into())];
    let bundle =
        Bundle::build(world, &world.head(), subjects).map_err(|error| format!("no bundle: {error}"))?;
    let proven = bundle.verify(world.chain.ledger()).map_err(|error| format!("the bundle fails: {error}"))?;
    let answers = |history| (verdicts(history, world, request), replacements(history, subject));
    let (by_bundle, by_chain) = (answers(proven.history()), answers(world));
    if by_bundle != by_chain {
        return Err(format!("the bundle says {by_bundle:?}, and the chain {by_chain:?}"));
    }
    tally.note("bundles that say what the chain does");
    note_cases(world, &proven, tally);
    if by_chain.0.is_ok_and(|[now, _]| now.holding.is_empty() && now.until.is_some()) {
        tally.note(EXCEPTED);
    }
    Ok(bundle)
}

fn note_cases(world: &World, proven: &Proven, tally: &mut Tally) {
    let history = proven.history();
    for entry in &world.kept.0 {
        match entry.body() {
            Body::Corrected { correction, .. } => {
                let Some((snapshot, listing)) = correction.snapshot() else { continue };
                let Ok(lineage) = history.lineage(&snapshot.key(listing).unwrap()) else { continue };
                tally.note(match (lineage.known_from(), listing) {
                    (0, _) => WHOLE_AFTER_ALL,
                    (_, None) => FROM_A_SNAPSHOT,
                    (_, Some(_)) => FROM_A_LISTING,
                });
            }
            Body::Enacted { procedure: Some(change), .. }
                if entry.format() == Format::One && history.event(change.quarantine.index).is_err() =>
            {
                tally.note(QUARANTINE_LEFT_OUT)
            }
            _ => {}
        }
    }
}

fn check_thinned(world: &World, request: &Request, bundle: &Bundle, tally: &mut Tally) -> Result<(), String> {
    let truth = verdicts(world, world, request).unwrap();
    for (words, thinned) in thinned(world, bundle) {
        tally.note("thinned bundles");
        match read(world, &thinned).map(|proven| verdicts(proven.history(), world, request)) {
            Err(problem) if problem.contains("does not match the signed state") => tally.note(UNPROVEN),
            Err(_) => {}
            Ok(Err(_)) => tally.note(NO_ANSWER),
            Ok(Ok(found)) if found.iter().zip(&truth).any(|(found, truth)| allows_more(found, truth)) => {
                return Err(format!("a bundle {words} says {found:?}, and the chain {truth:?}"));
            }
            Ok(Ok(_)) => {}
        }
    }
    Ok(())
}

fn allows_more(found: &Verdict, truth: &Verdict) -> bool {
    let end = |verdict: &Verdict| verdict.until.unwrap_or(Timestamp::MAX);
    found.holding.is_empty() && (!truth.holding.is_empty() || end(found) > end(truth))
}

fn check_forged(world: &World, bundle: &Bundle, tally: &mut Tally) -> Result<(), String> {
    for (words, forged) in with_forged_states(world, bundle) {
        tally.note("bundles with a forged state");
        match read(world, &forged) {
            Ok(_) => return Err(format!("a bundle verifies {words}")),
            Err(problem) if problem.contains("the governors did not sign") => tally.note(UNSIGNED),
            Err(_) => {}
        }
    }
    Ok(())
}

#[test]
fn a_bundle_never_allows_what_the_chain_refuses() {
    let scenarios = [
        (Era::Two, Plot::Ranges, bound(3, 4)),
        (Era::Two, Plot::Replacements, bound(3, 4)),
        (Era::Two, Plot::Classes, bound(2, 4)),
        (Era::Across, Plot::Procedures, bound(4, 5)),
        (Era::Across, Plot::Classes, bound(2, 3)),
        (Era::Across, Plot::Replacements, bound(2, 3)),
        (Era::One, Plot::Classes, bound(3, 5)),
        (Era::One, Plot::Replacements, bound(3, 5)),
        (Era::One, Plot::Procedures, 2),
    ];
    let scenarios = scenarios.map(|(era, plot, depth)| Bundles { era, plot, depth });
    let cases = [
        FROM_A_SNAPSHOT,
        FROM_A_LISTING,
        WHOLE_AFTER_ALL,
        QUARANTINE_LEFT_OUT,
        EXCEPTED,
        NO_ANSWER,
        UNPROVEN,
        UNSIGNED,
    ];
    survey(&scenarios, [45, 430, 170], &cases);
}
