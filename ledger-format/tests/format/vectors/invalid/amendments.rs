//! Section 11, "Amendments".

use lazaret_format::*;

use super::{cases::*, feedback::after_two_refusals};
use crate::support::*;

pub fn add(cases: &mut Cases) {
    for add in [policies, closed_proposals, quorums, delays, procedure_changes, enactments] {
        add(cases);
    }
}

fn policies(cases: &mut Cases) {
    let mut world = cases.world();
    let renamed = world.changed_policy(|policy| policy.origin = "example.org/other".into());
    cases.proposed("proposal-of-another-origin", "origin-fixed", &world, renamed);
    cases.proposed("proposal-of-the-policy-in-force", "no-change", &world, world.changed_policy(|_| {}));
    let outdated = world.proposal(world.changed_policy(|policy| policy.amendment.delay_ms = 0));
    world.amend(add_an_action);
    cases.said("proposal-to-amend-an-earlier-policy", "proposal-outdated", &world, "legal", outdated);
}

fn closed_proposals(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let unknown = Body::ProposalApproved { proposal: quarantine.digest };
    cases.said("approval-of-what-is-no-proposal", "proposal-outdated", &world, "security", unknown);

    let change = procedure_change(&world, quarantine, "cool-off");
    let enactment = ripen(&mut world, change);
    let approval = Body::ProposalApproved { proposal: *enactment.proposal().unwrap() };
    let (mut dead, mut enacted) = (world.clone(), world);
    dead.amend(add_an_action);
    enacted.say("legal", enactment.clone());
    // The procedure is changed back, so that the same change would be allowed again.
    enacted.enact(&GOVERNORS, procedure_change(&enacted, quarantine, "two-person"));
    for (fate, world) in [("a-dead", &dead), ("an-enacted", &enacted)] {
        for (name, body) in [("approval", &approval), ("enactment", &enactment)] {
            cases.said(
                &format!("{name}-of-{fate}-proposal"),
                "proposal-outdated",
                world,
                "security",
                body.clone(),
            );
        }
    }
}

fn quorums(cases: &mut Cases) {
    let (mut world, _) = after_two_refusals(cases);
    let one_person = world.changed_policy(|policy| policy.amendment.threshold = 1);
    cases.proposed("policy-that-one-person-amends", "policy", &world, one_person);
    let change = world.changed_policy(|policy| policy.amendment.delay_ms = 0);
    // Format 2 takes no second approval by one governor.
    let keys: &[_] =
        if cases.format == Format::One { &["security", "security-spare"] } else { &["security"] };
    let alone = world.propose(keys, change.clone());
    world.wait(AMENDMENT_DELAY);
    cases.said("amendment-by-one-governor", "amendment-quorum", &world, "security", alone);
    let early = world.propose(&["security", "legal"], change.clone());
    cases.said("amendment-before-its-delay", "amendment-delay", &world, "security", early);

    let mut world = cases.world();
    let proposal = world.say("security", world.proposal(change.clone())).digest;
    world.say("legal", Body::ProposalApproved { proposal });
    world.wait(AMENDMENT_DELAY);
    cases.said(
        "amendment-that-counts-its-proposer",
        "amendment-quorum",
        &world,
        "security",
        change.enactment(proposal),
    );
}

/// In each, one period starts a millisecond after the others.
fn delays(cases: &mut Cases) {
    for (name, [proposed, approved, recorded]) in [
        ("proposal-dated-ahead", [1, 0, 0]),
        ("approval-dated-ahead", [0, 1, 0]),
        ("approval-recorded-late", [0, 0, 1]),
    ] {
        let mut world = cases.world();
        let change = world.changed_policy(add_an_action);
        let proposing = world.sign_at("legal", FOUNDED.plus(proposed), world.proposal(change.clone()));
        let proposal = world.submit(proposing).unwrap().citation().digest;
        world.say("legal", Body::ProposalApproved { proposal });
        world.wait(recorded);
        world
            .submit(world.sign_at("platform", FOUNDED.plus(approved), Body::ProposalApproved { proposal }))
            .unwrap();
        world.now = FOUNDED.plus(AMENDMENT_DELAY);
        let name = format!("amendment-before-the-delay-of-its-{name}");
        cases.said(&name, "amendment-delay", &world, "legal", change.enactment(proposal));
    }

    let mut world = cases.world();
    let enactment = world.propose(&GOVERNORS, world.changed_policy(add_an_action));
    let ahead = world.sign_at("legal", FOUNDED.plus(AMENDMENT_DELAY), enactment).into_inner();
    cases.stated("amendment-dated-past-its-delay", "amendment-delay", &world, ahead);
}

fn procedure_changes(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let to = |template| procedure_change(&world, quarantine, template);
    cases.proposed("procedure-change-to-the-same", "no-change", &world, to("two-person"));
    cases.proposed("procedure-change-to-a-review", "review-intake-only", &world, to("moderated"));
    let dropped = to("federated");
    world.amend(|policy| policy.templates.retain(|name, _| name != "federated"));
    cases.proposed("procedure-change-to-a-former-template", "unknown-template", &world, dropped);

    let mut world = cases.world();
    let quarantine = world.say("node", world.intake_hold("id:fact/1", "moderated"));
    let change = procedure_change(&world, quarantine, "cool-off");
    let enactment = ripen(&mut world, change.clone());
    let mut changed = world.clone();
    changed.enact(&GOVERNORS, change.clone());
    cases.said("procedure-change-enacted-to-the-same", "no-change", &changed, "legal", enactment.clone());
    world.say("node", Body::Rejected { quarantine, moderator: moderator("curator") });
    cases.proposed("procedure-change-after-a-rejection", "rejection-final", &world, change);
    cases.said("procedure-change-enacted-after-a-rejection", "rejection-final", &world, "legal", enactment);
}

fn enactments(cases: &mut Cases) {
    let (world, quarantine) = cases.quarantined("two-person");
    let other = Some(ProcedureChange { quarantine, template: world.template("cool-off") });
    let federated = procedure_change(&world, quarantine, "federated");
    for (name, change, procedure) in [
        ("enactment-of-another-procedure", federated.clone(), other),
        ("enactment-without-its-procedure", federated, None),
        ("enactment-of-a-policy-with-a-procedure", world.changed_policy(add_an_action), other),
    ] {
        let mut world = world.clone();
        let proposal = *ripen(&mut world, change).proposal().unwrap();
        cases.said(name, "enactment-differs", &world, "legal", Body::Enacted { proposal, procedure });
    }
}
