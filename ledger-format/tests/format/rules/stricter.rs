//! The rules on approvers and issuances that format 2 tightens.

use lazaret_format::*;

use crate::support::*;

fn quorum(role: &str, threshold: u32) -> Procedure<String> {
    Procedure::Quorum { role: role.into(), threshold, members: 0 }
}

#[test]
fn an_authority_does_not_count_towards_its_own_release_but_still_amends() {
    let mut world = World::new();
    let quarantine = world.issue("actor:legal", "two-person");
    world.approve(&GOVERNORS, quarantine);
    world.clone().lift(quarantine);
    world.upgrade();
    world.assert_stands(quarantine, &[approvals(1)]);
    world.approve_exception(&GOVERNORS, quarantine, &freeing(&[PACKAGE]));
    world.assert_withheld(quarantine, &freeing(&[PACKAGE]), &[approvals(1)]);
    world.amend(enrol_feed);
    world.approve(&["security"], quarantine);
    world.lift(quarantine);
}

#[test]
fn an_authority_has_no_part_in_its_own_remediation() {
    for (recorder, verifier, is_lifted) in
        [("legal", "platform", false), ("platform", "legal", false), ("platform", "security", true)]
    {
        let mut world = World::upgraded();
        let quarantine = world.issue("actor:legal", "remediated");
        world.supersede(recorder, "actor:legal", "actor:counsel");
        world.say(verifier, world.verification(quarantine));
        assert_eq!(
            world.attempt(quarantine, Outcome::Lift).is_empty(),
            is_lifted,
            "{recorder} and {verifier}"
        );
    }
}

#[test]
fn an_issuance_cites_a_policy_under_which_its_author_was_an_issuer() {
    let mut world = World::new();
    let early = Body::Issued(world.issuance(&[PACKAGE], "two-person"));
    world.amend(enrol_feed);
    world.clone().say("feed", early.clone());
    world.upgrade();
    world.assert_rejects("feed", early.clone(), "not-issuer-then");
    world.say("security", early);
}

#[test]
fn an_own_procedure_is_met_as_well_as_the_template_until_an_amendment_replaces_both() {
    let mut world = World::upgraded();
    let own = Annex::Procedure(vec![quorum(role::REPORTER, 4)]);
    let quarantine = world.say_with("security", Body::Issued(world.issuance(&[PACKAGE], "two-person")), own);
    let reporters = |have| Need::Approvals { role: role::REPORTER.into(), have, need: 4 };
    world.approve(&["scanner"], quarantine);
    world.assert_stands(quarantine, &[approvals(0), reporters(1)]);
    world.approve(&GOVERNORS, quarantine);
    world.assert_stands(quarantine, &[reporters(3)]);
    world.approve_exception(&GOVERNORS, quarantine, &freeing(&[PACKAGE]));
    world.assert_withheld(quarantine, &freeing(&[PACKAGE]), &[reporters(2)]);

    let mut met = world.clone();
    met.approve(&["security"], quarantine);
    met.lift(quarantine);
    let change = Change::Procedure(ProcedureChange { quarantine, template: world.template("two-person") });
    world.enact(&GOVERNORS, change.clone());
    world.assert_rejects("legal", world.proposal(change), "no-change");
    world.release(quarantine);
}

#[test]
fn an_own_procedure_has_only_quorums_that_can_be_had_and_quiet_periods() {
    let mut world = World::upgraded();
    let issuance = Body::Issued(world.issuance(&[PACKAGE], "two-person"));
    for parts in [
        vec![],
        vec![quorum(role::APPROVER, 1); 9],
        vec![quorum(role::APPROVER, 0)],
        vec![quorum(role::APPROVER, 4)],
        vec![quorum("nobody", 1)],
        vec![Procedure::Quiet { period_ms: 0 }],
        vec![Procedure::Quiet { period_ms: u64::MAX }],
        vec![Procedure::Any(vec!["cool-off".into()])],
    ] {
        world.assert_rejects_signed(
            world.sign_with("security", issuance.clone(), Annex::Procedure(parts)),
            "own-procedure",
        );
    }
    let own = Annex::Procedure(vec![quorum(role::APPROVER, 3)]);
    world.assert_rejects_signed(
        world.sign_with("node", world.intake_hold("id:fact/1", "moderated"), own.clone()),
        "annex",
    );
    let mut older = World::new();
    let issuance = Body::Issued(older.issuance(&[PACKAGE], "two-person"));
    older.assert_rejects_signed(older.sign_with("security", issuance, own), "format");
}
