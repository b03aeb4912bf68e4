//! Release by approval, and what does not count as one.

use lazaret_format::*;

use crate::support::*;

#[test]
fn two_authorities_lift_and_the_failed_attempt_stays_in_the_lineage() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security"], quarantine);
    world.assert_stands(quarantine, &[approvals(1)]);
    world.approve(&["legal"], quarantine);
    world.lift(quarantine);

    assert!(world.holding(request("execute", PACKAGE)).is_empty());
    let lineage = world.audit().history().lineage(&world.state(quarantine).keys()[0]).unwrap();
    let kinds: Vec<_> =
        lineage.events().iter().map(|cited| world.cited(cited).unwrap().kind().name()).collect();
    assert_eq!(kinds, ["issued", "approved", "release-attempted", "approved", "release-attempted", "lifted"]);
    assert!(matches!(world.chain.last().body(), Body::Released(release) if release.grounds == [2, 4]));
    world.assert_rejects("legal", world.approval(quarantine, Outcome::Lift), "already-lifted");
    world.assert_rejects(
        "legal",
        Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift },
        "already-lifted",
    );
}

/// Without this, every forgery in these tests might be failing for some slip of the forger's.
#[test]
fn a_forged_lift_verifies_when_it_is_deserved() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security", "legal"], quarantine);
    let forgery = Forgery::on(&world).attempting(quarantine).lifting(quarantine);
    verify_files(&[&forgery.export()], world.chain.ledger(), &[]).unwrap();
    forgery.bundle().verify(world.chain.ledger()).unwrap();
}

#[test]
fn one_authority_counts_once_with_any_number_of_approvals_and_keys() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security", "security", "security-spare"], quarantine);
    world.assert_stands(quarantine, &[approvals(1)]);
}

#[test]
fn one_key_cannot_have_two_names_at_once() {
    let (mut world, quarantine) = quarantined("two-person");
    let twice = |policy: &mut Policy| rekey(policy, "platform", "security");
    world.assert_rejects("security", world.proposal(world.changed_policy(twice)), "policy");
    world.approve(&["security", "security"], quarantine);
    world.assert_stands(quarantine, &[approvals(1)]);
}

#[test]
fn one_key_does_not_count_under_two_names_in_turn() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security"], quarantine);
    world.amend(|policy| {
        rekey(policy, "security", "security-spare");
        rekey(policy, "platform", "security");
    });
    world.assert_stands(quarantine, &[approvals(0)]);
    world.approve(&["security"], quarantine);
    world.assert_stands(quarantine, &[approvals(1)]);
}

#[test]
fn a_revoked_keys_approval_is_void_for_good() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security-spare", "legal"], quarantine);
    let withheld = world.sign("security-spare", world.approval(quarantine, Outcome::Lift));
    world.amend(|policy| rekey(policy, "security", "security"));
    world.assert_rejects_signed(withheld, "unknown-key");
    world.assert_stands(quarantine, &[approvals(1)]);
    world.amend(|policy| rekey(policy, "security", "security-spare"));
    world.assert_stands(quarantine, &[approvals(1)]);
}

#[test]
fn an_approval_needs_its_role_then_and_ever_since() {
    let (mut world, quarantine) = quarantined("two-person");
    world.assert_rejects("scanner", world.approval(quarantine, Outcome::Lift), "role");
    world.assert_rejects("node", world.approval(quarantine, Outcome::Lift), "unknown-key");
    world.approve(&["security", "legal"], quarantine);
    world.amend(|policy| policy.authorities.get_mut("security").unwrap().roles = words([role::GOVERNOR]));
    world.assert_stands(quarantine, &[approvals(1)]);
}

#[test]
fn a_quorum_of_a_special_role_takes_no_ordinary_approver() {
    let mut policy = policy();
    let procedure = Procedure::Quorum { role: "counsel".into(), threshold: 2, members: 0 };
    policy.templates.insert("by-counsel".into(), Template { procedure, evidence: words([]) });
    for name in ["legal", "scanner"] {
        policy.authorities.get_mut(name).unwrap().roles.insert("counsel".into());
    }
    let mut world = World::under(policy);
    let quarantine = world.issue(PACKAGE, "by-counsel");
    world.approve(&["security", "platform", "legal"], quarantine);
    world.assert_stands(quarantine, &[Need::Approvals { role: "counsel".into(), have: 1, need: 2 }]);
    world.approve(&["scanner"], quarantine);
    world.lift(quarantine);
}

#[test]
fn a_quorum_across_members_needs_them() {
    let (mut world, quarantine) = quarantined("federated");
    world.approve(&["security", "platform"], quarantine);
    world.assert_stands(quarantine, &[Need::Members { role: role::APPROVER.into(), have: 1, need: 2 }]);
    world.approve(&["legal"], quarantine);
    world.lift(quarantine);
}

