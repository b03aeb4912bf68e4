//! One key floods the ledger. The bundle for a request is small all the same, or is again once the governors have acted.

use lazaret_format::*;

use crate::support::*;

const FLOOD: usize = 40;
/// Fewer than any one flood, and enough for a few amendments.
const FEW: usize = 30;

/// The key `security` does the flooding.
fn flood(world: &mut World, body: impl Fn(&World, usize) -> Body) -> Vec<Citation> {
    (0..FLOOD).map(|number| world.say("security", body(world, number))).collect()
}

/// How many entries the bundle has for `builder` to install [`PACKAGE`]. It must be allowed.
#[track_caller]
fn entries_needed(world: &World) -> usize {
    let asked = request("install", PACKAGE).actor("builder");
    assert!(world.allows(asked.clone()));
    let bundle = world.bundle_for(&asked.build().unwrap());
    bundle.events.len() + bundle.cited.len()
}

fn issued(world: &World, name: &str) -> Body {
    Body::Issued(world.issuance(&[name], "strict"))
}

fn sweep_and_lift(world: &mut World, held: &[Citation]) {
    world.correct(Correction::Sweep(world.sweep_of("security", "two-person")));
    held.iter().for_each(|quarantine| world.release(*quarantine));
}

#[test]
fn no_statement_about_something_else_enters_the_bundle() {
    let mut world = World::upgraded();
    let before = entries_needed(&world);
    let quarantine = world.issue("id:x/held", "two-person");
    let exception = |number| for_actor("builder", Timestamp(Timestamp::MAX.0 - number as i64));
    let change = Change::Procedure(ProcedureChange { quarantine, template: world.template("cool-off") });
    flood(&mut world, |world, _| world.proposal(change.clone()));
    let proposals = flood(&mut world, |world, _| world.proposal(world.changed_policy(enrol_feed)));
    flood(&mut world, |_, number| Body::ProposalApproved { proposal: proposals[number].digest });
    flood(&mut world, |world, _| {
        world.proposal(Change::Correction(Correction::Snapshot(world.snapshot_of("action:install"))))
    });
    flood(&mut world, |world, _| world.proposal(Change::Format { version: 3, terms: Bytes::default() }));
    flood(&mut world, |world, number| issued(world, &format!("pkg:npm/left-pad@0.0.{number}")));
    flood(&mut world, |world, number| Body::Extended {
        quarantine,
        until: world.now.plus(1 + number as u64),
    });
    flood(&mut world, |world, _| world.verification(quarantine));
    flood(&mut world, |world, _| world.approval(quarantine, Outcome::Lift));
    flood(&mut world, |_, _| Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift });
    flood(&mut world, |world, number| world.exception_approval(quarantine, &exception(number)));
    flood(&mut world, |world, _| world.exception_approval(quarantine, &freeing(&[PACKAGE])));
    flood(&mut world, |_, number| Body::ExceptionAttempted { quarantine, terms: exception(number) });
    flood(&mut world, |_, number| classified("id:x/held", &number.to_string()));
    flood(&mut world, |world, _| Body::Superseded(world.supersession("id:x/held", PACKAGE)));
    for name in ["action:install", "actor:builder", "class:tool", "id:x/held"] {
        flood(&mut world, |_, _| violation(name));
    }
    world.enact(&GOVERNORS, change);
    world.correct(Correction::EndExtension { quarantine, seen: world.size() });
    assert_eq!(entries_needed(&world), before);

    world.amend(enrol_feed);
    assert_eq!(entries_needed(&world), before + 4);
}

#[test]
fn quarantines_on_what_the_request_names_are_swept_lifted_and_left_behind() {
    for name in ["action:install", "actor:builder", "pkg:npm/left-pad", PACKAGE] {
        let mut world = World::upgraded();
        let held = flood(&mut world, |world, _| issued(world, name));
        flood(&mut world, |_, _| violation(name));
        sweep_and_lift(&mut world, &held);
        assert!(entries_needed(&world) > FLOOD, "{name}");
        world.snapshot(name);
        assert!(entries_needed(&world) < FEW, "{name}");
    }
}

