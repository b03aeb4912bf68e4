//! Section 11, "Procedures". Each release has the grounds that it would have if the forgotten condition did not exist.

use lazaret_format::*;

use super::{
    cases::*,
    policies::quorum,
    releasing::{REBASES, on_two_actions},
};
use crate::support::*;

pub fn add(cases: &mut Cases) {
    for add in [void_approvals, unbacked_approvals, quiet_periods, combinations, reviews] {
        add(cases);
    }
}

fn void_approvals(cases: &mut Cases) {
    let (mut world, quarantine) = on_two_actions(cases);
    let mut mixed = world.clone();
    let narrowing = mixed.say("platform", mixed.approval(quarantine, Outcome::Narrow(actions(["execute"]))));
    let [lifting] = approve(&mut mixed, ["legal"], quarantine);
    cases.claimed(
        "lift-on-an-approval-of-a-narrowing",
        &mixed,
        lift(quarantine, &[narrowing.index, lifting], None),
    );

    let release = lift(quarantine, &approve(&mut world, GOVERNORS, quarantine), None);
    for (name, rebase) in REBASES {
        let mut world = world.clone();
        rebase(&mut world, quarantine);
        cases.claimed(&format!("lift-on-approvals-voided-by-{name}"), &world, release.clone());
    }
    world.say("scanner", violation(PACKAGE));
    cases.claimed("lift-on-approvals-voided-by-a-violation", &world, release);
}

fn unbacked_approvals(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let release = lift(quarantine, &approve(&mut world, ["security-spare", "legal"], quarantine), None);
    let losses: [(_, fn(&mut Policy)); 3] = [
        ("key", |policy| rekey(policy, "security", "security")),
        ("role", |policy| {
            policy.authorities.get_mut("security").unwrap().roles.retain(|held| held != role::APPROVER)
        }),
        ("name", |policy| {
            let security = policy.authorities.remove("security").unwrap();
            policy.authorities.insert("safety".into(), security);
        }),
    ];
    for (lost, loss) in losses {
        let (mut world, original) = (world.clone(), world.changed_policy(|_| {}));
        world.amend(loss);
        cases.claimed(&format!("lift-by-an-approver-who-lost-its-{lost}"), &world, release.clone());
        world.enact(&GOVERNORS, original);
        cases.claimed(&format!("lift-by-an-approver-who-got-back-its-{lost}"), &world, release.clone());
    }

    let mut world = cases.world_under(|policy| {
        policy.authorities.get_mut("legal").unwrap().roles.insert("auditor".into());
        define(policy, "audited", quorum("auditor", 2, 0));
    });
    let quarantine = world.issue(PACKAGE, "audited");
    let grounds = approve(&mut world, GOVERNORS, quarantine);
    cases.claimed("lift-by-an-approver-without-the-quorums-role", &world, lift(quarantine, &grounds, None));

    let (mut world, quarantine) = cases.quarantined("federated");
    let grounds = approve(&mut world, ["security", "platform"], quarantine);
    world.amend(|policy| define(policy, "federated", quorum(role::APPROVER, 2, 0)));
    cases.claimed("lift-under-a-template-that-was-eased-later", &world, lift(quarantine, &grounds, None));
}

fn quiet_periods(cases: &mut Cases) {
    let (issued, quarantine) = cases.quarantined("cool-off");
    let end = issued.now.plus(QUIET_PERIOD);
    let release = lift(quarantine, &[quarantine.index], Some(end));
    let mut early = issued.clone();
    early.wait(QUIET_PERIOD - 1);
    cases.claimed("lift-a-millisecond-before-the-quiet-period-ends", &early, release.clone());
    // This also has the wrong grounds. It is kept as it was published.
    if cases.format == Format::One {
        let forgery = Forgery::on(&early).attempting(quarantine).lifting(quarantine);
        cases.forged("quiet-period-not-over", "finding", forgery);
    }
    early.now = end;
    early.say("node", noted("audit"));
    early.now.0 -= 1;
    cases.claimed("lift-by-its-entrys-time-and-not-its-clock", &early, release.clone());

    let mut violated = issued.clone();
    violated.wait(HOUR);
    violated.say("scanner", violation(PACKAGE));
    violated.now = end;
    cases.claimed("lift-in-a-quiet-period-that-a-violation-restarted", &violated, release);

    let mut extended = issued;
    extended.say("security", Body::Extended { quarantine, until: end.plus(1) });
    extended.now = end;
    cases.claimed(
        "lift-before-its-extension-ends",
        &extended,
        lift(quarantine, &[quarantine.index], Some(end)),
    );

    for (name, signed, recorded) in [("entry", 1, 0), ("statement", 0, 1)] {
        let mut world = cases.world();
        world.wait(recorded);
        let issuance = Body::Issued(world.issuance(&[PACKAGE], "cool-off"));
        let quarantine =
            world.submit(world.sign_at("security", FOUNDED.plus(signed), issuance)).unwrap().citation();
        world.now = FOUNDED.plus(QUIET_PERIOD);
        let release = lift(quarantine, &[quarantine.index], Some(world.now));
        cases.claimed(&format!("lift-with-a-quiet-period-from-the-earlier-{name}"), &world, release);
    }
}

fn combinations(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("strict");
    let mut approved = world.clone();
    let grounds = approve(&mut approved, GOVERNORS, quarantine);
    cases.claimed("lift-on-the-first-of-all-parts", &approved, lift(quarantine, &grounds, None));
    world.wait(QUIET_PERIOD);
    cases.claimed(
        "lift-on-the-last-of-all-parts",
        &world,
        lift(quarantine, &[quarantine.index], Some(world.now)),
    );
}

fn reviews(cases: &mut Cases) {
    let held = |template| {
        let mut world =
            cases.world_under(|policy| define(policy, "twice", Procedure::Review { threshold: 2 }));
        let quarantine = world.say("node", world.intake_hold("id:fact/1", template));
        let acceptance = Body::Accepted { quarantine, basis: quarantine, moderator: moderator("curator") };
        let accepted = world.say("node", acceptance.clone()).index;
        (world, quarantine, acceptance, accepted)
    };
    let (mut twice, needing_two, again, first) = held("twice");
    let (world, quarantine, _, accepted) = held("moderated");
    let second = twice.say("node", again).index;
    cases.claimed("lift-by-one-moderator-twice", &twice, lift(needing_two, &[first, second], None));

    let outcome = Outcome::Narrow(actions(["execute"]));
    let narrowing = Release { quarantine, outcome, grounds: vec![accepted], not_before: None };
    cases.claimed("narrowing-by-a-review", &world, Body::Released(narrowing));
    for (name, who, body) in [
        ("violation", "scanner", violation("id:fact/1")),
        ("rejection", "node", Body::Rejected { quarantine, moderator: moderator("editor") }),
    ] {
        let mut world = world.clone();
        world.say(who, body);
        cases.claimed(
            &format!("lift-on-an-acceptance-before-a-{name}"),
            &world,
            lift(quarantine, &[accepted], None),
        );
    }
}
