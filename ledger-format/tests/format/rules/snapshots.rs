//! Snapshots, and the bundles that start from them.

use lazaret_format::*;

use crate::{forging::key_of, support::*};

/// The size that a valid bundle starts the lineage of `name` from.
#[track_caller]
pub fn start_of(world: &World, name: &str) -> u64 {
    let proven = world.bundle(&[name]).verify(world.chain.ledger()).unwrap();
    proven.history().lineage(&key_of(name)).unwrap().known_from()
}

#[test]
fn the_writer_and_the_verifier_work_the_state_out_again() {
    let mut world = World::upgraded();
    let empty = world.snapshot_of(PACKAGE);
    world.issue(PACKAGE, "two-person");
    let right = world.snapshot_of(PACKAGE);
    let of = |name: &str, size, time| Snapshot::of(&world, subject(name), size, time).unwrap();
    for wrong in [
        Snapshot { state: empty.state, ..right.clone() },
        Snapshot { subject: subject("id:x/y"), ..right.clone() },
        of(&file("two keys"), right.size, right.time),
        of(PACKAGE, 0, right.time),
        of(PACKAGE, right.size + 1, right.time),
        of(PACKAGE, right.size, right.time.plus(1)),
    ] {
        world.assert_refuses_to_correct(Correction::Snapshot(wrong), "snapshot");
    }
    for listing in [ListingKind::Versions, ListingKind::Ranges, ListingKind::Exceptions] {
        world.assert_refuses_to_correct(
            Correction::ListingSnapshot { listing, snapshot: right.clone() },
            "snapshot",
        );
    }
}

#[test]
fn a_procedure_goes_on_from_a_snapshot() {
    let mut world = World::upgraded();
    let quarantine = world.issue("pkg:npm/left-pad", "strict");
    world.wait(QUIET_PERIOD);
    let exception = world.except(quarantine, &freeing(&[PACKAGE]));
    world.approve(&["legal"], quarantine);
    let size = world.size();
    world.snapshot("pkg:npm/left-pad");
    assert!(world.allows(request("install", PACKAGE)));
    world.say("security", exception_ended(quarantine, exception));
    assert!(!world.allows(request("install", PACKAGE)));
    world.approve(&["platform"], quarantine);
    world.lift(quarantine);
    assert!(world.allows(request("install", PACKAGE)));
    assert_eq!(start_of(&world, "pkg:npm/left-pad"), size);
}

#[test]
fn no_changed_byte_of_a_state_passes() {
    let mut world = World::upgraded();
    world.issue(PACKAGE, "two-person");
    world.say("security", classified(PACKAGE, "tool"));
    world.snapshot(PACKAGE);
    let bundle = world.bundle(&[PACKAGE]);
    for position in (0..bundle.events[0].len()).step_by(3) {
        let mut changed = bundle.clone();
        changed.events[0][position] ^= 1;
        assert!(changed.verify(world.chain.ledger()).is_err(), "byte {position}");
    }
}

#[test]
fn a_bundle_answers_nothing_from_before_its_snapshot() {
    let mut world = World::upgraded();
    let quarantine = world.issue(PACKAGE, "two-person");
    world.release(quarantine);
    world.snapshot(PACKAGE);
    let asked = request("install", PACKAGE).build().unwrap();
    let proven = world.bundle_for(&asked).verify(world.chain.ledger()).unwrap();
    assert_eq!(
        holding(proven.history(), quarantine.index + 1, &asked, world.now),
        Err(Unavailable::Lineage(key_of(PACKAGE)))
    );
}

#[test]
fn the_policy_has_no_snapshot() {
    let mut world = World::upgraded();
    world.snapshot(PACKAGE);
    let mut bundle = world.bundle(&[PACKAGE]);
    bundle.events[0][2..34].copy_from_slice(&Key::policy().0);
    let problem = bundle.verify(world.chain.ledger()).err().unwrap().to_string();
    assert!(problem.contains("of the policy"), "{problem}");
}

#[test]
fn a_bundle_has_the_whole_lineage_where_the_rules_need_what_was_left_out() {
    let mut world = World::upgraded();
    let quarantine = world.issue(PACKAGE, "two-person");
    world.release(quarantine);
    world.snapshot(PACKAGE);
    assert!(start_of(&world, PACKAGE) > 0);
    world.snapshot("action:install");
    world.say("legal", world.verification(quarantine));
    let proven = world.bundle(&[PACKAGE, "action:install"]).verify(world.chain.ledger()).unwrap();
    let is_whole = |name| proven.history().lineage(&key_of(name)).unwrap().known_from() == 0;
    assert_eq!([PACKAGE, "action:install"].map(is_whole), [true, false]);
    world.snapshot(PACKAGE);
    assert!(start_of(&world, PACKAGE) > 0);
}

#[test]
fn a_snapshot_between_an_attempt_and_its_lift_spoils_no_bundle() {
    let mut world = World::upgraded();
    let quarantine = world.issue(PACKAGE, "two-person");
    world.release(quarantine);
    world.correct(Correction::Snapshot(
        Snapshot::of(&world, subject(PACKAGE), world.size() - 1, world.now).unwrap(),
    ));
    assert_eq!(start_of(&world, PACKAGE), 0);
}

#[test]
fn a_node_and_one_governor_cannot_cut_short_what_lingers() {
    let mut world = World::upgraded();
    let quarantine = world.issue(PACKAGE, "cool-off");
    let true_time = world.now;
    world.wait(QUIET_PERIOD);
    world.lift(quarantine);
    let early = Change::Correction(Correction::Snapshot(world.snapshot_of(PACKAGE)));
    let proposal = *world.propose(&["platform"], early).proposal().unwrap();
    world.assert_rejects_signed(
        world.sign_at("legal", true_time, Body::ProposalApproved { proposal }),
        "snapshot",
    );

    world.correct(Correction::Snapshot(
        Snapshot::of(&world, subject(PACKAGE), world.size(), true_time).unwrap(),
    ));
    assert!(start_of(&world, PACKAGE) > 0);
    assert_eq!(world.verdict_at(request("install", PACKAGE), true_time).holding, [quarantine.into()]);
}
