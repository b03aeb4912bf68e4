//! Section 11, "Releasing": outcomes, moderators, the basis, and what an attempt owes.

use lazaret_format::*;

use super::{cases::*, issuing::malformed_scopes};
use crate::support::*;

pub fn add(cases: &mut Cases) {
    for add in [lifts, outcomes, moderators, bases, owed] {
        add(cases);
    }
}

fn lifts(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let lifted = |world: &World| Forgery::on(world).attempting(quarantine).lifting(quarantine);
    cases.forged("lift-without-an-attempt", "underived", Forgery::on(&world).lifting(quarantine));
    world.approve(&["security"], quarantine);
    cases.forged("lift-on-one-approval", "finding", lifted(&world));
    world.approve(&["security-spare"], quarantine);
    cases.forged("lift-by-one-authority-with-two-keys", "finding", lifted(&world));
    world.approve(&["platform"], quarantine);

    let mut revoked = world.clone();
    revoked.amend(|policy| rekey(policy, "platform", "platform 2"));
    let mut violated = world.clone();
    let early = violated.statement("legal", violated.approval(quarantine, Outcome::Lift));
    violated.say("scanner", violation(PACKAGE));
    cases.stated("approval-signed-before-a-violation", "approval-outdated", &violated, early);
    // These two also have the wrong grounds. They are kept as they were published, and `procedures` has exact ones.
    if cases.format == Format::One {
        cases.forged("lift-on-a-revoked-key", "finding", lifted(&revoked));
        cases.forged("lift-on-approvals-before-a-violation", "finding", lifted(&violated));
    }

    world.append(world.sign("node", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })).unwrap();
    cases.head("head-in-the-middle-of-a-release", "release-incomplete", &world, &world.head());
    // The authority's second approval is no ground.
    cases.forged("lift-with-wrong-grounds", "release-incomplete", Forgery::on(&world).lifting(quarantine));

    let (mut world, quarantine) = cases.quarantined("federated");
    world.approve(&["security", "platform"], quarantine);
    cases.forged(
        "lift-by-one-member",
        "finding",
        Forgery::on(&world).attempting(quarantine).lifting(quarantine),
    );
}

fn outcomes(cases: &mut Cases) {
    let (whole, on_everything) = cases.quarantined("two-person");
    let (listed, on_a_list) = on_two_actions(cases);
    let mut add = |name: &str, rule, world: &World, quarantine, kept| {
        let outcome = Outcome::Narrow(kept);
        let approval = world.approval(quarantine, outcome.clone());
        cases.said(&format!("approval-to-keep-{name}"), rule, world, "legal", approval);
        let attempt = Body::ReleaseAttempted { quarantine, outcome };
        cases.said(&format!("attempt-to-keep-{name}"), rule, world, "node", attempt);
    };
    for (name, rule, kept) in malformed_scopes() {
        add(name, rule, &whole, on_everything, kept);
    }
    for (name, rule, kept) in [
        ("the-whole-scope", "not-narrower", actions(["execute", "install"])),
        ("what-is-not-forbidden", "not-narrower", actions(["read"])),
        ("none-of-a-list", "scope", actions([])),
    ] {
        add(name, rule, &listed, on_a_list, kept);
    }
}

