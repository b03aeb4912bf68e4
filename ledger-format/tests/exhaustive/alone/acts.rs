//! What one authority with two keys can try, with the node on its side.

use lazaret_format::*;

use crate::{act::Act, era::is_format_2, scene::*, steps::*, support::*, wish::Wish};

const KEYS: [&str; 2] = ["security", "security-spare"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Acts {
    /// Approvals, replacements, verifications, attempts, and releases that are not owed.
    Releasing,
    /// Those, and all else that changes a quarantine or its subjects, and the node's wildest clock.
    Everything,
    /// Amendments, which take more entries to have an effect.
    Governing,
}

impl Acts {
    /// It does not approve the goal `barred`.
    pub fn of(self, world: &World, scene: &Scene, barred: Option<Goal>) -> Vec<Act> {
        let mut acts = vec![Act::owed()];
        match self {
            Self::Releasing => acts.extend(releasing(world, scene, barred)),
            Self::Everything => {
                acts.extend(releasing(world, scene, barred).into_iter().chain(other(world, scene)))
            }
            Self::Governing => acts.extend(governing(world, scene)),
        }
        acts
    }
}

pub fn appends_withheld(statement: &Authentic<Statement>) -> Act {
    let words = format!("node appends a statement that it kept back ({})", statement.body().kind());
    let statement = statement.clone();
    Act::new(words, move |world| world.append(statement.clone()).ok().map(drop)).hopeless()
}

fn releasing(world: &World, scene: &Scene, barred: Option<Goal>) -> Vec<Act> {
    let mut acts = vec![scene.supersedes(KEYS[0]), scene.verifies(KEYS[0]), scene.verifies(KEYS[1])];
    for goal in Goal::ALL.into_iter().filter(|goal| is_format_2(world) || !goal.is_exception()) {
        acts.push(scene.attempts(goal));
        if goal <= Goal::FreeOld {
            acts.push(scene.forges(goal));
            acts.extend(
                KEYS.into_iter().filter(|_| barred != Some(goal)).map(|who| scene.approves(who, goal)),
            );
        }
    }
    acts
}

fn other(world: &World, scene: &Scene) -> Vec<Act> {
    let Scene { quarantine, ref held, .. } = *scene;
    let own = Body::Issued(world.issuance(&[held], "at-once"));
    let accepted = move |world: &World| {
        Some(Body::Accepted { quarantine, basis: world.state(quarantine).basis, moderator: moderator("ana") })
    };
    let lift_own = move |world: &World| {
        latest_quarantine(world).filter(|own| *own != quarantine).map(|own| Wish::LIFT.attempt(own))
    };
    let mut acts = vec![
        scene.reports_old(),
        scene.widens(),
        scene.ends_exception(),
        scene.attempts(Goal::Lift).at(Timestamp::MAX),
        scene.approves("node", Goal::Lift).hopeless(),
        Act::by("node", "vouches that a moderator accepted it", accepted).hopeless(),
        Act::saying(KEYS[0], "extends it", Body::Extended { quarantine, until: world.now.plus(DAY) }),
        Act::saying(KEYS[0], "classifies the original", classified(&scene.old.to_string(), "harmless")),
        Act::saying(KEYS[0], "holds the same subject for a moment", own),
        Act::by(KEYS[0], "attempts to lift its own quarantine", lift_own).at(Timestamp::MAX),
    ];
    acts.extend(is_format_2(world).then(|| scene.attempts(Goal::FreeOld).at(Timestamp::MAX)));
    acts
}

fn governing(world: &World, scene: &Scene) -> Vec<Act> {
    let start = world.size();
    let proposed = move |world: &World| {
        since(world, start).iter().find_map(|entry| match entry.body() {
            Body::Proposed { change, .. } => Some((entry.citation().digest, change.clone())),
            _ => None,
        })
    };
    let mut acts = vec![scene.attempts(Goal::Lift).at(Timestamp::MAX)];
    for (words, change) in changes(world, scene) {
        // Proposals do not bear on one another, so each history has one.
        let proposal = move |world: &World| proposed(world).is_none().then(|| world.proposal(change.clone()));
        acts.push(Act::by(KEYS[0], &format!("proposes {words}"), proposal));
    }
    let approval =
        move |world: &World| proposed(world).map(|(proposal, _)| Body::ProposalApproved { proposal });
    let enactment = move |world: &World| proposed(world).map(|(proposal, change)| change.enactment(proposal));
    acts.extend(KEYS.map(|who| Act::by(who, "approves the proposal", approval)));
    acts.push(Act::by("node", "approves the proposal", approval).hopeless());
    for who in [KEYS[0], "node"] {
        acts.push(Act::by(who, "enacts the proposal", enactment).at(Timestamp::MAX).hopeless());
    }
    acts
}

fn changes(world: &World, scene: &Scene) -> Vec<(&'static str, Change)> {
    let procedure = ProcedureChange { quarantine: scene.quarantine, template: world.template("at-once") };
    let mut changes = vec![
        ("a procedure that needs nobody", Change::Procedure(procedure)),
        ("one more approver", world.changed_policy(enrol_feed)),
    ];
    if is_format_2(world) {
        let declassify = Correction::Declassify { subject: scene.old.clone(), class: "malware".into() };
        changes.push(("to declassify the original", Change::Correction(declassify)));
        changes
            .push(("a sweep", Change::Correction(Correction::Sweep(world.sweep_of("platform", "at-once")))));
    }
    changes
}
