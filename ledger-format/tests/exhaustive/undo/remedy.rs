//! The governors' one procedure. It is the same in both formats, and passes over a step that the rules refuse.
//!
//! It goes by the culprit's entries, and by the ledger as it was before them.

use std::collections::BTreeSet;

use lazaret_format::*;

use super::harms::Culprit;
use crate::{steps::*, support::*, wish::Wish};

pub fn apply(world: &mut World, before: &World, culprit: Culprit, upgrades: bool) {
    let harm = since(world, before.size()).to_vec();
    revoke(world, culprit, upgrades);
    harm.iter().for_each(|entry| unmark(world, before, entry));
    // Newest first, so that no replacement that stands again closes a cycle. One that is refused waits for the others.
    let mut standing = Vec::from_iter(harm.iter().rev());
    for _ in &harm {
        standing.retain(|entry| !annul_supersession(world, before, entry));
    }
    lift_issued(world, before, &harm);
    issued(&before.kept.0).for_each(|quarantine| restore(world, &before.state(quarantine)));
    for quarantine in issued(&before.kept.0).chain(issued(&harm)) {
        end_lingering(world, quarantine);
    }
}

fn issued(entries: &[Entry]) -> impl Iterator<Item = Citation> {
    entries.iter().filter(|entry| entry.kind() == Kind::Issued).map(|entry| entry.citation())
}

fn revoke(world: &mut World, culprit: Culprit, upgrades: bool) {
    if culprit.has_node_key() {
        world.node = "next-node".into();
    }
    let change = world.changed_policy(|policy| {
        policy.nodes = [public(&world.node)].into();
        if culprit != Culprit::Node {
            policy.authorities.remove("security");
        }
        if upgrades {
            ask_for_format_2(policy);
        }
    });
    amend(world, change).expect("the governors can revoke a key");
    if upgrades {
        world.say(&world.node.clone(), Body::Upgraded);
    }
}

/// Takes away a class or a pair of digests.
fn unmark(world: &mut World, before: &World, entry: &Entry) {
    match entry.body() {
        Body::Classified { subject, class } => {
            // One digest of a file may have had the class by right.
            for subject in halves(subject) {
                if !subject.keys().any(|key| before.lineage(&key).unwrap().classes().contains(class)) {
                    correct(world, Correction::Declassify { subject, class: class.clone() });
                }
            }
        }
        Body::Issued(issuance) => {
            for subject in &issuance.subjects {
                if let Subject::File { sha256, blake3 } = *subject {
                    correct(world, Correction::AnnulPair { sha256, blake3 });
                }
            }
        }
        _ => {}
    }
}

/// Says whether nothing is left to annul.
fn annul_supersession(world: &mut World, before: &World, entry: &Entry) -> bool {
    let Body::Superseded(Supersession { old, .. }) = entry.body() else { return true };
    let annulment = Correction::AnnulSupersession { supersession: entry.citation() };
    if correct(world, annulment.clone()).is_some() {
        return true;
    }
    // The rules see a cycle if `old` has a digest of the replacement that would stand again.
    // Once an issuer has recorded that one again, the annulment brings nothing back, and is taken.
    before.replacement(old).unwrap().is_some_and(|(index, _)| {
        say(world, "platform", since(before, index)[0].body().clone());
        correct(world, annulment).is_some()
    })
}

fn lift_issued(world: &mut World, before: &World, harm: &[Entry]) {
    let issuances = harm.iter().filter(|entry| entry.kind() == Kind::Issued);
    let (seen, template) = (world.size(), world.template("two-person"));
    for key in BTreeSet::from_iter(issuances.map(|entry| *entry.statement().author())) {
        correct(
            world,
            Correction::Sweep(Sweep { key, first: before.size(), last: seen - 1, seen, template }),
        );
    }
    for quarantine in issued(harm) {
        grant(world, quarantine, &Wish::LIFT);
    }
}

/// Gives an honest quarantine its extension, scope, exceptions and procedure back.
fn restore(world: &mut World, was: &Quarantine) {
    let quarantine = was.citation();
    let is = world.state(quarantine);
    if is.extended_until != was.extended_until {
        correct(world, Correction::EndExtension { quarantine, seen: world.size() });
    }
    if is.scope != was.scope {
        grant(world, quarantine, &Wish::Release(Outcome::Narrow(was.scope.clone())));
    }
    for (then, now) in was.exceptions.iter().zip(&is.exceptions) {
        if now.ended != then.ended {
            grant(world, quarantine, &Wish::Exception(then.terms.clone()));
        }
    }
    if world.state(quarantine).template != was.template {
        change_procedure(world, quarantine, was.template);
    }
}

/// By two approvals, or else by time: in format 2 a quarantine can name every approver, so that none counts.
fn grant(world: &mut World, quarantine: Citation, wish: &Wish) {
    let two_person = world.template("two-person");
    if world.state(quarantine).template != two_person {
        change_procedure(world, quarantine, two_person);
    }
    if agree(world, quarantine, wish).is_none() {
        change_procedure(world, quarantine, world.template("at-once"));
        at(world, world.ledger_time(), |world| obtain(world, quarantine, wish));
    }
}

/// No honest quiet period here ends later than one that starts now.
fn end_lingering(world: &mut World, quarantine: Citation) {
    let lingering = world.state(quarantine).lingering;
    if lingering.iter().any(|(_, until)| *until > world.now.plus(QUIET_PERIOD)) {
        correct(world, Correction::EndLingering { quarantine, scopes: lingering.len() as u64 });
    }
}