fn moderators(cases: &mut Cases) {
    let (issued, by_an_authority) = cases.quarantined("two-person");
    let mut held = cases.world();
    let item = held.say("node", held.intake_hold("id:fact/1", "moderated"));
    let mut rejected = held.clone();
    rejected.say("node", Body::Rejected { quarantine: item, moderator: moderator("editor") });
    for (fault, rule, world, quarantine, name) in [
        ("of-an-authoritys-quarantine", "review-intake-only", &issued, by_an_authority, "curator"),
        ("after-a-rejection", "rejection-final", &rejected, item, "curator"),
        ("by-a-misspelt-moderator", "name", &held, item, "Curator"),
        ("by-the-submitter", "own-submission", &held, item, "agent:scraper"),
    ] {
        let acceptance = Body::Accepted { quarantine, basis: quarantine, moderator: moderator(name) };
        cases.said(&format!("acceptance-{fault}"), rule, world, "node", acceptance);
        let rejection = Body::Rejected { quarantine, moderator: moderator(name) };
        cases.said(&format!("rejection-{fault}"), rule, world, "node", rejection);
    }
    held.say("scanner", violation("id:fact/1"));
    let early = Body::Accepted { quarantine: item, basis: item, moderator: moderator("curator") };
    cases.said("acceptance-signed-before-a-violation", "approval-outdated", &held, "node", early);
}

/// Apart from a violation, each kind of entry that rebases a quarantine on two actions.
pub const REBASES: [(&str, Rebase); 3] = [
    ("a-widening", |world, quarantine| {
        world.say("security", Body::Widened { quarantine, added: Scope::Everything });
    }),
    ("a-narrowing", |world, quarantine| {
        let outcome = Outcome::Narrow(actions(["execute"]));
        for who in GOVERNORS {
            world.say(who, world.approval(quarantine, outcome.clone()));
        }
        assert_eq!(world.attempt(quarantine, outcome), []);
    }),
    ("a-procedure-change", |world, quarantine| {
        world.enact(&GOVERNORS, procedure_change(world, quarantine, "federated"));
    }),
];

type Rebase = fn(&mut World, Citation);

/// A ledger whose last entry holds [`PACKAGE`] from two actions.
pub fn on_two_actions(cases: &Cases) -> (World, Citation) {
    let mut world = cases.world();
    let issuance =
        Issuance { scope: actions(["execute", "install"]), ..world.issuance(&[PACKAGE], "two-person") };
    let quarantine = world.say("security", Body::Issued(issuance));
    (world, quarantine)
}

fn bases(cases: &mut Cases) {
    let (world, quarantine) = on_two_actions(cases);
    let citing = |basis| Body::Approved { quarantine, basis, outcome: Outcome::Lift, note: String::new() };
    cases.said(
        "approval-of-another-basis",
        "approval-outdated",
        &world,
        "security",
        citing(miscited(quarantine)),
    );
    for (name, rebase) in REBASES {
        let mut world = world.clone();
        rebase(&mut world, quarantine);
        let name = format!("approval-signed-before-{name}");
        cases.said(&name, "approval-outdated", &world, "security", citing(quarantine));
    }
}

fn owed(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("cool-off");
    let attempt = Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift };
    let end = world.now.plus(QUIET_PERIOD);
    let sound = Release {
        quarantine,
        outcome: Outcome::Lift,
        grounds: vec![quarantine.index],
        not_before: Some(end),
    };
    let mut failed = world.clone();
    failed.say("node", attempt.clone());
    cases.said("lift-after-a-failed-attempt", "underived", &failed, "node", Body::Released(sound.clone()));

    world.wait(QUIET_PERIOD);
    let narrowing = Release { outcome: Outcome::Narrow(actions(["execute"])), ..sound.clone() };
    cases.said(
        "narrowing-without-an-attempt",
        "underived",
        &world,
        "node",
        Body::Released(narrowing.clone()),
    );
    world.append(world.sign("node", attempt)).unwrap();
    for (name, who, release) in [
        ("lift-signed-by-an-authority", "legal", sound.clone()),
        ("lift-without-its-not-before", "node", Release { not_before: None, ..sound.clone() }),
        ("narrowing-where-a-lift-is-owed", "node", narrowing),
    ] {
        cases.said(name, "release-incomplete", &world, who, Body::Released(release));
    }
    let interrupted = Forgery::on(&world).then("node", noted("audit")).then("node", Body::Released(sound));
    cases.forged("note-in-the-middle-of-a-release", "release-incomplete", interrupted);
}
