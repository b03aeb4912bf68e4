//! Quarantines on a range of versions, and the listings that lead to them.

use lazaret_format::*;

use crate::support::*;

fn is_held(history: &dyn History, version: &str) -> bool {
    let request = request("install", &format!("pkg:npm/left-pad@{version}")).build().unwrap();
    !holding(history, history.size(), &request, FOUNDED).unwrap().is_empty()
}

#[test]
fn format_1_takes_no_range_and_its_vers_qualifier_holds_every_version_for_good() {
    let mut world = World::new();
    world.assert_rejects("security", Body::Issued(world.issuance(&[RANGE], "two-person")), "format");
    world.assert_rejects("security", violation(RANGE), "format");
    world.issue("pkg:npm/left-pad?vers=vers:npm/1.0.0", "two-person");
    world.upgrade();
    assert!(is_held(&world, "9.0.0"));
}

#[test]
fn a_range_holds_by_order_alone_for_the_writer_an_auditor_and_a_bundle() {
    let mut world = World::upgraded();
    world.issue(RANGE, "two-person");
    let audited = world.audit();
    let inside = ["1.2.0", "v1.3.0+build", "1.99.0", "2.0.0-rc.1", "latest", "1.5"];
    let outside = ["1.1.9", "1.2.0-rc.1", "2.0.0", "10.0.0"];
    for version in inside.into_iter().chain(outside) {
        let bundle = world.bundle(&[&format!("pkg:npm/left-pad@{version}"), "action:install"]);
        let proven = bundle.verify(world.chain.ledger()).unwrap();
        for history in [&world as &dyn History, &audited.history(), proven.history()] {
            assert_eq!(is_held(history, version), inside.contains(&version), "{version}");
        }
    }
    assert!(world.holding(request("install", "pkg:npm/right-pad@1.3.0")).is_empty());
    assert!(world.holding(request("install", "pkg:cargo/left-pad@1.3.0")).is_empty());
}

#[test]
fn a_bundle_without_the_listing_or_the_range_gives_no_answer() {
    let mut world = World::upgraded();
    let index = world.issue(RANGE, "two-person").index;
    let whole = world.bundle(&[PACKAGE]);
    let joined: Vec<_> = whole.lineages.iter().filter(|lineage| lineage.indexes == [index]).collect();
    assert_eq!(joined.len(), 2);
    for left_out in joined {
        let mut bundle = whole.clone();
        bundle.lineages.retain(|lineage| lineage.key != left_out.key);
        assert!(matches!(bundle.verify(world.chain.ledger()), Err(VerifyError::Bundle(_))));
    }
}

#[test]
fn each_range_is_released_by_itself() {
    let mut world = World::upgraded();
    let wide = world.issue(RANGE, "two-person");
    let narrow = world.issue("range:pkg:npm/left-pad@vers:npm/1.3.0|>=3.0.0", "two-person");
    assert_eq!(world.holding(request("install", PACKAGE)), [wide.index, narrow.index]);
    let refusal = world.refusal(request("install", PACKAGE));
    world.approve(&["legal"], wide);
    assert_eq!(world.attempt(wide, Outcome::Lift), [approvals(1)]);
    Forgery::on(&world).lifting(wide).assert_breaks("underived");
    world.approve(&["platform"], wide);
    world.lift(wide);
    assert_eq!(["1.3.0", "1.4.0", "3.1.0"].map(|version| is_held(&world, version)), [true, false, true]);

    let untrue = RefusalRecord { size: world.size(), ..refusal.clone() };
    world.assert_rejects("node", refused(vec![untrue]), "refusal-untrue");
    world.say("node", refused(vec![refusal]));
    world.audit();
}

