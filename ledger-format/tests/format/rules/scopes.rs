//! Widening needs an issuer; narrowing needs the procedure.

use lazaret_format::*;

use crate::support::*;

fn scoped(scope: Scope) -> (World, Citation) {
    let mut world = World::new();
    let quarantine =
        world.say("security", Body::Issued(Issuance { scope, ..world.issuance(&[PACKAGE], "two-person") }));
    (world, quarantine)
}

fn is_refused(world: &World, action: &str, consumer: Option<&str>) -> bool {
    !world.holding(request(action, PACKAGE).optional_consumer(consumer.map(Into::into))).is_empty()
}

#[test]
fn either_list_refuses_and_an_unknown_word_matches_any_list_of_its_kind() {
    let (mut world, quarantine) = scoped(actions(["execute"]));
    assert!(is_refused(&world, "execute", Some("ci")) && is_refused(&world, "exeucte", Some("ci")));
    assert!(!is_refused(&world, "read", Some("ci")) && !is_refused(&world, "read", None));
    let added = Scope::Only { actions: words([]), consumers: words(["production"]) };
    world.say("security", Body::Widened { quarantine, added });
    for consumer in [Some("Production"), Some("prodcution"), None] {
        assert!(is_refused(&world, "read", consumer));
    }
    assert!(is_refused(&world, "execute", Some("ci")) && !is_refused(&world, "read", Some("ci")));
}

#[test]
fn a_narrowing_cannot_be_disguised_as_a_widening() {
    let (mut world, quarantine) = quarantined("two-person");
    world.assert_rejects("security", Body::Widened { quarantine, added: actions(["read"]) }, "not-wider");
    world.assert_stands(quarantine, &[approvals(0)]);

    let (mut world, quarantine) = scoped(actions(["execute", "install"]));
    world.assert_rejects("security", Body::Widened { quarantine, added: actions(["install"]) }, "not-wider");
    world.assert_rejects("security", Body::Widened { quarantine, added: actions([]) }, "scope");
    // A list that drops one action and adds another only adds.
    world.say("security", Body::Widened { quarantine, added: actions(["install", "read"]) });
    assert_eq!(world.state(quarantine).scope, actions(["execute", "install", "read"]));
    world.assert_stands(quarantine, &[approvals(0)]);
    let narrowing = Release {
        quarantine,
        outcome: Outcome::Narrow(actions(["read"])),
        grounds: vec![],
        not_before: None,
    };
    for who in ["security", "node"] {
        world.assert_rejects(who, Body::Released(narrowing.clone()), "underived");
    }
}

#[test]
fn a_narrowing_keeps_a_strict_part_that_is_not_empty() {
    let (mut world, quarantine) = scoped(actions(["execute", "install"]));
    let cases = [
        (actions(["execute", "install"]), "not-narrower"),
        (actions(["execute", "read"]), "not-narrower"),
        (Scope::Everything, "not-narrower"),
        (actions([]), "scope"),
    ];
    for (kept, rule) in cases {
        let outcome = Outcome::Narrow(kept);
        world.assert_rejects("legal", world.approval(quarantine, outcome.clone()), rule);
        world.assert_rejects("legal", Body::ReleaseAttempted { quarantine, outcome }, rule);
    }
    let outcome = Outcome::Narrow(actions(["execute"]));
    for who in ["security", "legal"] {
        assert_ne!(world.attempt(quarantine, outcome.clone()), []);
        world.say(who, world.approval(quarantine, outcome.clone()));
    }
    assert_eq!(world.attempt(quarantine, outcome), []);
    assert!(is_refused(&world, "execute", None) && !is_refused(&world, "install", None));

    let (mut world, quarantine) = quarantined("two-person");
    world.assert_rejects(
        "legal",
        world.approval(quarantine, Outcome::Narrow(actions(["exeucte"]))),
        "vocabulary",
    );
}

#[test]
fn removing_a_word_from_the_vocabulary_releases_nothing() {
    let (mut world, quarantine) = scoped(actions(["install"]));
    let action = world.issue("action:install", "two-person");
    world.amend(|policy| policy.actions = words(["execute", "read"]));
    assert_eq!(world.holding(request("install", PACKAGE)), [quarantine.index, action.index]);
}