#[test]
fn entries_about_an_honest_quarantine_on_the_action_are_left_behind() {
    let mut world = World::upgraded();
    let issuance = Issuance { scope: actions(["read"]), ..world.issuance(&["action:install"], "two-person") };
    let quarantine = world.say("legal", Body::Issued(issuance));
    flood(&mut world, |_, _| violation("action:install"));
    flood(&mut world, |_, _| Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift });
    world.snapshot("action:install");
    assert!(entries_needed(&world) < FEW);
    world.release(quarantine);
    assert!(entries_needed(&world) < FEW);
}

#[test]
fn classes_supersessions_and_violations_of_the_subject_are_left_behind() {
    let mut world = World::upgraded();
    flood(&mut world, |_, number| classified(PACKAGE, &number.to_string()));
    flood(&mut world, |world, number| {
        Body::Superseded(world.supersession(PACKAGE, &format!("id:x/{number}")))
    });
    flood(&mut world, |_, _| violation(PACKAGE));
    world.snapshot(PACKAGE);
    assert!(entries_needed(&world) < FEW);
}

#[test]
fn ranges_of_the_package_are_left_behind_by_a_snapshot_of_their_listing() {
    let mut world = World::upgraded();
    let held = flood(&mut world, |world, number| {
        issued(world, &format!("range:pkg:npm/left-pad@vers:npm/>=1.0.{number}"))
    });
    world.issue_all("legal", &["range:pkg:npm/left-pad@vers:npm/<1.0.0"], "two-person");
    sweep_and_lift(&mut world, &held);
    world.snapshot("pkg:npm/left-pad");
    assert!(entries_needed(&world) > FLOOD);
    world.correct(world.listing_snapshot(ListingKind::Ranges, "pkg:npm/left-pad"));
    assert!(entries_needed(&world) < FEW);
    assert!(!world.allows(request("install", "pkg:npm/left-pad@0.9.0")));

    world.issue("range:pkg:npm/left-pad@vers:npm/>=1.0.0", "two-person");
    assert!(!world.allows(request("install", PACKAGE)));
    world.audit();
}

#[test]
fn a_packages_held_versions_are_still_all_proved_after_a_snapshot_of_their_listing() {
    let mut world = World::upgraded();
    let held = flood(&mut world, |world, number| issued(world, &format!("pkg:npm/left-pad@0.0.{number}")));
    world.issue_all("legal", &[PACKAGE], "two-person");
    world.say("legal", classified("pkg:npm/left-pad@1.4.0", "tool"));
    sweep_and_lift(&mut world, &held);
    world.correct(world.listing_snapshot(ListingKind::Versions, "pkg:npm/left-pad"));
    let proven = world.bundle(&["pkg:npm/left-pad"]).verify(world.chain.ledger()).unwrap();
    let mut listed = listed_versions(proven.history(), &subject("pkg:npm/left-pad")).unwrap();
    listed.sort();
    assert_eq!(listed, [PACKAGE, "pkg:npm/left-pad@1.4.0"].map(subject));
    assert!(proven.events().count() < FEW);
}

#[test]
fn approvals_of_exceptions_for_the_subject_are_left_behind_by_a_snapshot_of_their_listing() {
    let mut world = World::upgraded();
    let quarantine = world.issue("id:x/held", "two-person");
    flood(&mut world, |world, _| world.exception_approval(quarantine, &freeing(&[PACKAGE])));
    world.release(quarantine);
    let honest = world.issue("class:tool", "two-person");
    world.except(honest, &freeing(&[PACKAGE]));
    let mut neglected = world.clone();
    neglected.say("scanner", violation(PACKAGE));
    assert!(entries_needed(&neglected) > FLOOD);

    world.correct(world.listing_snapshot(ListingKind::Exceptions, PACKAGE));
    world.say("scanner", violation(PACKAGE));
    assert!(entries_needed(&world) < FEW);
    assert!(!world.allows(request("install", PACKAGE).classes(["tool".into()])));
}

#[test]
fn void_approvals_on_many_standing_quarantines_are_left_behind_too() {
    let mut world = World::upgraded();
    for number in 0..FLOOD {
        let quarantine = world.issue(&format!("id:x/{number}"), "two-person");
        world.say("security", world.exception_approval(quarantine, &freeing(&[PACKAGE])));
    }
    world.say("scanner", violation(PACKAGE));
    assert!(entries_needed(&world) > FLOOD);
    world.snapshot(PACKAGE);
    world.correct(world.listing_snapshot(ListingKind::Exceptions, PACKAGE));
    world.say("scanner", violation(PACKAGE));
    assert!(entries_needed(&world) < FEW);
}
