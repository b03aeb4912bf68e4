//! A breadth-first search of histories, so that the first fault found has the shortest.

use std::collections::{BTreeMap, HashSet, VecDeque};

use lazaret_format::Hash;

use crate::{act::Act, support::World};

/// What one search saw.
#[derive(Default)]
pub struct Tally {
    pub states: usize,
    /// The acts that the rules took, whether or not they led to a new state.
    pub transitions: usize,
    /// How often each act was taken. Hopeless ones are left out.
    pub taken: BTreeMap<String, usize>,
    /// How often the judge met each case that it names.
    pub cases: BTreeMap<String, usize>,
}

impl Tally {
    pub fn note(&mut self, case: impl Into<String>) {
        *self.cases.entry(case.into()).or_default() += 1;
    }
}

pub struct Fault {
    pub history: Vec<String>,
    pub problem: String,
}

pub trait Judge {
    /// States with one key are explored and judged once. With `None`, each history is a state of its own.
    fn key(&self, world: &World) -> Option<Hash>;

    fn check(&mut self, world: &World, history: &[&str], tally: &mut Tally) -> Result<(), String>;
}

/// Judges every state that at most `depth` of `acts` lead to. An act that leaves an entry owed is not counted,
/// so a release is one act, and yet every other act is tried in the middle of it.
pub fn explore(start: &World, acts: &[Act], depth: usize, judge: &mut dyn Judge) -> Result<Tally, Fault> {
    let hopeful = acts.iter().filter(|act| !act.is_hopeless);
    let taken = hopeful.map(|act| (act.words.clone(), 0)).collect();
    let mut search = Search { judge, seen: HashSet::new(), tally: Tally { taken, ..Tally::default() } };
    search.visit(start, &[])?;
    let mut level = VecDeque::from([(start.clone(), Vec::new())]);
    for left in (0..depth).rev() {
        let mut next_level = VecDeque::new();
        while let Some((world, history)) = level.pop_front() {
            for act in acts {
                let mut next = world.clone();
                if (act.play)(&mut next).is_none() {
                    continue;
                }
                search.count(act);
                let history = [&history[..], &[act.words.as_str()]].concat();
                if !search.visit(&next, &history)? {
                    continue;
                }
                if next.chain.owed().is_some() {
                    level.push_back((next, history));
                } else if left > 0 {
                    next_level.push_back((next, history));
                }
            }
        }
        level = next_level;
    }
    Ok(search.tally)
}

struct Search<'a> {
    judge: &'a mut dyn Judge,
    seen: HashSet<Hash>,
    tally: Tally,
}

impl Search<'_> {
    fn count(&mut self, act: &Act) {
        self.tally.transitions += 1;
        if let Some(taken) = self.tally.taken.get_mut(&act.words) {
            *taken += 1;
        }
    }

    /// Judges the state if it is new, and says whether it was.
    fn visit(&mut self, world: &World, history: &[&str]) -> Result<bool, Fault> {
        // Only the first of the owed entries can be read, so no key could tell two such states apart.
        if world.chain.owed().is_none() && self.judge.key(world).is_some_and(|key| !self.seen.insert(key)) {
            return Ok(false);
        }
        self.tally.states += 1;
        match self.judge.check(world, history, &mut self.tally) {
            Ok(()) => Ok(true),
            Err(problem) => {
                Err(Fault { history: history.iter().map(ToString::to_string).collect(), problem })
            }
        }
    }
}
