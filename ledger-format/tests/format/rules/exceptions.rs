//! Granting an exception, and what it then frees.

use lazaret_format::*;

use crate::support::*;

const OTHER: &str = "pkg:npm/left-pad@1.4.0";

fn holding_a_range(template: &str) -> (World, Citation) {
    let mut world = World::upgraded();
    let quarantine = world.issue(RANGE, template);
    (world, quarantine)
}

#[test]
fn format_1_has_no_exception() {
    let (mut world, quarantine) = quarantined("two-person");
    world.assert_rejects("legal", world.exception_approval(quarantine, &freeing(&[PACKAGE])), "format");
}

#[test]
fn an_exception_needs_the_procedure_on_its_very_terms() {
    let (mut world, quarantine) = holding_a_range("two-person");
    let terms = Terms { until: Some(world.now.plus(HOUR)), ..freeing(&[PACKAGE]) };
    world.assert_rejects("scanner", world.exception_approval(quarantine, &terms), "role");
    world.approve_exception(&["security", "security-spare"], quarantine, &terms);
    world.approve(&["legal"], quarantine);
    world.approve_exception(&["platform"], quarantine, &freeing(&[PACKAGE]));
    world.assert_withheld(quarantine, &terms, &[approvals(1)]);
    assert!(!world.allows(request("install", PACKAGE)));

    world.approve_exception(&["legal"], quarantine, &terms);
    world.assert_withheld(
        quarantine,
        &Terms { subjects: freeing(&[PACKAGE, OTHER]).subjects, ..terms.clone() },
        &[approvals(0)],
    );
    assert_eq!(world.attempt(quarantine, Outcome::Lift), [approvals(1)]);
    world.grant(quarantine, &terms);
    assert!(world.allows(request("install", PACKAGE)) && !world.allows(request("install", OTHER)));
    world.audit();
}

#[test]
fn a_grant_spends_its_approvals_and_those_held_back_but_no_others() {
    let (mut world, quarantine) = holding_a_range("two-person");
    let terms = freeing(&[PACKAGE]);
    let held_back = world.sign("security", world.exception_approval(quarantine, &terms));
    world.approve_exception(&GOVERNORS, quarantine, &freeing(&[OTHER]));
    world.except(quarantine, &terms);
    world.assert_withheld(quarantine, &terms, &[approvals(0)]);
    world.assert_rejects_signed(held_back, "approval-outdated");
    world.grant(quarantine, &freeing(&[OTHER]));
}

#[test]
fn terms_free_a_part_and_an_actors_must_end() {
    let (mut world, quarantine) = holding_a_range("two-person");
    let many = |count| (0..count).map(|number| format!("a{number}"));
    let soon = world.now.plus(HOUR);
    for (terms, rule) in [
        (Terms { until: Some(soon), ..Terms::default() }, "exception-terms"),
        (Terms { until: None, ..for_actor("analyst", soon) }, "exception-terms"),
        (for_actor("analyst", world.now), "exception-terms"),
        (Terms { actors: many(65).collect(), ..for_actor("analyst", soon) }, "exception-terms"),
        (
            Terms {
                subjects: many(513).map(|name| subject(&format!("id:x/{name}"))).collect(),
                ..Terms::default()
            },
            "exception-terms",
        ),
        (freeing(&["class:tool"]), "exception-terms"),
        (freeing(&["range:pkg:npm/left-pad@vers:npm/1.3.0"]), "exception-terms"),
        (for_actor("Analyst", soon), "name"),
        (Terms { actions: words(["print"]), ..Terms::default() }, "vocabulary"),
    ] {
        world.assert_rejects("legal", world.exception_approval(quarantine, &terms), rule);
        world.assert_rejects("legal", Body::ExceptionAttempted { quarantine, terms }, rule);
    }
}

#[test]
fn terms_have_no_part_of_a_name_that_matching_ignores() {
    let mut world = World::upgraded();
    let quarantine = world.issue("action:install", "two-person");
    let image = "pkg:docker/demo@1?repository_url=example.org";
    for name in [
        "pkg:npm/left-pad@1.3.0?arch=arm64",
        "pkg:npm/left-pad@1.3.0#lib",
        "pkg:npm/left-pad?repository_url=example.org",
        "pkg:oci/demo@1?repository_url=example.org",
        &format!("{image}&arch=arm64"),
        &format!("{image}#bin"),
    ] {
        let terms = freeing(&[name]);
        world.assert_rejects("legal", world.exception_approval(quarantine, &terms), "exception-terms");
        world.assert_rejects("legal", Body::ExceptionAttempted { quarantine, terms }, "exception-terms");
    }
    world.except(quarantine, &freeing(&[image]));
    assert!(
        world.allows(request("install", image)) && !world.allows(request("install", "pkg:docker/demo@1"))
    );
}