#[test]
fn an_approval_of_another_quarantine_does_not_count() {
    let (mut world, quarantine) = quarantined("two-person");
    let other = world.issue(PACKAGE, "two-person");
    world.approve(&["security", "legal"], other);
    let approval =
        |quarantine, basis| Body::Approved { quarantine, basis, outcome: Outcome::Lift, note: "".into() };
    world.assert_rejects("legal", approval(quarantine, other), "approval-outdated");
    world.assert_rejects(
        "legal",
        approval(Citation { index: quarantine.index, ..other }, quarantine),
        "unknown-quarantine",
    );
    world.assert_stands(quarantine, &[approvals(0)]);
}

#[test]
fn an_approval_from_another_ledger_does_not_count() {
    let (mut world, quarantine) = quarantined("two-person");
    let mut staging = World::under(Policy { origin: "example.org/staging".into(), ..policy() });
    let twin = staging.issue(PACKAGE, "two-person");
    assert_eq!(twin.index, quarantine.index);
    world.approve(&["security"], quarantine);
    world.assert_rejects_signed(staging.sign("legal", staging.approval(twin, Outcome::Lift)), "wrong-ledger");
    world.assert_rejects_signed(
        staging.sign("legal", world.approval(quarantine, Outcome::Lift)),
        "wrong-ledger",
    );
    world.assert_stands(quarantine, &[approvals(1)]);
}

#[test]
fn an_approval_of_a_narrowing_counts_for_that_narrowing_alone() {
    let (mut world, quarantine) = quarantined("two-person");
    let narrowing = Outcome::Narrow(actions(["execute", "install"]));
    for who in ["security", "legal"] {
        world.say(who, world.approval(quarantine, narrowing.clone()));
    }
    world.assert_stands(quarantine, &[approvals(0)]);
    let further = Outcome::Narrow(actions(["execute"]));
    let attempt = Body::ReleaseAttempted { quarantine, outcome: further.clone() };
    Forgery::on(&world).saying("node", attempt).assert_breaks("finding");
    assert_eq!(world.attempt(quarantine, narrowing), []);
    assert_eq!(world.attempt(quarantine, further), [approvals(0)]);
    world.assert_stands(quarantine, &[approvals(0)]);
}

#[test]
fn a_violation_or_a_change_voids_approvals_whenever_they_are_submitted() {
    let changes: [fn(&mut World, Citation); 4] = [
        |world, _| _ = world.say("scanner", violation(PACKAGE)),
        |world, _| _ = world.say("scanner", violation("pkg:pypi/foo@3")),
        |world, quarantine| _ = world.say("security", Body::Widened { quarantine, added: actions(["read"]) }),
        |world, quarantine| {
            let change = ProcedureChange { quarantine, template: world.template("two-person") };
            world.enact(&["platform", "legal"], Change::Procedure(change));
        },
    ];
    for change in changes {
        let mut world = World::new();
        let issuance = world.issuance(&[PACKAGE, "pkg:pypi/foo"], "either");
        let quarantine =
            world.say("security", Body::Issued(Issuance { scope: actions(["execute"]), ..issuance }));
        world.approve(&["security", "platform"], quarantine);
        let withheld = world.sign("legal", world.approval(quarantine, Outcome::Lift));
        change(&mut world, quarantine);
        world.assert_rejects_signed(withheld, "approval-outdated");
        let needs = world.clone().attempt(quarantine, Outcome::Lift);
        assert_eq!(needs[0], approvals(0));
        world.assert_stands(quarantine, &needs);
    }
}

#[test]
fn lifting_a_second_weaker_quarantine_leaves_the_first() {
    let (mut world, quarantine) = quarantined("two-person");
    let weaker = world.issue(PACKAGE, "cool-off");
    world.wait(QUIET_PERIOD);
    // The successful attempt on the one is no ground for lifting the other.
    let mut attempted = world.clone();
    attempted
        .append(world.sign("node", Body::ReleaseAttempted { quarantine: weaker, outcome: Outcome::Lift }))
        .unwrap();
    Forgery::on(&attempted).lifting(quarantine).assert_breaks("release-incomplete");
    world.lift(weaker);
    world.assert_stands(quarantine, &[approvals(0)]);
}

#[test]
fn a_successful_attempt_is_followed_by_its_own_lift_from_the_node() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security", "legal"], quarantine);
    let attempt = Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift };
    world.assert_rejects("stranger", attempt.clone(), "unknown-key");
    world.append(world.sign("scanner", attempt)).unwrap();
    world.assert_rejects("security", world.chain.owed().unwrap().clone(), "release-incomplete");
    world.assert_rejects("scanner", violation(PACKAGE), "release-incomplete");
    assert_eq!(world.chain.check_head(&world.head()).unwrap_err().rule(), Some("release-incomplete"));
}
