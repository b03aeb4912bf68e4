//! The only way to change keys, roles, templates or a standing quarantine's procedure.

use lazaret_format::{export::Form, *};

use crate::support::*;

fn to_cool_off(world: &World, quarantine: Citation) -> Change {
    Change::Procedure(ProcedureChange { quarantine, template: world.template("cool-off") })
}

/// A quarantine that `cool-off` would release at once.
fn long_standing() -> (World, Citation) {
    let (mut world, quarantine) = quarantined("two-person");
    world.wait(QUIET_PERIOD);
    (world, quarantine)
}

#[test]
fn governors_can_change_a_standing_quarantines_procedure() {
    let (mut world, quarantine) = long_standing();
    world.enact(&["security", "legal"], to_cool_off(&world, quarantine));
    world.assert_rejects("security", world.proposal(to_cool_off(&world, quarantine)), "no-change");
    world.lift(quarantine);
}

#[test]
fn one_governor_amends_nothing() {
    let (mut world, quarantine) = long_standing();
    for change in
        [to_cool_off(&world, quarantine), world.changed_policy(|policy| rekey(policy, "legal", "puppet"))]
    {
        world.assert_rejects("scanner", world.proposal(change.clone()), "role");
        let enactment = world.propose(&["security", "security", "security-spare"], change);
        let Body::Enacted { proposal, .. } = enactment else { unreachable!() };
        world.assert_rejects("scanner", Body::ProposalApproved { proposal }, "role");
        world.assert_rejects("node", Body::ProposalApproved { proposal }, "unknown-key");
        world.wait(AMENDMENT_DELAY);
        world.assert_rejects("security", enactment, "amendment-quorum");
    }
    world.assert_stands(quarantine, &[approvals(0)]);
}

#[test]
fn the_delay_runs_from_the_approval_that_completes_the_quorum() {
    let (mut world, quarantine) = long_standing();
    let enactment = world.propose(&["security"], to_cool_off(&world, quarantine));
    let Body::Enacted { proposal, .. } = enactment else { unreachable!() };
    world.wait(AMENDMENT_DELAY);
    world.submit(world.sign_at("legal", FOUNDED, Body::ProposalApproved { proposal })).unwrap();
    world.wait(AMENDMENT_DELAY - 1);
    world.assert_rejects("security", enactment.clone(), "amendment-delay");
    world.assert_rejects_signed(
        world.sign_at("security", world.now.plus(HOUR), enactment.clone()),
        "amendment-delay",
    );
    world.assert_stands(quarantine, &[approvals(0)]);
    world.wait(1);
    world.say("security", enactment.clone());
    world.assert_rejects("security", enactment, "proposal-outdated");
}

#[test]
fn a_proposal_dies_with_its_policy_even_if_that_policy_returns() {
    let (mut world, quarantine) = long_standing();
    let enactment = world.propose(&["security", "legal"], to_cool_off(&world, quarantine));
    let withheld = world.sign("security", world.proposal(to_cool_off(&world, quarantine)));
    for consumers in [words(["ci"]), policy().consumers] {
        world.amend(|policy| policy.consumers = consumers);
        world.assert_rejects("security", enactment.clone(), "proposal-outdated");
        world.assert_rejects_signed(withheld.clone(), "proposal-outdated");
    }
    assert_eq!(*world.governance().policy(), policy());
    world.assert_stands(quarantine, &[approvals(0)]);
}

#[test]
fn an_enactment_does_only_what_was_approved() {
    let (mut world, quarantine) = long_standing();
    let other = world.issue("class:tool", "two-person");
    let smuggled = Some(ProcedureChange { quarantine, template: world.template("cool-off") });
    for change in [to_cool_off(&world, other), world.changed_policy(|policy| policy.consumers.clear())] {
        let Body::Enacted { proposal, .. } = world.propose(&["security", "legal"], change) else {
            unreachable!()
        };
        world.wait(AMENDMENT_DELAY);
        world.assert_rejects(
            "security",
            Body::Enacted { proposal, procedure: smuggled },
            "enactment-differs",
        );
    }
    world.assert_stands(quarantine, &[approvals(0)]);
}

