//! Honest steps of several statements. Each gives `None` where the rules refuse it.

use lazaret_format::*;

use crate::{support::*, wish::Wish};

/// Takes `step` while the node's clock reads `clock`.
pub fn at<T>(world: &mut World, clock: Timestamp, step: impl FnOnce(&mut World) -> T) -> T {
    let now = std::mem::replace(&mut world.now, clock);
    let result = step(world);
    world.now = now;
    result
}

pub fn say(world: &mut World, who: &str, body: Body) -> Option<()> {
    world.submit(world.sign(who, body)).ok().map(drop)
}

pub fn amend(world: &mut World, change: Change) -> Option<()> {
    let proposal = world.submit(world.sign(GOVERNORS[0], world.proposal(change.clone()))).ok()?;
    let proposal = proposal.citation().digest;
    for governor in GOVERNORS {
        say(world, governor, Body::ProposalApproved { proposal })?;
    }
    // The ledger's time may be far ahead of the clock, and the delay has to pass on both.
    let ripe = world.ledger_time().plus(AMENDMENT_DELAY);
    world.wait(AMENDMENT_DELAY);
    let enactment = world.sign(GOVERNORS[0], change.enactment(proposal));
    at(world, ripe, |world| world.submit(enactment)).ok().map(drop)
}

pub fn upgrade(world: &mut World) -> Option<()> {
    amend(world, world.changed_policy(ask_for_format_2))?;
    say(world, "node", Body::Upgraded)
}

pub fn correct(world: &mut World, correction: Correction) -> Option<()> {
    amend(world, Change::Correction(correction))
}

pub fn change_procedure(world: &mut World, quarantine: Citation, template: Hash) -> Option<()> {
    amend(world, Change::Procedure(ProcedureChange { quarantine, template }))
}

/// The node attempts `wish`, and it succeeds.
pub fn obtain(world: &mut World, quarantine: Citation, wish: &Wish) -> Option<()> {
    let attempt = world.submit(world.sign(&world.node, wish.attempt(quarantine))).ok()?;
    attempt.finding()?.missing.is_empty().then_some(())
}

/// Two approve `wish`, and it is granted.
pub fn agree(world: &mut World, quarantine: Citation, wish: &Wish) -> Option<()> {
    for approver in GOVERNORS {
        say(world, approver, wish.approval(world, quarantine))?;
    }
    obtain(world, quarantine, wish)
}

pub fn end_exception(world: &World, quarantine: Citation) -> Option<Body> {
    let granted = world.state(quarantine).exceptions.iter().find(|each| each.ended.is_none())?.granted;
    Some(exception_ended(quarantine, granted))
}

/// The entries from the index `first` on.
pub fn since(world: &World, first: u64) -> &[Entry] {
    &world.kept.0[first as usize..]
}

/// The last entry whose body passes `test`.
pub fn latest(world: &World, test: impl Fn(&Body) -> bool) -> Option<&Entry> {
    world.kept.0.iter().rfind(|entry| test(entry.body()))
}

pub fn latest_quarantine(world: &World) -> Option<Citation> {
    latest(world, |body| matches!(body, Body::Issued(_))).map(|entry| entry.citation())
}

/// The indexes of the quarantines that refuse `request` by `clock`.
pub fn holders(world: &World, request: &Request, clock: Timestamp) -> Vec<u64> {
    holding(world, world.size(), request, clock).unwrap().iter().map(|id| id.index()).collect()
}

/// A file's two digests, or else the subject itself.
pub fn halves(subject: &Subject) -> Vec<Subject> {
    match *subject {
        Subject::File { sha256, blake3 } => vec![
            Subject::Digest { algorithm: Algorithm::Sha256, digest: sha256 },
            Subject::Digest { algorithm: Algorithm::Blake3, digest: blake3 },
        ],
        _ => vec![subject.clone()],
    }
}

/// The name of a file with the SHA-256 digest of one content, and the BLAKE3 digest of another.
pub fn false_pair(first: &str, second: &str) -> String {
    let half = |content, position: usize| halves(&subject(&file(content))).swap_remove(position);
    format!("{}+{}", half(first, 0), half(second, 1))
}
