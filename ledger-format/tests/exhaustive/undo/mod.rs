//! Whatever one key does alone, the governors can undo in format 2. In format 1 they cannot.

mod estate;
mod harms;
mod remedy;
mod view;

use std::fmt;

use lazaret_format::*;

use self::{estate::Estate, harms::Culprit, view::*};
use crate::{era::*, explore::*, state_key::state_key, support::*, survey::*};

/// What stays wrong in format 1, and a history that shows it. Format 2 has a correction for each.
const LASTING_IN_FORMAT_1: [(Aspect, &[&str]); 6] = [
    (Aspect::Decision, &["security holds every install", "security extends the latest quarantine"]),
    (Aspect::Release, &["security extends the quarantine on a package"]),
    (Aspect::Class, &["security puts a clean package in a held class"]),
    (Aspect::Replacement, &["security replaces a held version"]),
    (Aspect::Superseding, &["security names two files' digests as one file"]),
    (
        Aspect::Decision,
        &[
            "node reports a clean package and holds it, by a clock at 3000-01-01T00:00:00.000Z",
            "node attempts to lift the latest quarantine, by a clock at 9999-12-31T23:59:59.999Z",
            "node appends what is owed",
        ],
    ),
];

struct Undo {
    /// Across the upgrade, the harm is done in format 1 and the remedy starts by upgrading.
    era: Era,
    culprit: Culprit,
    depth: usize,
}

impl fmt::Display for Undo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "harm by {:?} to depth {}", self.culprit, self.depth)
    }
}

impl Scenario for Undo {
    fn era(&self) -> Era {
        self.era
    }

    fn run(&self) -> Result<Tally, Fault> {
        let estate = Estate::found(self.era);
        let mut judge = Undone { scenario: self, before: View::of(&estate.world, &estate), estate: &estate };
        explore(&estate.world, &self.culprit.acts(&estate), self.depth, &mut judge)
    }
}

struct Undone<'a> {
    scenario: &'a Undo,
    estate: &'a Estate,
    before: View,
}

impl Judge for Undone<'_> {
    fn key(&self, world: &World) -> Option<Hash> {
        Some(state_key(world, self.estate.world.size(), &()))
    }

    fn check(&mut self, world: &World, history: &[&str], tally: &mut Tally) -> Result<(), String> {
        // No head can stand there.
        if world.chain.owed().is_some() {
            return Ok(());
        }
        let Undo { era, culprit, .. } = *self.scenario;
        let mut mended = world.clone();
        remedy::apply(&mut mended, &self.estate.world, culprit, era == Era::Across);
        let expected = self.before.allowing_for(world, self.estate, tally);
        let differences = expected.differences(&View::of(&mended, self.estate));
        match differences.first() {
            None => tally.note(format!("undone in {era}")),
            Some(_) if era == Era::One => tally.note("lasting in format 1"),
            Some((_, difference)) => return Err(format!("after the remedy, {difference}")),
        }
        for (aspect, known) in LASTING_IN_FORMAT_1 {
            if history == known && differences.iter().any(|(differing, _)| *differing == aspect) {
                tally.note(lasting(known));
            }
        }
        Ok(())
    }
}

fn lasting(history: &[&str]) -> String {
    format!("lasting in format 1: {}", history.join(", then "))
}

#[test]
fn the_governors_undo_what_one_key_did_in_format_2_and_not_in_format_1() {
    let mut scenarios = Vec::new();
    for era in [Era::Two, Era::Across, Era::One] {
        scenarios.push(Undo { era, culprit: Culprit::Authority, depth: bound(2, 3) });
        scenarios.push(Undo { era, culprit: Culprit::Marker, depth: bound(3, 5) });
        scenarios.push(Undo { era, culprit: Culprit::Node, depth: bound(3, 4) });
    }
    if is_deep() {
        scenarios.push(Undo { era: Era::Two, culprit: Culprit::Both, depth: 3 });
    }
    let lasting = LASTING_IN_FORMAT_1.map(|(_, history)| lasting(history));
    let cases = ["undone in format 1", "undone in format 2", "undone in upgraded", REJECTION, RELEASE];
    survey(&scenarios, [560, 620, 560], &Vec::from_iter(lasting.iter().map(String::as_str).chain(cases)));
}