#[test]
fn editing_or_removing_a_template_leaves_standing_quarantines_on_the_old_one() {
    let (mut world, direct) = quarantined("two-person");
    let (nested, issued) = (world.issue(PACKAGE, "either"), world.now);
    let outdated = Body::Issued(world.issuance(&["class:tool"], "either"));
    let instant = Template { procedure: Procedure::Quiet { period_ms: 1 }, evidence: words([]) };
    world.amend(|policy| policy.templates.extend([("two-person".into(), instant)]));
    world.assert_stands(direct, &[approvals(0)]);
    world.assert_stands(nested, &[approvals(0), Need::Quiet { until: issued.plus(QUIET_PERIOD) }]);
    world.assert_rejects("security", outdated, "unknown-template");

    world.amend(|policy| (policy.templates, policy.feedback) = Default::default());
    world.assert_stands(direct, &[approvals(0)]);
    world.approve(&["security", "legal"], direct);
    world.lift(direct);
}

#[test]
fn a_template_cannot_be_invented() {
    let (mut world, quarantine) = long_standing();
    let mut elsewhere = policy();
    elsewhere.templates.get_mut("cool-off").unwrap().procedure = Procedure::Quiet { period_ms: 1 };
    let template = World::under(elsewhere).template("cool-off");
    let change = Change::Procedure(ProcedureChange { quarantine, template });
    world.assert_rejects("security", world.proposal(change), "unknown-template");
    let issuance = Issuance { template, ..world.issuance(&[PACKAGE], "cool-off") };
    world.assert_rejects("security", Body::Issued(issuance), "unknown-template");

    // Nor does a quarantine take up one that a later policy adds.
    let instant = Template { procedure: Procedure::Quiet { period_ms: 1 }, evidence: words([]) };
    world.amend(|policy| policy.templates.extend([("instant".into(), instant)]));
    world.assert_stands(quarantine, &[approvals(0)]);
}

#[test]
fn the_origin_is_fixed_and_a_proposal_changes_something() {
    let mut world = World::new();
    let renamed = world.changed_policy(|policy| policy.origin = "example.org/other".into());
    world.assert_rejects("security", world.proposal(renamed), "origin-fixed");
    world.assert_rejects("security", world.proposal(world.changed_policy(|_| {})), "no-change");
    world.assert_rejects("node", Body::Founded { policy: Box::new(policy()) }, "founding");
}

#[test]
fn history_verifies_from_the_ledger_id_after_two_rotations_of_every_key() {
    let mut first = policy();
    require_witness(&mut first, "witness");
    let mut world = World::under(first);
    let oldest = world.issue("class:tool", "two-person");
    let mut pieces = vec![world.export(Form::Binary, 0)];
    let mut saved = vec![world.head()];
    for (before, after) in [("", " 2"), (" 2", " 3")] {
        let (old, new) = (|name: &str| format!("{name}{before}"), |name: &str| format!("{name}{after}"));
        let change = world.changed_policy(|policy| {
            ["security", "platform", "legal", "scanner"]
                .iter()
                .for_each(|name| rekey(policy, name, &new(name)));
            policy.nodes = [public(&new("node"))].into();
            require_witness(policy, &new("witness"));
        });
        // The old node key signs nothing here, so it may as well be lost.
        world.enact(&[&old("security"), &old("legal")], change);
        assert_eq!(
            blame(verify_files(&[&world.export(Form::Binary, 0)], world.chain.ledger(), &[])),
            (None, "head")
        );
        (world.node, world.witness) = (new("node"), new("witness"));
        world.assert_rejects(&old("legal"), world.approval(oldest, Outcome::Lift), "unknown-key");
        world.assert_rejects(&old("node"), world.intake_hold("id:fact/1", "moderated"), "node-only");

        let quarantine = world.say(&new("security"), Body::Issued(world.issuance(&[PACKAGE], "two-person")));
        world.approve(&[&new("platform"), &new("legal")], quarantine);
        world.lift(quarantine);
        pieces.push(world.export(Form::Jsonl, saved.last().unwrap().size()));
        saved.push(world.head());
    }
    let files: Vec<_> = pieces.iter().map(Vec::as_slice).collect();
    let verified = verify_files(&files, world.chain.ledger(), &saved).unwrap();
    assert_eq!((verified.head, verified.chain.governance().terms().len()), (world.head(), 3));
    world.bundle(&[PACKAGE]).verify(world.chain.ledger()).unwrap();
    world.assert_stands(oldest, &[approvals(0)]);
}
