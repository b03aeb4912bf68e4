//! Section 17: exceptions that are granted without their procedure, and lifts that should have been exceptions.

use lazaret_format::*;

use crate::{
    support::*,
    vectors::invalid::{
        cases::*,
        remediation::{FIXED, held, remedy},
    },
};

pub fn add(cases: &mut Cases) {
    for add in [quorums, spent_approvals, owed, reviews, remediations, groups] {
        add(cases);
    }
}

fn grant(quarantine: Citation, terms: &Terms, grounds: &[u64]) -> Body {
    Body::Excepted { quarantine, terms: terms.clone(), grounds: grounds.into(), not_before: None }
}

/// A range, and terms that free one of its versions for one actor. Both governors have approved those.
fn approved() -> (World, Citation, Terms, [u64; 2]) {
    let mut world = World::upgraded();
    let quarantine = world.issue(RANGE, "two-person");
    let terms =
        Terms { subjects: freeing(&[PACKAGE]).subjects, ..for_actor("analyst", world.now.plus(HOUR)) };
    let grounds = GOVERNORS.map(|who| world.say(who, world.exception_approval(quarantine, &terms)).index);
    (world, quarantine, terms, grounds)
}

fn quorums(cases: &mut Cases) {
    let (mut world, quarantine, terms, grounds) = approved();
    cases.said("exception-with-no-attempt", "underived", &world, "node", grant(quarantine, &terms, &grounds));
    let longer = Terms { until: terms.until.map(|until| until.plus(1)), ..terms.clone() };
    cases.claimed("exception-on-other-terms", &world, grant(quarantine, &longer, &grounds));
    cases.claimed("lift-on-approvals-of-an-exception", &world, lift(quarantine, &grounds, None));
    for (name, violator) in [("actor", "actor:analyst"), ("subject", PACKAGE), ("range", RANGE)] {
        let mut world = world.clone();
        world.say("scanner", violation(violator));
        cases.claimed(
            &format!("exception-after-a-violation-by-its-{name}"),
            &world,
            grant(quarantine, &terms, &grounds),
        );
    }

    let alone = world.say("legal", world.exception_approval(quarantine, &longer)).index;
    cases.claimed("exception-on-one-approval", &world, grant(quarantine, &longer, &[alone]));
    let (mut world, quarantine) = cases.quarantined("two-person");
    let grounds = approve(&mut world, GOVERNORS, quarantine);
    cases.claimed(
        "exception-on-approvals-of-a-lift",
        &world,
        grant(quarantine, &freeing(&[PACKAGE]), &grounds),
    );
}

fn spent_approvals(cases: &mut Cases) {
    let (mut world, quarantine, terms, grounds) = approved();
    let before_the_grant = world.exception_approval(quarantine, &terms);
    let exception = world.grant(quarantine, &terms);
    cases.claimed("exception-on-spent-approvals", &world, grant(quarantine, &terms, &grounds));
    cases.said(
        "approval-held-back-past-its-grant",
        "approval-outdated",
        &world,
        "security",
        before_the_grant,
    );

    let before_the_end = world.exception_approval(quarantine, &terms);
    let grounds = GOVERNORS.map(|who| world.say(who, before_the_end.clone()).index);
    world.say("security", exception_ended(quarantine, exception));
    cases.claimed("exception-on-approvals-before-its-end", &world, grant(quarantine, &terms, &grounds));
    cases.said(
        "approval-held-back-past-its-exceptions-end",
        "approval-outdated",
        &world,
        "security",
        before_the_end,
    );
}

fn owed(cases: &mut Cases) {
    let (mut world, quarantine, terms, grounds) = approved();
    world.append(world.sign("node", Body::ExceptionAttempted { quarantine, terms: terms.clone() })).unwrap();
    cases.head("head-in-the-middle-of-a-grant", "release-incomplete", &world, &world.head());
    for (name, who, body) in [
        ("grant-of-wider-terms", "node", grant(quarantine, &freeing(&[PACKAGE]), &grounds)),
        ("grant-signed-by-an-authority", "legal", grant(quarantine, &terms, &grounds)),
        ("lift-where-a-grant-is-owed", "node", lift(quarantine, &grounds, None)),
    ] {
        cases.said(name, "release-incomplete", &world, who, body);
    }
}

fn reviews(cases: &mut Cases) {
    let mut world = World::upgraded();
    let quarantine = world.say("node", world.intake_hold("id:fact/1", "moderated"));
    let accepted =
        world.say("node", Body::Accepted { quarantine, basis: quarantine, moderator: moderator("curator") });
    cases.claimed(
        "exception-by-a-review",
        &world,
        grant(quarantine, &freeing(&["id:fact/1"]), &[accepted.index]),
    );
}

fn remediations(cases: &mut Cases) {
    let (mut world, quarantine) = held(cases, &["pkg:npm/left-pad"]);
    let grounds = remedy(&mut world, quarantine, FIXED);
    cases.claimed(
        "remediation-frees-the-original",
        &world,
        grant(quarantine, &freeing(&[PACKAGE]), &grounds),
    );
    let reading = Terms { actions: words(["read"]), ..Terms::default() };
    cases.claimed("remediation-frees-an-action", &world, grant(quarantine, &reading, &[]));

    let mut overtaken = world.clone();
    overtaken.supersede("security", FIXED, "pkg:npm/left-pad@3.0.0");
    let release = grant(quarantine, &freeing(&[FIXED]), &grounds);
    cases.claimed("remediation-frees-a-replacement-that-was-replaced", &overtaken, release.clone());
    world.grant(quarantine, &freeing(&[FIXED]));
    cases.claimed("remediation-grants-twice-on-one-verification", &world, release);

    let (mut world, quarantine) = held(cases, &[PACKAGE]);
    let both = file("build 2");
    let grounds = remedy(&mut world, quarantine, both.split_once('+').unwrap().0);
    cases.claimed(
        "remediation-frees-a-file-on-one-of-its-digests",
        &world,
        grant(quarantine, &freeing(&[&both]), &grounds),
    );
}

fn groups(cases: &mut Cases) {
    for (name, group) in
        [("a-whole-package", "pkg:npm/left-pad"), ("a-range", RANGE), ("a-class", "class:tool")]
    {
        let (mut world, quarantine) = held(cases, &[group]);
        world.say("security", classified(PACKAGE, "tool"));
        let grounds = remedy(&mut world, quarantine, "id:build/2");
        cases.claimed(&format!("remediation-lifts-{name}"), &world, lift(quarantine, &grounds, None));
    }
}
