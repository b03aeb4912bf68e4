//! Section 17: "Stricter rules", and what ranges and classes add to older ones.

use lazaret_format::*;

use crate::{
    support::*,
    vectors::invalid::{
        cases::*,
        refusals::untrue,
        remediation::{FIXED, held, remedy},
    },
};

pub fn add(cases: &mut Cases) {
    for add in [own_releases, issuers, refusals, ranges_and_classes] {
        add(cases);
    }
}

fn own_releases(cases: &mut Cases) {
    let mut world = cases.world_under(|policy| enrol(policy, "Auditor", "auditor", &[role::APPROVER]));
    let quarantine = world.issue("actor:auditor", "two-person");
    let grounds = approve(&mut world, ["auditor", "legal"], quarantine);
    cases.claimed("authority-approves-its-own-release", &world, lift(quarantine, &grounds, None));

    for (deed, actor) in [("records", "actor:security"), ("verifies", "actor:legal")] {
        let (mut world, quarantine) = held(cases, &[PACKAGE, actor]);
        let grounds = remedy(&mut world, quarantine, FIXED);
        cases.claimed(&format!("authority-{deed}-its-own-remedy"), &world, lift(quarantine, &grounds, None));
    }
}

fn issuers(cases: &mut Cases) {
    let mut world = World::upgraded();
    let issuance = Body::Issued(world.issuance(&[PACKAGE], "two-person"));
    world.amend(|policy| {
        policy.authorities.get_mut("scanner").unwrap().roles.insert(role::ISSUER.into());
        rekey(policy, "security", "security 2");
    });
    for (name, who) in [("role", "scanner"), ("key", "security 2")] {
        let name = format!("issuance-under-a-policy-from-before-its-{name}");
        cases.said(&name, "not-issuer-then", &world, who, issuance.clone());
    }
}

fn refusals(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let sound = world.refusal(request("install", PACKAGE).actor("builder"));
    let early = RefusalRecord { time: Timestamp(world.now.0 - 1), ..sound.clone() };
    untrue(cases, "refusal-dated-before-its-head", &world, early.clone());
    untrue(
        cases,
        "stale-refusal-dated-before-its-head",
        &world,
        RefusalRecord { cause: Cause::StaleHead, ..early },
    );
    world.release(quarantine);
    let late = world.say("node", refused(vec![RefusalRecord { count: 3, ..sound }])).index;
    let automatic = world.automatic("actor:builder", 0, &[(late, 0)]);
    cases.said("feedback-on-refusals-recorded-after-the-lift", "feedback-count", &world, "node", automatic);

    let mut world = cases.world_under(|policy| policy.feedback[0].per = Per::Artifact);
    world.issue(PACKAGE, "two-person");
    let refusal = world.refusal(request("install", "id:tool/a").also_named([subject(PACKAGE)]));
    let batch = world.say("node", refused(vec![RefusalRecord { count: 3, ..refusal }])).index;
    let automatic = world.automatic("id:tool/a", 0, &[(batch, 0)]);
    cases.said("feedback-on-a-name-that-caused-no-refusal", "feedback-count", &world, "node", automatic);
}

fn ranges_and_classes(cases: &mut Cases) {
    let mut world = World::upgraded();
    for (name, text) in [
        ("a-misspelt-range", "pkg:npm/left%2Dpad@vers:npm/<2.0.0"),
        ("a-range-that-descends", "pkg:npm/left-pad@vers:npm/>=2.0.0|<1.0.0"),
        ("a-range-that-contradicts-itself", "pkg:npm/left-pad@vers:npm/>=1.0.0|>=2.0.0"),
    ] {
        let issuance =
            Issuance { subjects: vec![Subject::Range(text.into())], ..world.issuance(&[], "two-person") };
        cases.said(&format!("issuance-of-{name}"), "name", &world, "security", Body::Issued(issuance));
    }
    for (name, old, new) in [("of", RANGE, FIXED), ("by", FIXED, RANGE)] {
        let supersession = Body::Superseded(world.supersession(old, new));
        cases.said(
            &format!("supersession-{name}-a-range"),
            "artifact-only",
            &world,
            "security",
            supersession,
        );
    }
    let range = world.issue(RANGE, "remediated");
    let outside =
        Supersession { remedies: vec![range], ..world.supersession("pkg:npm/left-pad@1.0.0", FIXED) };
    cases.said(
        "version-outside-a-range-remedies-it",
        "remedies",
        &world,
        "security",
        Body::Superseded(outside),
    );

    let (mut world, quarantine) = held(cases, &[PACKAGE]);
    let grounds = remedy(&mut world, quarantine, FIXED);
    world.issue("range:pkg:npm/left-pad@vers:npm/>=2.0.0", "two-person");
    cases.claimed("lift-on-a-replacement-held-by-a-range", &world, lift(quarantine, &grounds, None));

    for (name, group) in [("range", RANGE), ("class", "class:tool")] {
        let mut world = World::upgraded();
        world.say("security", classified(PACKAGE, "tool"));
        let quarantine = world.issue(group, "two-person");
        let grounds = approve(&mut world, GOVERNORS, quarantine);
        world.say("scanner", violation(PACKAGE));
        cases.claimed(
            &format!("lift-of-a-{name}-after-a-violation-within-it"),
            &world,
            lift(quarantine, &grounds, None),
        );
    }
}
