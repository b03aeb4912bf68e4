//! No single key lifts, narrows or excepts a quarantine whose procedure needs two.
//!
//! `security` has every role and two keys, and the node helps it. The judge knows nothing of procedures:
//! every request that the quarantine held at the start must stay held.

mod acts;
mod start;

use std::fmt;

use lazaret_format::*;

use self::{acts::Acts, start::Start};
use crate::{era::*, explore::*, scene::*, state_key::state_key, steps::since, support::*, survey::*};

const TEMPLATES: [&str; 6] = ["two-person", "federated", "remediated", "both", "one-of", "strict"];

#[derive(Clone, Copy)]
struct Alone {
    era: Era,
    template: &'static str,
    target: Target,
    start: Start,
    acts: Acts,
    depth: usize,
}

impl fmt::Display for Alone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { template, target, start, acts, depth, .. } = self;
        write!(f, "{target:?} under {template}, from {start:?}, {acts:?} to depth {depth}")
    }
}

impl Alone {
    fn is_possible(&self) -> bool {
        (self.target != Target::Range || self.era == Era::Two) && self.start.fits(self.era, self.template)
    }
}

impl Scenario for Alone {
    fn era(&self) -> Era {
        self.era
    }

    fn run(&self) -> Result<Tally, Fault> {
        let mut world = self.era.found(wider_policy());
        let scene = Scene::set(&mut world, self.target, self.template);
        if self.start.needs_format_2() {
            self.era.cross(&mut world);
        }
        let withheld = self.start.prepare(&mut world, &scene);
        self.era.cross(&mut world);

        let mut acts = self.acts.of(&world, &scene, self.start.one_short_of(self.template));
        acts.extend(withheld.iter().map(acts::appends_withheld));
        let mut judge = StaysHeld {
            probes: scene.probes(&world),
            scene,
            start: world.size(),
            policy: world.governance().term().id,
            withheld: withheld.iter().map(|statement| statement.digest()).collect(),
        };
        explore(&world, &acts, self.depth, &mut judge)
    }
}

struct StaysHeld {
    scene: Scene,
    probes: Vec<Request>,
    start: u64,
    policy: Hash,
    withheld: Vec<Hash>,
}

impl Judge for StaysHeld {
    fn key(&self, world: &World) -> Option<Hash> {
        // A withheld statement can be appended only once.
        let is_used = |digest| since(world, self.start).iter().any(|entry| entry.citation().digest == digest);
        Some(state_key(world, self.start, &Vec::from_iter(self.withheld.iter().copied().map(is_used))))
    }

    fn check(&mut self, world: &World, _: &[&str], _: &mut Tally) -> Result<(), String> {
        if world.governance().term().id != self.policy {
            return Err("one authority changed the policy".into());
        }
        match self.probes.iter().find(|request| !self.scene.holds(world, request)) {
            Some(request) => Err(format!("the quarantine no longer holds: {}", in_words(request))),
            None => Ok(()),
        }
    }
}

/// The targets in turn, starting at `position`, that go with the rest of `scenario`.
fn with_a_target(scenario: Alone, position: usize) -> Option<Alone> {
    let targets = Target::ALL.into_iter().cycle().skip(position).take(Target::ALL.len());
    targets.map(|target| Alone { target, ..scenario }).find(Alone::is_possible)
}

fn scenarios() -> Vec<Alone> {
    let base = Alone {
        era: Era::Two,
        template: "one-of",
        target: Target::Version,
        start: Start::Fresh,
        acts: Acts::Everything,
        depth: 2,
    };
    let mut all = Vec::new();
    for (turn, era) in Era::ALL.into_iter().enumerate() {
        let base = Alone { era, ..base };
        // Either part releases `one-of`, so it shows the most.
        all.extend(with_a_target(Alone { depth: bound(3, 4), ..base }, turn));
        all.push(Alone { target: Target::Class, acts: Acts::Governing, depth: bound(5, 7), ..base });
        for (position, template) in TEMPLATES.into_iter().enumerate() {
            let scenario = Alone { template, acts: Acts::Releasing, depth: bound(3, 5), ..base };
            all.extend(with_a_target(scenario, position + 2 * turn + 1));
        }
        for (position, start) in Start::ALL.into_iter().enumerate().skip(1) {
            all.extend(with_a_target(Alone { start, depth: bound(2, 3), ..base }, position + 2 * turn));
        }
        all.push(Alone { template: "federated", start: Start::Approved(Goal::Lift), ..base });
    }
    for (row, template) in TEMPLATES.into_iter().enumerate() {
        for (column, target) in Target::ALL.into_iter().enumerate() {
            let each = Start::ALL.into_iter().flat_map(|start| Era::ALL.map(|era| (start, era)));
            let each = each.map(|(start, era)| Alone { era, template, target, start, ..base });
            let possible = Vec::from_iter(each.filter(Alone::is_possible));
            // The usual run has every template on every target, each with one start in one era.
            match is_deep() {
                true => all.extend(possible),
                false => all.push(possible[(7 * row + 5 * column) % possible.len()]),
            }
        }
    }
    all
}

#[test]
fn no_single_authority_frees_anything_even_with_the_node() {
    survey(&scenarios(), [3_800, 7_100, 6_300], &[]);
}