#[test]
fn the_deciders_clock_judges_its_start_and_its_end() {
    let (mut world, quarantine) = holding_a_range("cool-off");
    let start = world.now.plus(QUIET_PERIOD);
    let until = start.plus(HOUR);
    let terms = Terms { until: Some(until), ..freeing(&[PACKAGE]) };
    world.assert_withheld(quarantine, &terms, &[Need::Quiet { until: start }]);
    world.wait(QUIET_PERIOD);
    world.grant(quarantine, &terms);
    let at = |millis| world.verdict_at(request("install", PACKAGE), Timestamp(millis));
    assert_eq!(
        [start.0 - 1, start.0, until.0 - 1, until.0].map(|millis| at(millis).holding.len()),
        [1, 0, 0, 1]
    );
    assert_eq!(at(start.0).until, Some(until));
}

#[test]
fn a_permit_ends_with_the_first_exception_that_it_needs() {
    let (mut world, range) = holding_a_range("two-person");
    let version = world.issue(PACKAGE, "two-person");
    let now = world.now;
    let lasting = |hours| Terms { until: Some(now.plus(hours * HOUR)), ..freeing(&[PACKAGE]) };
    world.except(range, &lasting(1));
    world.except(range, &lasting(3));
    assert_eq!(world.holding(request("install", PACKAGE)), [version.index]);
    world.except(version, &lasting(2));
    let verdict = world.verdict_at(request("install", PACKAGE), now);
    assert_eq!((verdict.holding, verdict.until), (vec![], lasting(2).until));
}

#[test]
fn no_actor_and_an_unknown_action_get_no_exception_that_names_either() {
    let (mut world, quarantine) = holding_a_range("two-person");
    world.except(quarantine, &for_actor("analyst", world.now.plus(HOUR)));
    world.except(quarantine, &Terms { actions: words(["read"]), ..Terms::default() });
    let allows = |action, actor: Option<&str>| {
        world.allows(request(action, PACKAGE).optional_actor(actor.map(Into::into)))
    };
    assert!(allows("install", Some("Analyst")) && allows("read", None));
    assert!(!allows("install", None) && !allows("install", Some("builder")));
    assert!(!allows("print", Some("analyst")) && !allows("print", None));
}

#[test]
fn one_freed_name_frees_no_other_and_a_group_needs_them_all() {
    let both = |request: RequestBuilder| request.also_named([subject("id:doc/2")]);
    for (held, asked) in [
        (&["id:doc/1", "id:doc/2"][..], request("read", "id:doc/1")),
        (&["action:read"], request("read", "id:doc/1")),
        (&["actor:builder"], request("read", "id:doc/1").actor("builder")),
        (&["class:draft"], request("read", "id:doc/1").classes(["draft".into()])),
    ] {
        let mut world = World::upgraded();
        let quarantine = world.issue_all("security", held, "two-person");
        world.except(quarantine, &freeing(&["id:doc/1"]));
        assert!(world.allows(asked.clone()) && !world.allows(both(asked.clone())), "{held:?}");
        world.except(quarantine, &freeing(&["id:doc/2"]));
        assert!(world.allows(both(asked)), "{held:?}");
    }
}

#[test]
fn freeing_a_package_does_not_free_a_version_that_is_named_too() {
    let mut world = World::upgraded();
    let quarantine = world.issue_all("security", &["pkg:npm/left-pad", PACKAGE], "two-person");
    world.except(quarantine, &freeing(&["pkg:npm/left-pad"]));
    assert!(world.allows(request("install", OTHER)) && !world.allows(request("install", PACKAGE)));
}

#[test]
fn an_unknown_word_does_not_get_round_a_later_widening() {
    let consumers = |consumer| Scope::Only { actions: words([]), consumers: words([consumer]) };
    let asked = |action| request(action, PACKAGE);
    for (scope, added, freed, forbidden, unknown) in [
        (actions(["read"]), actions(["execute"]), asked("read"), asked("execute"), asked("exec")),
        (
            consumers("ci"),
            consumers("production"),
            asked("read").consumer("ci"),
            asked("read").consumer("production"),
            asked("read"),
        ),
    ] {
        let mut world = World::upgraded();
        let quarantine =
            world.say("security", Body::Issued(Issuance { scope, ..world.issuance(&[RANGE], "two-person") }));
        world.except(quarantine, &freeing(&[PACKAGE]));
        assert!(world.allows(unknown.clone()));
        world.say("security", Body::Widened { quarantine, added });
        assert_eq!([freed, forbidden, unknown].map(|request| world.allows(request)), [true, false, false]);
    }
}

#[test]
fn any_issuer_ends_one_and_only_once() {
    let (mut world, quarantine) = holding_a_range("two-person");
    let exception = world.except(quarantine, &freeing(&[PACKAGE]));
    world.approve_exception(&GOVERNORS, quarantine, &freeing(&[PACKAGE]));
    world.assert_rejects("scanner", exception_ended(quarantine, exception), "role");
    world.assert_rejects("security", exception_ended(quarantine, quarantine), "unknown-exception");
    world.say("security", exception_ended(quarantine, exception));
    assert!(!world.allows(request("install", PACKAGE)));
    world.assert_rejects("security", exception_ended(quarantine, exception), "unknown-exception");
    world.assert_withheld(quarantine, &freeing(&[PACKAGE]), &[approvals(0)]);
}

