//! Who has agreed to what, read from the entries alone. It asks nothing of the rules or of their state.

use std::collections::BTreeSet;

use lazaret_format::*;
use serde::Serialize;

use crate::{scene::*, steps::since, support::*, wish::Wish};

pub struct Oracle {
    pub scene: Scene,
    pub start: u64,
    template: &'static str,
    authorities: [(PublicKey, &'static str); 4],
}

#[derive(Default, Serialize)]
pub struct Memory {
    approvals: BTreeSet<(Goal, &'static str)>,
    /// Who recorded the replacement since the last violation, and who has verified it since.
    recorder: Option<&'static str>,
    verifiers: BTreeSet<&'static str>,
    /// Those whose verification no exception has used, and no widening has overtaken.
    unspent_verifiers: BTreeSet<&'static str>,
    /// The releases, and the exceptions that have not ended.
    pub granted: Vec<Goal>,
}

impl Oracle {
    pub fn new(scene: Scene, template: &'static str, start: u64) -> Self {
        let keys = ["security", "security-spare", "platform", "legal"];
        let authorities = keys.map(|name| (public(name), name.trim_end_matches("-spare")));
        Self { scene, start, template, authorities }
    }

    /// It fails at a release or an exception that two had not agreed to.
    pub fn read(&self, world: &World) -> Result<Memory, String> {
        let mut memory = Memory::default();
        for entry in since(world, self.start) {
            let author = self.authorities.iter().find(|(key, _)| key == entry.statement().author());
            let author = author.map(|(_, name)| *name);
            match entry.body() {
                body @ (Body::Approved { .. } | Body::ExceptionApproved { .. }) => {
                    memory.approvals.extend(author.map(|author| (self.goal_of(body), author)))
                }
                Body::Superseded(_) => memory.record(author),
                Body::EvidenceAdded { .. } => {
                    memory.verifiers.extend(author);
                    memory.unspent_verifiers.extend(author);
                }
                Body::Violation { subject, .. } => self.suffer(&mut memory, subject),
                Body::Widened { .. } => {
                    memory.approvals.clear();
                    memory.unspent_verifiers.clear();
                }
                body @ (Body::Released(_) | Body::Excepted { .. }) => {
                    let goal = self.goal_of(body);
                    if !self.is_agreed(&memory, goal, entry.format()) {
                        return Err(format!("entry {} grants {} without two", entry.index(), goal.words()));
                    }
                    memory.spend(goal);
                    memory.granted.push(goal);
                }
                Body::ExceptionEnded { exception, .. } => {
                    let goal = self.goal_of(since(world, exception.index)[0].body());
                    memory.spend(goal);
                    if let Some(position) = memory.granted.iter().position(|granted| *granted == goal) {
                        memory.granted.remove(position);
                    }
                }
                _ => {}
            }
        }
        Ok(memory)
    }

    /// Whether `goal` may free `request`.
    pub fn frees(&self, goal: Goal, request: &Request) -> bool {
        match goal {
            Goal::Lift => true,
            Goal::Narrow => request.action() != "install",
            Goal::FreeOld => request.subjects()[0] == self.scene.old,
            Goal::FreeNew => request.subjects()[0] == self.scene.new,
            Goal::FreeActor => request.actor() == Some("builder"),
        }
    }

    fn goal_of(&self, body: &Body) -> Goal {
        let wish = Wish::of(body);
        Goal::ALL.into_iter().find(|goal| wish == Some(self.scene.wish(*goal))).unwrap()
    }

    fn suffer(&self, memory: &mut Memory, subject: &Subject) {
        let is_old = *subject == self.scene.old;
        let spared = if is_old { Goal::FreeNew } else { Goal::FreeOld };
        memory.granted.retain(|goal| !goal.is_exception() || *goal == spared);
        if is_old || self.scene.held == WHOLE {
            memory.approvals.retain(|(goal, _)| *goal == spared);
            memory.record(None);
        } else {
            memory.spend(Goal::FreeNew);
        }
    }

    fn is_agreed(&self, memory: &Memory, goal: Goal, format: Format) -> bool {
        let has_approved = |name| memory.approvals.contains(&(goal, name));
        let by_two = memory.approvals.iter().filter(|(approved, _)| *approved == goal).count() >= 2;
        let is_verified = |verifiers: &BTreeSet<&str>| {
            memory.recorder.is_some_and(|recorder| verifiers.iter().any(|verifier| *verifier != recorder))
        };
        let remedied = match goal {
            Goal::FreeNew => is_verified(&memory.unspent_verifiers),
            Goal::FreeOld | Goal::FreeActor => false,
            // In format 2, one replaced version does not release the others.
            _ => is_verified(&memory.verifiers) && (format == Format::One || self.scene.held != WHOLE),
        };
        match self.template {
            "two-person" => by_two,
            "federated" => by_two && has_approved("legal"),
            "remediated" => remedied,
            "both" => by_two && remedied,
            "one-of" => by_two || remedied,
            other => panic!("the oracle does not know the template {other}"),
        }
    }
}

impl Memory {
    fn record(&mut self, recorder: Option<&'static str>) {
        self.recorder = recorder;
        self.verifiers.clear();
        self.unspent_verifiers.clear();
    }

    /// A narrowing changes the scope that every other approval was for.
    fn spend(&mut self, goal: Goal) {
        self.approvals.retain(|(approved, _)| goal.is_exception() && *approved != goal);
        self.unspent_verifiers.clear();
    }
}
