//! Whatever several authorities free, two of them agreed to exactly that, and nothing has voided it since.

mod oracle;

use std::{collections::HashSet, fmt};

use lazaret_format::*;

use self::oracle::Oracle;
use crate::{
    act::Act, era::*, explore::*, scene::*, state_key::state_key, steps::upgrade, support::*, survey::*,
};

#[derive(Clone, Copy)]
struct Together {
    era: Era,
    template: &'static str,
    /// A version or a whole package.
    target: Target,
    approvers: &'static [&'static str],
    /// What is attempted.
    goals: &'static [Goal],
    /// Those among the goals that some history must obtain.
    obtained: &'static [Goal],
    depth: usize,
}

impl fmt::Display for Together {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { template, target, goals, depth, .. } = self;
        write!(f, "{target:?} under {template}, for {goals:?} to depth {depth}")
    }
}

impl Together {
    fn set(&self) -> (World, Vec<Act>, Agreed) {
        let mut world = self.era.found(wider_policy());
        let scene = Scene::set(&mut world, self.target, self.template);
        let mut acts = vec![Act::owed(), scene.reports_old(), scene.widens()];
        for &goal in self.goals {
            acts.extend(self.approvers.iter().map(|who| scene.approves(who, goal)));
            acts.extend([scene.attempts(goal), scene.forges(goal)]);
        }
        if self.goals.iter().any(|goal| goal.is_exception()) {
            acts.extend([
                scene.ends_exception(),
                Act::saying("scanner", "reports the replacement", violation(NEXT)),
            ]);
        }
        if !matches!(self.template, "two-person" | "federated") {
            acts.extend([
                scene.supersedes("security"),
                scene.verifies("security-spare"),
                scene.verifies("legal"),
            ]);
        }
        if self.era == Era::Across {
            acts.push(Act::new("the governors upgrade the ledger", upgrade));
        }
        let probes = scene.probes(&world);
        let oracle = Oracle::new(scene, self.template, world.size());
        (world, acts, Agreed { oracle, probes })
    }
}

impl Scenario for Together {
    fn era(&self) -> Era {
        self.era
    }

    fn run(&self) -> Result<Tally, Fault> {
        let (world, acts, mut judge) = self.set();
        let tally = explore(&world, &acts, self.depth, &mut judge)?;
        match self.obtained.iter().find(|goal| !tally.cases.contains_key(goal.words())) {
            Some(goal) => {
                Err(Fault { history: Vec::new(), problem: format!("nobody obtained {}", goal.words()) })
            }
            None => Ok(tally),
        }
    }
}

struct Agreed {
    oracle: Oracle,
    probes: Vec<Request>,
}

impl Judge for Agreed {
    /// The oracle's memory is in it, so that a wrong release is not taken for a right one that was seen before.
    fn key(&self, world: &World) -> Option<Hash> {
        Some(state_key(world, self.oracle.start, &self.oracle.read(world)))
    }

    fn check(&mut self, world: &World, _: &[&str], tally: &mut Tally) -> Result<(), String> {
        let granted = self.oracle.read(world)?.granted;
        for request in self.probes.iter().filter(|request| !self.oracle.scene.holds(world, request)) {
            let goal = granted.iter().find(|goal| self.oracle.frees(**goal, request));
            tally.note(
                goal.ok_or_else(|| format!("nothing that stands frees: {}", in_words(request)))?.words(),
            );
        }
        Ok(())
    }
}

const QUORUM: Together = Together {
    era: Era::Two,
    template: "two-person",
    target: Target::Package,
    approvers: &["security", "security-spare", "legal"],
    goals: &[Goal::Lift, Goal::Narrow],
    obtained: &[Goal::Lift, Goal::Narrow],
    depth: 0,
};

const REMEDIATION: Together = Together {
    template: "remediated",
    approvers: &[],
    goals: &[Goal::Lift, Goal::FreeOld, Goal::FreeNew],
    obtained: &[Goal::FreeNew],
    ..QUORUM
};

fn scenarios() -> Vec<Together> {
    let depth = bound(4, 5);
    let (lift, excepting): (&[_], &[_]) = (&[Goal::Lift], &[Goal::Lift, Goal::FreeOld]);
    let (quorum, remediation) = (Together { depth, ..QUORUM }, Together { depth, ..REMEDIATION });
    let two = &["security", "legal"];
    let mut all = vec![
        Together { goals: excepting, obtained: excepting, ..quorum },
        Together { era: Era::Across, approvers: two, goals: excepting, obtained: excepting, ..quorum },
        Together { era: Era::One, ..quorum },
        Together { approvers: two, ..quorum },
        remediation,
        Together { era: Era::Across, obtained: &[Goal::Lift, Goal::FreeNew], ..remediation },
    ];
    for era in Era::ALL {
        let lifting = Together { era, target: Target::Version, goals: lift, obtained: lift, ..quorum };
        all.push(Together {
            template: "federated",
            approvers: &["security", "platform", "legal"],
            ..lifting
        });
        all.push(Together { template: "remediated", approvers: &[], ..lifting });
        all.push(Together { template: "one-of", approvers: two, ..lifting });
    }
    // Both parts take five acts.
    let both = Together { template: "both", target: Target::Version, approvers: two, ..QUORUM };
    all.push(Together { goals: lift, obtained: lift, depth: depth + 1, ..both });
    all
}

#[test]
fn whatever_is_freed_two_authorities_agreed_to() {
    survey(&scenarios(), [2_000, 6_200, 4_500], &[]);
}

/// Notes the key of every state that is judged.
struct Keys {
    agreed: Agreed,
    merges: bool,
    found: HashSet<Option<Hash>>,
}

impl Judge for Keys {
    fn key(&self, world: &World) -> Option<Hash> {
        self.agreed.key(world).filter(|_| self.merges)
    }

    fn check(&mut self, world: &World, _: &[&str], _: &mut Tally) -> Result<(), String> {
        self.found.insert(self.agreed.key(world));
        Ok(())
    }
}

#[test]
fn merging_states_loses_none_that_plain_enumeration_finds() {
    let goals = &[Goal::Lift, Goal::FreeNew];
    let scenario = Together { template: "one-of", approvers: &["legal"], goals, ..QUORUM };
    let [(merged, kept), (histories, found)] = [true, false].map(|merges| {
        let (world, acts, agreed) = scenario.set();
        let mut keys = Keys { agreed, merges, found: HashSet::new() };
        let tally = explore(&world, &acts, bound(3, 4), &mut keys).ok().unwrap();
        (tally.states, keys.found)
    });
    println!("{histories} histories make {merged} states");
    assert!(2 * merged < histories);
    assert!(kept == found, "merging keeps {} of {} states", kept.len(), found.len());
}
