//! What a violation affects in format 2, and which exceptions it ends.

use lazaret_format::*;

use crate::support::*;

const OTHER: &str = "pkg:npm/left-pad@1.4.0";

#[test]
fn a_violation_reaches_a_class_only_in_format_2_and_never_another_action_or_actor() {
    for (mut world, is_affected) in [(World::new(), false), (World::upgraded(), true)] {
        world.say("security", classified("pkg:npm/left-pad", "tool"));
        let held = ["class:tool", "class:other", "action:install", "actor:builder"]
            .map(|name| world.issue(name, "two-person"));
        held.iter().for_each(|quarantine| world.approve(&GOVERNORS, *quarantine));
        for name in [PACKAGE, "action:read", "actor:analyst"] {
            world.say("scanner", violation(name));
        }
        assert_eq!(
            held.map(|quarantine| world.state(quarantine).approvals.is_empty()),
            [is_affected, false, false, false]
        );
        assert!(!world.allows(request("read", PACKAGE)));
        world.audit();
    }
}

#[test]
fn an_entry_records_exactly_the_held_classes() {
    let mut world = World::upgraded();
    world.say("security", classified(PACKAGE, "tool"));
    world.issue("class:tool", "cool-off");
    Forgery::on(&world).saying("scanner", violation(PACKAGE)).assert_breaks("finding");
    let statement = world.sign("scanner", violation(OTHER)).into_inner();
    let event =
        Event::in_format(Format::Two, world.size(), world.chain.last().hash(), world.now, statement, None);
    Forgery::on(&world)
        .with_event(event.with_classes(subject("class:tool").keys().collect()))
        .assert_breaks("finding");
}

#[test]
fn a_subject_in_too_many_held_classes_is_still_reported() {
    let mut world = World::upgraded();
    let held: Vec<_> = (0..=limits::VIOLATION_CLASSES_MAX)
        .map(|number| {
            world.say("security", classified(PACKAGE, &number.to_string()));
            world.issue(&format!("class:{number}"), "cool-off")
        })
        .collect();
    let report = world.say("scanner", violation(PACKAGE));
    let (newest, older) = held.split_last().unwrap();
    assert!(older.iter().all(|quarantine| world.state(*quarantine).disturbed == report));
    assert_eq!(world.state(*newest).disturbed, *newest);
}

#[test]
fn a_violation_ends_only_the_exceptions_and_approvals_that_free_its_subject() {
    let file = file("tool");
    let (sha256, blake3) = file.split_once("+blake3:").unwrap();
    let by = |actor| for_actor(actor, Timestamp::MAX);
    let reading = Terms { actions: words(["read"]), ..Terms::default() };
    for (held, terms, reported, is_ended) in [
        (&[RANGE][..], freeing(&[PACKAGE]), PACKAGE, true),
        (&[RANGE], freeing(&[PACKAGE]), OTHER, false),
        (&[RANGE], freeing(&[PACKAGE]), RANGE, true),
        (&[RANGE, "id:x/y"], freeing(&[RANGE]), PACKAGE, true),
        (&["pkg:npm/left-pad"], freeing(&[PACKAGE]), "pkg:npm/left-pad", true),
        (&[RANGE], by("analyst"), "actor:analyst", true),
        (&[RANGE], by("analyst"), "actor:builder", false),
        (&[RANGE], by("analyst"), OTHER, true),
        (&["action:install"], freeing(&[PACKAGE]), PACKAGE, true),
        (&["action:install"], freeing(&["pkg:npm/left-pad"]), PACKAGE, true),
        (&["action:install"], freeing(&[PACKAGE]), OTHER, false),
        (&["class:tool", "id:x/y"], freeing(&["class:tool"]), PACKAGE, true),
        (&["class:tool"], freeing(&[OTHER]), PACKAGE, false),
        (&[&file], freeing(&[sha256]), blake3, true),
        (&["actor:builder"], freeing(&[PACKAGE]), "actor:builder", true),
        (&["actor:builder", "actor:analyst"], freeing(&["actor:analyst"]), "actor:builder", false),
        (&["actor:builder", "actor:analyst"], by("analyst"), "actor:builder", false),
        (&["action:read", "action:install"], reading, "action:install", false),
    ] {
        let mut world = World::upgraded();
        world.say("security", classified(PACKAGE, "tool"));
        let quarantine = world.issue_all("security", held, "two-person");
        world.except(quarantine, &terms);
        world.approve_exception(&GOVERNORS, quarantine, &terms);
        world.say("scanner", violation(reported));
        let proven = world.bundle(held).verify(world.chain.ledger()).unwrap();
        for key in world.state(quarantine).keys() {
            let lineage = proven.history().lineage(key).unwrap();
            let state = lineage.quarantine(quarantine.index).unwrap();
            let found = (state.exceptions[0].ended.is_some(), state.approvals.is_empty());
            assert_eq!(found, (is_ended, is_ended), "{held:?}, {terms}, {reported}");
        }
    }
}

#[test]
fn a_violation_that_only_ends_an_exception_leaves_the_rest_of_the_procedure() {
    let mut world = World::upgraded();
    let quarantine = world.issue("action:install", "two-person");
    world.except(quarantine, &freeing(&[PACKAGE]));
    world.approve(&GOVERNORS, quarantine);
    world.say("scanner", violation(PACKAGE));
    assert!(!world.allows(request("install", PACKAGE)));
    assert_eq!(world.state(quarantine).disturbed, quarantine);
    world.lift(quarantine);
}

#[test]
fn a_node_cannot_keep_a_violation_from_the_exception_that_it_ends() {
    let mut world = World::upgraded();
    let quarantine = world.issue("action:install", "two-person");
    world.except(quarantine, &freeing(&[PACKAGE]));
    Forgery::on(&world).saying("scanner", violation(PACKAGE)).assert_breaks("state-root");
}

#[test]
fn a_groups_violation_is_recorded_once_on_either_side_of_the_upgrade() {
    let mut world = World::new();
    let earlier = world.sign("scanner", violation("actor:builder"));
    world.submit(earlier.clone()).unwrap();
    world.upgrade();
    let later = world.sign("scanner", violation("actor:builder"));
    world.submit(later.clone()).unwrap();
    for statement in [earlier, later] {
        world.assert_rejects_signed(statement, "duplicate");
    }
}
