//! Section 11, "Feedback". The policy's rule 0 counts refusals per actor, and its rule 1 violations per artifact.

use lazaret_format::*;

use super::cases::*;
use crate::support::*;

pub fn add(cases: &mut Cases) {
    for add in [rules, counts, repeats, refusals] {
        add(cases);
    }
}

fn report<const N: usize>(world: &mut World, names: [&str; N]) -> [(u64, u32); N] {
    names.map(|name| (world.say("scanner", violation(name)).index, 0))
}

fn rules(cases: &mut Cases) {
    let mut world = cases.world();
    let counted = report(&mut world, [PACKAGE; 3]);
    cases.said(
        "feedback-by-an-unknown-rule",
        "feedback-rule",
        &world,
        "node",
        world.automatic(PACKAGE, 3, &counted),
    );
    let Body::Issued(sound) = world.automatic(PACKAGE, 1, &counted) else {
        panic!("feedback is an issuance")
    };
    for (name, issuance) in [
        (
            "on-two-subjects",
            Issuance { subjects: vec![subject(PACKAGE), subject("id:tool/a")], ..sound.clone() },
        ),
        ("for-one-action", Issuance { scope: actions(["read"]), ..sound.clone() }),
        ("under-another-template", Issuance { template: world.template("cool-off"), ..sound }),
    ] {
        cases.said(&format!("feedback-{name}"), "feedback-rule", &world, "node", Body::Issued(issuance));
    }
}

fn counts(cases: &mut Cases) {
    let new = cases.world();
    let mut refuse = |name: &str, world: &World, held, rule, counted: &[_]| {
        cases.said(
            &format!("feedback-{name}"),
            "feedback-count",
            world,
            "node",
            world.automatic(held, rule, counted),
        );
    };
    let mut world = new.clone();
    let [first, second, third, other] = report(&mut world, [PACKAGE, PACKAGE, PACKAGE, "id:tool/a"]);
    refuse("that-counts-one-event-twice", &world, PACKAGE, 1, &[first, second, second]);
    refuse("with-events-out-of-order", &world, PACKAGE, 1, &[second, first, third]);
    refuse("that-counts-another-subject", &world, PACKAGE, 1, &[first, second, other]);
    refuse("that-counts-a-position-twice", &world, PACKAGE, 1, &[first, second, (second.0, 1)]);
    refuse("with-a-spare-event-that-is-no-tally", &world, PACKAGE, 1, &[first, second, third, other]);
    world.wait(FEEDBACK_WINDOW + 1);
    refuse("on-events-outside-its-window", &world, PACKAGE, 1, &[first, second, third]);

    let (mut world, both) = (new.clone(), file("trojan"));
    let counted = report(&mut world, [both.split_once('+').unwrap().0; 3]);
    refuse("on-a-file-that-no-event-names", &world, &both, 1, &counted);

    let mut world = new;
    let counted = report(&mut world, ["actor:builder"; 3]);
    refuse("per-artifact-on-an-actor", &world, "actor:builder", 1, &counted);
    refuse("on-violations-by-a-rule-on-refusals", &world, "actor:builder", 0, &counted);
}

fn repeats(cases: &mut Cases) {
    let mut world = cases.world();
    let counted = report(&mut world, [PACKAGE; 3]);
    let automatic = world.automatic(PACKAGE, 1, &counted);
    let quarantine = world.say("node", automatic.clone());
    cases.said("feedback-on-what-its-rule-holds", "feedback-held", &world, "node", automatic.clone());
    let mut lifted = world.clone();
    lifted.release(quarantine);
    cases.said("feedback-on-events-before-the-last-lift", "feedback-count", &lifted, "node", automatic);

    world.amend(|policy| policy.feedback.reverse());
    let counted = report(&mut world, [PACKAGE; 3]);
    let moved = world.automatic(PACKAGE, 0, &counted);
    cases.said(
        "feedback-on-what-its-rule-holds-from-another-position",
        "feedback-held",
        &world,
        "node",
        moved,
    );
}

/// A ledger whose last entry has two refusals of the actor `builder`, and that entry's index.
pub fn after_two_refusals(cases: &Cases) -> (World, u64) {
    let (mut world, _) = cases.quarantined("cool-off");
    world.wait(QUIET_PERIOD - 1);
    let refusal = world.refusal(request("execute", PACKAGE).actor("builder"));
    let batch = world.say("node", refused(vec![refusal; 2])).index;
    (world, batch)
}

fn refusals(cases: &mut Cases) {
    let (mut world, batch) = after_two_refusals(cases);
    let hasty = world.automatic("actor:builder", 0, &[(batch, 0), (batch, 1)]);
    cases.said("feedback-on-too-few-events", "feedback-count", &world, "node", hasty);
    let sound = world.refusal(request("execute", PACKAGE).actor("builder"));
    let stale = world.say("node", refused(vec![RefusalRecord { cause: Cause::StaleHead, ..sound }])).index;
    let automatic = world.automatic("actor:builder", 0, &[(batch, 0), (batch, 1), (stale, 0)]);
    cases.said("feedback-that-counts-a-stale-head", "feedback-count", &world, "node", automatic);

    let mut world = cases.world_under(|policy| policy.feedback[0].per = Per::Artifact);
    world.issue(PACKAGE, "two-person");
    let refusal = world.refusal(request("execute", "id:tool/a").also_named([subject(PACKAGE)]));
    let batch = world.say("node", refused(vec![RefusalRecord { count: 3, ..refusal }])).index;
    let automatic = world.automatic(PACKAGE, 0, &[(batch, 0)]);
    cases.said("feedback-on-a-requests-second-subject", "feedback-count", &world, "node", automatic);
}
