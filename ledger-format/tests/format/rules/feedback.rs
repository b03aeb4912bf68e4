//! Automatic quarantines: the verifier counts again.

use lazaret_format::*;

use crate::support::*;

const BUILDER: &str = "actor:builder";
const BY_REFUSALS: u32 = 0;
const BY_VIOLATIONS: u32 = 1;

/// Records one refusal of `actor`, and gives its place.
fn refuse(world: &mut World, actor: &str) -> (u64, u32) {
    let refusal = world.refusal(request("execute", PACKAGE).actor(actor));
    (world.say("node", refused(vec![refusal])).index, 0)
}

fn thrice_refused() -> (World, [(u64, u32); 3]) {
    let (mut world, _) = quarantined("two-person");
    let counted = [(); 3].map(|()| refuse(&mut world, "builder"));
    (world, counted)
}

#[test]
fn enough_events_hold_their_subject_once() {
    let (mut world, counted) = thrice_refused();
    world.wait(FEEDBACK_WINDOW);
    let quarantine = world.say("node", world.automatic(BUILDER, BY_REFUSALS, &counted));
    assert_eq!(world.holding(request("read", "pkg:npm/other").actor("builder")), [quarantine.index]);
    world.assert_rejects("node", world.automatic(BUILDER, BY_REFUSALS, &counted), "feedback-held");
    world.assert_stands(quarantine, &[approvals(0)]);

    world.approve(&["security", "legal"], quarantine);
    world.lift(quarantine);
    world.assert_rejects("node", world.automatic(BUILDER, BY_REFUSALS, &counted), "feedback-count");
    let afresh = [(); 3].map(|()| refuse(&mut world, "builder"));
    world.say("node", world.automatic(BUILDER, BY_REFUSALS, &afresh));
    world.bundle(&[BUILDER]).verify(world.chain.ledger()).unwrap();
}

#[test]
fn an_automatic_quarantine_that_cites_too_few_events_is_rejected() {
    let (mut world, [first, second, third]) = thrice_refused();
    let another_actor = refuse(&mut world, "tester");
    let stale = RefusalRecord {
        cause: Cause::StaleHead,
        ..world.refusal(request("execute", PACKAGE).actor("builder"))
    };
    let stale = (world.say("node", refused(vec![stale])).index, 0);
    let reported = (world.say("scanner", violation(BUILDER)).index, 0);
    let (no_such_position, not_yet) = ((third.0, 1), (world.size(), 0));
    world.assert_rejects("node", world.automatic(BUILDER, BY_REFUSALS, &[first, second]), "feedback-count");
    for padding in [second, first, another_actor, stale, reported, no_such_position, not_yet] {
        let padded = world.automatic(BUILDER, BY_REFUSALS, &[first, second, padding]);
        world.assert_rejects("node", padded, "feedback-count");
    }
    world.wait(FEEDBACK_WINDOW + 1);
    world.assert_rejects(
        "node",
        world.automatic(BUILDER, BY_REFUSALS, &[first, second, third]),
        "feedback-count",
    );
}

#[test]
fn an_automatic_quarantine_is_exactly_what_its_rule_says() {
    let (mut world, counted) = thrice_refused();
    let Body::Issued(earned) = world.automatic(BUILDER, BY_REFUSALS, &counted) else { unreachable!() };
    let others = [
        Issuance { template: world.template("cool-off"), ..earned.clone() },
        Issuance { scope: actions(["read"]), ..earned.clone() },
        Issuance { subjects: vec![subject(BUILDER), subject("actor:tester")], ..earned.clone() },
    ];
    for issuance in others {
        world.assert_rejects("node", Body::Issued(issuance), "feedback-rule");
    }
    world.assert_rejects("node", world.automatic(BUILDER, 2, &counted), "feedback-rule");
    world.assert_rejects("security", Body::Issued(earned), "node-only");
}

#[test]
fn violations_count_under_either_digest_but_cannot_carry_a_stranger_along() {
    let (mut world, name) = (World::new(), file("trojan"));
    let (sha256, blake3) = name.split_once('+').unwrap();
    let counted =
        [sha256, blake3, &name, sha256, sha256].map(|name| (world.say("scanner", violation(name)).index, 0));
    let with_a_stranger = format!("{sha256}+{}", file("clean").split_once('+').unwrap().1);
    world.assert_rejects(
        "node",
        world.automatic(&with_a_stranger, BY_VIOLATIONS, &counted[2..]),
        "feedback-count",
    );
    let quarantine = world.say("node", world.automatic(&name, BY_VIOLATIONS, &counted[..3]));
    world.assert_stands(quarantine, &[approvals(0)]);
}