#[test]
fn a_violation_affects_only_the_ranges_that_contain_its_subject() {
    let mut world = World::upgraded();
    let other = "range:pkg:npm/left-pad@vers:npm/>=3.0.0";
    let hit = world.say("security", Body::Issued(world.issuance(&["id:build/1", RANGE], "two-person")));
    let missed = world.issue(other, "two-person");
    world.approve(&["legal", "platform"], hit);
    world.approve(&["legal", "platform"], missed);
    let violation = world.say("scanner", violation(PACKAGE));
    assert_eq!(world.attempt(hit, Outcome::Lift), [approvals(0)]);
    world.lift(missed);
    for key in world.state(hit).keys() {
        let lineage = world.lineage(key).unwrap();
        assert_eq!(lineage.quarantine(hit.index).unwrap().disturbed, violation);
        assert!(lineage.events_of(&world.state(hit)).contains(&violation));
    }
    world.audit();
    world.bundle(&["id:build/1"]).verify(world.chain.ledger()).unwrap();
}

#[test]
fn one_replaced_version_does_not_lift_a_range() {
    let mut world = World::upgraded();
    let quarantine = world.issue(RANGE, "remediated");
    let outside = world.supersession("pkg:npm/left-pad@1.0.0", "pkg:npm/left-pad@2.0.0");
    assert_eq!(outside.remedies, []);
    world.assert_rejects(
        "security",
        Body::Superseded(Supersession { remedies: vec![quarantine], ..outside }),
        "remedies",
    );
    world.supersede("security", PACKAGE, "pkg:npm/left-pad@2.0.0");
    world.say("legal", world.verification(quarantine));
    Forgery::on(&world).attempting(quarantine).lifting(quarantine).assert_breaks("finding");
    assert_eq!(world.attempt(quarantine, Outcome::Lift), [Need::Replacement]);
    assert!(is_held(&world, "1.3.0") && is_held(&world, "1.4.0"));
    for (old, new) in [(RANGE, "pkg:npm/left-pad@2.0.0"), (PACKAGE, RANGE)] {
        world.assert_rejects("security", Body::Superseded(world.supersession(old, new)), "artifact-only");
    }
    world.assert_rejects(
        "security",
        Body::Classified { subject: subject(RANGE), class: "x".into() },
        "artifact-only",
    );
}

#[test]
fn a_replacement_inside_a_held_range_is_not_clean() {
    let mut world = World::upgraded();
    world.issue(RANGE, "two-person");
    let quarantine = world.issue("pkg:npm/left-pad@1.0.0", "remediated");
    world.supersede("security", "pkg:npm/left-pad@1.0.0", PACKAGE);
    world.say("legal", world.verification(quarantine));
    assert_eq!(world.attempt(quarantine, Outcome::Lift)[0], Need::CleanReplacement { subjects: 1 });
    world.bundle(&["pkg:npm/left-pad@1.0.0"]).verify(world.chain.ledger()).unwrap();
}

#[test]
fn a_bundle_for_a_package_proves_every_version_named_since_the_upgrade() {
    let mut world = World::new();
    world.issue("pkg:npm/left-pad@0.1.0", "two-person");
    world.upgrade();
    world.issue("pkg:npm/left-pad@0.2.0", "two-person");
    world.issue("pkg:npm/left-pad@v0.2.0", "two-person");
    world.issue("pkg:npm/right-pad@0.3.0", "two-person");
    world.issue(RANGE, "two-person");
    world.say("security", Body::Classified { subject: subject("pkg:npm/left-pad@0.4.0"), class: "x".into() });
    world.issue("class:x", "two-person");

    let proven = world.bundle(&["pkg:npm/left-pad", "action:install"]).verify(world.chain.ledger()).unwrap();
    let mut listed = listed_versions(proven.history(), &subject("pkg:npm/left-pad")).unwrap();
    listed.sort();
    assert_eq!(listed, ["pkg:npm/left-pad@0.2.0", "pkg:npm/left-pad@0.4.0", RANGE].map(subject));
    assert!(is_held(proven.history(), "0.2.0") && is_held(proven.history(), "0.4.0"));
}

#[test]
fn a_request_names_no_range() {
    let problem = request("install", RANGE).build().unwrap_err().to_string();
    assert!(problem.contains("one version"), "{problem}");
}