#[test]
fn an_extension_holds_back_an_exception() {
    let (mut world, quarantine) = holding_a_range("two-person");
    let until = world.now.plus(HOUR);
    world.say("security", Body::Extended { quarantine, until });
    world.approve_exception(&GOVERNORS, quarantine, &freeing(&[PACKAGE]));
    world.assert_withheld(quarantine, &freeing(&[PACKAGE]), &[Need::Extension { until }]);
}

#[test]
fn a_review_grants_none_and_a_rejection_ends_all() {
    let mut world = World::upgraded();
    let reviewed = world.say("node", world.intake_hold("id:fact/1", "moderated"));
    world.say(
        "node",
        Body::Accepted { quarantine: reviewed, basis: reviewed, moderator: moderator("curator") },
    );
    world.assert_withheld(reviewed, &freeing(&["id:fact/1"]), &[Need::Lift]);

    let quarantine = world.say("node", world.intake_hold("id:fact/2", "two-person"));
    world.except(quarantine, &freeing(&["id:fact/2"]));
    assert!(world.allows(request("read", "id:fact/2")));
    world.say("node", Body::Rejected { quarantine, moderator: moderator("curator") });
    assert!(!world.allows(request("read", "id:fact/2")));
    world.assert_withheld(quarantine, &freeing(&["id:fact/2"]), &[Need::Rejected]);
}

#[test]
fn a_refusal_is_true_only_where_no_exception_applied() {
    let (mut world, quarantine) = holding_a_range("two-person");
    let until = world.now.plus(HOUR);
    let before = world.refusal(request("install", PACKAGE));
    world.except(quarantine, &Terms { until: Some(until), ..freeing(&[PACKAGE]) });
    let during = RefusalRecord { size: world.size(), ..before.clone() };
    world.assert_rejects("node", refused(vec![during.clone()]), "refusal-untrue");
    world.say("node", refused(vec![before, RefusalRecord { time: until, ..during }]));
    world.audit();
}

#[test]
fn remediation_frees_only_the_verified_replacement_of_a_package_a_range_or_a_class() {
    let third = "pkg:npm/left-pad@1.5.0";
    for held in ["pkg:npm/left-pad", RANGE, "class:tool"] {
        let mut world = World::upgraded();
        world.say("security", classified("pkg:npm/left-pad", "tool"));
        let quarantine = world.issue(held, "remediated");
        world.supersede("security", PACKAGE, OTHER);
        let unverified = Need::Verification { role: role::VERIFIER.into(), subjects: 1 };
        world.assert_withheld(quarantine, &freeing(&[OTHER]), std::slice::from_ref(&unverified));
        world.say("legal", world.verification(quarantine));
        assert_eq!(world.attempt(quarantine, Outcome::Lift), [Need::Replacement]);
        assert_eq!(world.attempt(quarantine, Outcome::Narrow(actions(["read"]))), [Need::Replacement]);
        world.assert_withheld(quarantine, &for_actor("analyst", Timestamp::MAX), &[Need::Replacement]);
        for names in [&[PACKAGE][..], &[OTHER, third], &["pkg:npm/left-pad"]] {
            world.assert_withheld(
                quarantine,
                &freeing(names),
                &[Need::Supersession { subjects: 1 }, unverified.clone()],
            );
        }
        let exception = world.grant(quarantine, &freeing(&[OTHER]));
        assert_eq!(world.holding(request("install", PACKAGE)), [quarantine.index, exception.index - 1]);
        assert_eq!(
            [PACKAGE, OTHER, third].map(|name| world.allows(request("install", name))),
            [false, true, false]
        );
        world.audit();
    }
}

#[test]
fn a_replacement_that_was_itself_replaced_is_not_freed() {
    let (mut world, quarantine) = holding_a_range("remediated");
    world.supersede("security", PACKAGE, OTHER);
    world.supersede("security", OTHER, "pkg:npm/left-pad@1.5.0");
    world.say("legal", world.verification(quarantine));
    assert_eq!(
        world.attempt_exception(quarantine, &freeing(&[OTHER]))[0],
        Need::CleanReplacement { subjects: 1 }
    );
}

#[test]
fn one_verification_serves_for_one_grant() {
    let (mut world, quarantine) = holding_a_range("remediated");
    let (terms, unverified) =
        (freeing(&[OTHER]), [Need::Verification { role: role::VERIFIER.into(), subjects: 1 }]);
    world.supersede("security", PACKAGE, OTHER);
    world.say("legal", world.verification(quarantine));
    let held_back = world.sign("platform", world.verification(quarantine));
    let exception = world.grant(quarantine, &terms);
    // Each further grant would hold the original once more.
    world.assert_withheld(quarantine, &terms, &unverified);
    world.say("security", exception_ended(quarantine, exception));
    world.submit(held_back).unwrap();
    world.assert_withheld(quarantine, &terms, &unverified);
    world.say("legal", world.verification(quarantine));
    world.grant(quarantine, &terms);
}
