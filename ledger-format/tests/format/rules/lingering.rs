//! A node dates a release far ahead, and the governors end what lingers.

use lazaret_format::*;

use super::snapshots::start_of;
use crate::support::*;

const YEAR_9000: Timestamp = Timestamp(221_845_392_000_000);
const OTHER: &str = "id:tool/a";

/// A quiet quarantine on two subjects, whose period the node has restarted in the year 9000 and sat out.
fn dated_far_ahead() -> (World, Citation) {
    let mut world = World::upgraded();
    let quarantine = world.issue_all("security", &[PACKAGE, OTHER], "cool-off");
    world.now = YEAR_9000;
    let vouched_for = Some("agent:monitor".into());
    let reason = "seen again".into();
    world.say("node", Body::Violation { subject: subject(PACKAGE), reason, evidence: vec![], vouched_for });
    world.wait(QUIET_PERIOD);
    (world, quarantine)
}

/// Whether each subject is held by a true clock. The chain, an export and a bundle must agree.
#[track_caller]
fn held(world: &World, action: &str) -> [bool; 2] {
    let clock = FOUNDED.plus(10 * QUIET_PERIOD);
    let audited = world.audit();
    [PACKAGE, OTHER].map(|name| {
        let verdict = world.verdict_at(request(action, name), clock);
        let asked = request(action, name).build().unwrap();
        assert_eq!(decide(&audited.history(), world.size(), &asked, clock).unwrap(), verdict);
        !verdict.holding.is_empty()
    })
}

#[test]
fn the_governors_end_a_lift_that_lingers_until_the_year_9000() {
    let (mut world, quarantine) = dated_far_ahead();
    let ending = Correction::EndLingering { quarantine, scopes: 1 };
    world.assert_refuses_to_correct(ending.clone(), "no-change");
    world.lift(quarantine);
    assert_eq!(held(&world, "install"), [true; 2]);

    // The governors sign by their own clocks.
    let change = Change::Correction(ending.clone());
    let say =
        |world: &mut World, who, body| world.submit(world.sign_at(who, FOUNDED, body)).unwrap().citation();
    let proposing = world.proposal(change.clone());
    let proposal = say(&mut world, "legal", proposing).digest;
    for governor in GOVERNORS {
        say(&mut world, governor, Body::ProposalApproved { proposal });
    }
    world.wait(AMENDMENT_DELAY);
    assert_eq!(held(&world, "install"), [true; 2]);
    say(&mut world, "legal", change.enactment(proposal));
    assert_eq!(held(&world, "install"), [false; 2]);
    world.assert_refuses_to_correct(ending, "no-change");
}

#[test]
fn a_scope_that_began_to_linger_after_the_proposal_stays() {
    let (mut world, quarantine) = dated_far_ahead();
    let ending = |scopes| Correction::EndLingering { quarantine, scopes };
    assert_eq!(world.attempt(quarantine, Outcome::Narrow(actions(["execute"]))), []);
    for scopes in [0, 2, u64::MAX] {
        world.assert_refuses_to_correct(ending(scopes), "no-change");
    }
    let enactment = world.propose(&GOVERNORS, Change::Correction(ending(1)));
    world.lift(quarantine);
    let mut at_once = world.clone();
    world.wait(AMENDMENT_DELAY);
    world.say("legal", enactment);
    assert_eq!([held(&world, "install"), held(&world, "execute")], [[false; 2], [true; 2]]);

    at_once.correct(ending(2));
    assert_eq!([held(&at_once, "install"), held(&at_once, "execute")], [[false; 2]; 2]);
}

#[test]
fn it_is_ended_in_a_lineage_that_starts_from_a_snapshot() {
    let (mut world, quarantine) = dated_far_ahead();
    world.lift(quarantine);
    let size = world.size();
    world.correct(Correction::Snapshot(Snapshot::of(&world, subject(PACKAGE), size, FOUNDED).unwrap()));
    assert_eq!(held(&world, "install"), [true; 2]);
    world.correct(Correction::EndLingering { quarantine, scopes: 1 });
    assert_eq!((held(&world, "install"), start_of(&world, PACKAGE)), ([false; 2], size));
}
