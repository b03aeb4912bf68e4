//! All that a remedy must bring back, as those who use the ledger would see it.

use std::sync::LazyLock;

use lazaret_format::*;

use super::estate::*;
use crate::{explore::Tally, scene::*, steps::*, support::*, wish::Wish};

pub const REJECTION: &str = "a moderator's rejection stays";
pub const RELEASE: &str = "a release that its procedure allowed stays";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Aspect {
    Decision,
    /// Whether an honest quarantine still ends by its own procedure.
    Release,
    Class,
    Replacement,
    Superseding,
}

struct Questions {
    requests: Vec<Request>,
    /// Each has one key.
    names: Vec<Subject>,
    supersessions: Vec<(Subject, Subject)>,
}

static QUESTIONS: LazyLock<Questions> = LazyLock::new(|| {
    let [first, second, third] = ["first", "second", "third"].map(|content| subject(&file(content)));
    let mut names = [&first, &second, &third].map(halves).concat();
    names.extend([PACKAGE, CLEAN].map(subject));
    let others = [TOOL, FIXED_TOOL, COOLING, SUBMITTED, ANOTHER_ITEM].map(subject);
    let installs = names.iter().chain(&others).map(|name| Request::to("install", name.clone()));
    let requests =
        installs.chain([request("execute", PACKAGE), request("read", "id:any/thing").actor("legal")]);
    Questions {
        requests: requests.map(|request| request.build().unwrap()).collect(),
        supersessions: vec![(first.clone(), second), (third, first), (subject(CLEAN), subject(PACKAGE))],
        names,
    }
});

#[derive(Clone)]
pub struct View {
    /// For each request, the indexes of the quarantines that hold it, apart from rejected ones.
    holders: Vec<Vec<u64>>,
    others: Vec<(Aspect, String)>,
}

impl View {
    pub fn of(world: &World, estate: &Estate) -> Self {
        // An honest quiet period has passed by then, and an extension has not.
        let clock = estate.world.now.plus(30 * DAY);
        let unrejected = |request| {
            let mut held_by = holders(world, request, clock);
            held_by.retain(|index| world.state(since(world, *index)[0].citation()).rejected.is_none());
            held_by
        };
        let mut others = vec![(Aspect::Release, release(world, estate))];
        for name in &QUESTIONS.names {
            let lineage = world.lineage(&name.keys().next().unwrap()).unwrap();
            let hops =
                Vec::from_iter(replacements(world, name).unwrap().iter().map(|(_, new)| new.to_string()));
            others.push((Aspect::Class, format!("{name} has the classes {:?}", lineage.classes())));
            others.push((Aspect::Replacement, format!("{name} has the replacements {hops:?}")));
        }
        others.extend(
            QUESTIONS.supersessions.iter().map(|pair| (Aspect::Superseding, superseding(world, pair))),
        );
        Self { holders: QUESTIONS.requests.iter().map(unrejected).collect(), others }
    }

    /// Itself, after the two things in `harmed` that no governor is promised to undo. The third is a fork.
    pub fn allowing_for(&self, harmed: &World, estate: &Estate, tally: &mut Tally) -> Self {
        let mut view = self.clone();
        for quarantine in [estate.cooling, estate.intake] {
            let state = harmed.state(quarantine);
            if state.lifted.is_some() || state.rejected.is_some() {
                tally.note(if state.lifted.is_some() { RELEASE } else { REJECTION });
                view.holders
                    .iter_mut()
                    .for_each(|held_by| held_by.retain(|index| *index != quarantine.index));
            }
        }
        view
    }

    pub fn differences(&self, found: &Self) -> Vec<(Aspect, String)> {
        let mut differences = Vec::new();
        for (request, (was, is)) in QUESTIONS.requests.iter().zip(self.holders.iter().zip(&found.holders)) {
            if was != is {
                let words = format!("{} is held by the entries {is:?}, and not {was:?}", in_words(request));
                differences.push((Aspect::Decision, words));
            }
        }
        for ((aspect, was), (_, is)) in self.others.iter().zip(&found.others) {
            if was != is {
                differences.push((*aspect, format!("{is}; before, {was}")));
            }
        }
        differences
    }
}

fn release(world: &World, estate: &Estate) -> String {
    let is_lifted = agree(&mut world.clone(), estate.package, &Wish::LIFT).is_some();
    format!("two approvals {} the quarantine on a package", if is_lifted { "lift" } else { "do not lift" })
}

fn superseding(world: &World, (old, new): &(Subject, Subject)) -> String {
    let (seen, remedies, note) = (world.size(), Vec::new(), String::new());
    let body = Body::Superseded(Supersession { old: old.clone(), new: new.clone(), seen, remedies, note });
    let is_taken = say(&mut world.clone(), "platform", body).is_some();
    format!("{new} {} replace {old}", if is_taken { "can" } else { "cannot" })
}
