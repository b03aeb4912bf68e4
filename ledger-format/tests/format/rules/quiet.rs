//! Release by time, extensions, and clocks that lie.

use lazaret_format::{limits::*, *};

use crate::support::*;

fn quiet_from(start: Timestamp) -> Need {
    Need::Quiet { until: start.plus(QUIET_PERIOD) }
}

#[test]
fn a_quiet_period_lifts_at_its_end_and_not_a_millisecond_before() {
    let (mut world, quarantine) = quarantined("cool-off");
    let issued = world.now;
    world.approve(&["security", "legal"], quarantine);
    world.wait(QUIET_PERIOD - 1);
    world.assert_stands(quarantine, &[quiet_from(issued)]);
    world.wait(1);
    world.lift(quarantine);
    assert!(world.holding(request("execute", PACKAGE)).is_empty());
}

#[test]
fn a_violation_restarts_it_even_if_backdated() {
    let mut world = World::new();
    let quarantine = world.issue("pkg:npm/left-pad", "cool-off");
    let unaffected = world.issue("pkg:npm/left-pad@2.0.0", "cool-off");
    world.wait(QUIET_PERIOD);
    let violated = world.now;
    world.submit(world.sign_at("scanner", FOUNDED, violation(PACKAGE))).unwrap();
    world.lift(unaffected);
    world.wait(QUIET_PERIOD - 1);
    world.assert_stands(quarantine, &[quiet_from(violated)]);
    world.wait(1);
    world.lift(quarantine);
}

#[test]
fn a_clock_set_back_neither_starts_a_period_early_nor_ends_one() {
    let (mut world, _) = quarantined("two-person");
    world.wait(2 * QUIET_PERIOD);
    let true_time = world.now;
    world.say("scanner", violation("class:other"));

    world.now = FOUNDED;
    let statement = world.sign("security", Body::Issued(world.issuance(&[PACKAGE], "cool-off")));
    let early = world.chain.clone().append(&world.kept, statement.clone(), FOUNDED, FOUNDED);
    assert_eq!(early.unwrap_err().rule(), Some("entry-time"));
    let forgery = Forgery::on(&world).with_entry(statement.clone().into_inner(), FOUNDED, None);
    forgery.assert_breaks("entry-time");
    let quarantine = world.submit(statement).unwrap().citation();
    world.assert_stands(quarantine, &[quiet_from(true_time)]);
    world.now = true_time;
    world.assert_stands(quarantine, &[quiet_from(true_time)]);
}

#[test]
fn neither_the_issuer_nor_the_node_can_backdate_an_issuance() {
    let mut world = World::new();
    let body = Body::Issued(world.issuance(&[PACKAGE], "cool-off"));
    let true_time = FOUNDED.plus(STATEMENT_LEAD_MS_MAX);
    for (signed, recorded) in [(FOUNDED, true_time), (true_time, FOUNDED)] {
        let mut world = world.clone();
        world.now = recorded;
        let quarantine = world.submit(world.sign_at("security", signed, body.clone())).unwrap().citation();
        world.now = FOUNDED.plus(QUIET_PERIOD);
        world.assert_stands(quarantine, &[quiet_from(true_time)]);
    }
    world.assert_rejects_signed(world.sign_at("security", true_time.plus(1), body), "statement-time");
}

#[test]
fn an_attempts_clock_cannot_run_ahead_of_its_entry() {
    let (world, quarantine) = quarantined("cool-off");
    let attempt = world.sign("node", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift });
    let clock = world.now.plus(QUIET_PERIOD);
    let ahead = world.chain.clone().append(&world.kept, attempt.clone(), world.now, clock);
    assert_eq!(ahead.unwrap_err().rule(), Some("entry-time"));
    let finding = Some(Finding { clock, missing: vec![] });
    Forgery::on(&world).with_entry(attempt.into_inner(), world.now, finding).assert_breaks("entry-time");
}

#[test]
fn a_release_by_a_fast_clock_binds_until_the_deciders_own_clock_agrees() {
    for outcome in [Outcome::Lift, Outcome::Narrow(actions(["read"]))] {
        let (mut world, quarantine) = quarantined("cool-off");
        let issued = world.now;
        world.wait(3_650 * DAY_MS);
        let mut unbound = world.clone();
        unbound
            .append(world.sign("node", Body::ReleaseAttempted { quarantine, outcome: outcome.clone() }))
            .unwrap();
        let Some(Body::Released(release)) = unbound.chain.owed().cloned() else {
            panic!("no release is owed")
        };
        unbound.assert_rejects(
            "node",
            Body::Released(Release { not_before: None, ..release }),
            "release-incomplete",
        );

        assert_eq!(world.attempt(quarantine, outcome), []);
        world.now = issued.plus(QUIET_PERIOD - 1);
        assert_eq!(world.holding(request("execute", PACKAGE)), [quarantine.index]);
        world.wait(1);
        assert!(world.holding(request("execute", PACKAGE)).is_empty());
    }
}

#[test]
fn a_clock_that_was_far_ahead_does_not_stop_a_quorum() {
    let mut world = World::new();
    world.wait(3_650 * DAY_MS);
    let quarantine = world.issue(PACKAGE, "two-person");
    world.now = FOUNDED;
    world.approve(&["security", "legal"], quarantine);
    world.lift(quarantine);
    assert!(world.holding(request("execute", PACKAGE)).is_empty());
    assert_eq!(world.audit().head.time, FOUNDED);
}

#[test]
fn an_extension_outlasts_any_procedure_and_only_lengthens() {
    let (mut world, quarantine) = quarantined("two-person");
    let until = world.now.plus(EXTENSION_MS_MAX);
    world.assert_rejects(
        "security",
        Body::Extended { quarantine, until: until.plus(1) },
        "extension-too-long",
    );
    world.assert_rejects("scanner", Body::Extended { quarantine, until }, "role");
    world.say("security", Body::Extended { quarantine, until });
    world.assert_rejects("security", Body::Extended { quarantine, until: world.now.plus(1) }, "not-longer");
    world.approve(&["security", "legal"], quarantine);
    world.wait(EXTENSION_MS_MAX - 1);
    world.assert_stands(quarantine, &[Need::Extension { until }]);
    world.wait(1);
    world.lift(quarantine);
}

#[test]
fn all_needs_every_part_and_any_needs_one() {
    for template in ["strict", "either"] {
        let (mut approved, quarantine) = quarantined(template);
        let quiet = quiet_from(approved.now);
        approved.assert_stands(quarantine, &[approvals(0), quiet.clone()]);
        let missing = &approved.chain.last().finding().unwrap().missing;
        assert!(missing.iter().all(|missing| missing.alternative == (template == "either")));
        let mut waited = approved.clone();
        approved.approve(&["security", "legal"], quarantine);
        waited.wait(QUIET_PERIOD);
        if template == "strict" {
            approved.assert_stands(quarantine, &[quiet]);
            approved.wait(QUIET_PERIOD);
            waited.assert_stands(quarantine, &[approvals(0)]);
            waited.approve(&["security", "legal"], quarantine);
        }
        approved.lift(quarantine);
        waited.lift(quarantine);
    }
}
