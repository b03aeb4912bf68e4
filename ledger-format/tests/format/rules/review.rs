//! The one procedure that trusts the node, and the fence around it.

use lazaret_format::*;

use crate::support::*;

const FACT: &str = "id:fact/1";

fn acceptance(quarantine: Citation, name: &str) -> Body {
    Body::Accepted { quarantine, basis: quarantine, moderator: moderator(name) }
}

fn held(template: &str) -> (World, Citation) {
    let mut policy = policy();
    let procedure = Procedure::Review { threshold: 2 };
    policy.templates.insert("two-moderators".into(), Template { procedure, evidence: words([]) });
    let mut world = World::under(policy);
    let quarantine = world.say("node", world.intake_hold(FACT, template));
    (world, quarantine)
}

#[test]
fn distinct_moderators_other_than_the_submitter_lift_a_hold() {
    let (mut world, quarantine) = held("two-moderators");
    world.assert_rejects("node", acceptance(quarantine, "agent:scraper"), "own-submission");
    world.assert_rejects("node", acceptance(quarantine, "Agent:Scraper"), "name");
    world.assert_rejects("security", acceptance(quarantine, "agent:curator"), "node-only");
    world.say("node", acceptance(quarantine, "agent:curator"));
    world.say("node", acceptance(quarantine, "agent:curator"));
    world.approve(&["security", "legal"], quarantine);
    world.assert_stands(quarantine, &[Need::Review { have: 1, need: 2 }]);
    world.say("node", acceptance(quarantine, "agent:editor"));
    assert_eq!(
        world.attempt(quarantine, Outcome::Narrow(actions(["read"]))),
        [Need::Review { have: 0, need: 2 }]
    );
    world.lift(quarantine);
}

#[test]
fn vouched_acceptances_count_for_nothing_else() {
    let (mut world, hold) = held("two-person");
    for name in ["security", "legal"] {
        world.say("node", acceptance(hold, name));
    }
    world.assert_stands(hold, &[approvals(0)]);
    let issued = world.issue(FACT, "two-person");
    world.assert_rejects("node", acceptance(issued, "agent:curator"), "review-intake-only");
}

#[test]
fn review_is_only_for_a_nodes_holds_on_intake_items() {
    let (mut world, quarantine) = quarantined("two-person");
    for name in [PACKAGE, "id:document/1", "id:facts/1"] {
        world.assert_rejects("node", world.intake_hold(name, "moderated"), "intake-namespace");
    }
    world.assert_rejects("security", world.intake_hold(FACT, "moderated"), "node-only");
    world.assert_rejects(
        "security",
        Body::Issued(world.issuance(&[FACT], "moderated")),
        "review-intake-only",
    );
    let change = Change::Procedure(ProcedureChange { quarantine, template: world.template("moderated") });
    world.assert_rejects("security", world.proposal(change), "review-intake-only");
}

#[test]
fn a_rejection_is_final() {
    let (mut world, quarantine) = held("moderated");
    let change = Change::Procedure(ProcedureChange { quarantine, template: world.template("cool-off") });
    let enactment = world.propose(&["security", "legal"], change.clone());
    world.say("node", acceptance(quarantine, "agent:curator"));
    world.say("node", Body::Rejected { quarantine, moderator: moderator("agent:editor") });
    world.wait(QUIET_PERIOD);
    world.assert_rejects("node", acceptance(quarantine, "agent:curator"), "rejection-final");
    world.assert_rejects("security", enactment, "rejection-final");
    world.assert_rejects("security", world.proposal(change), "rejection-final");
    world.assert_stands(quarantine, &[Need::Rejected]);
}
