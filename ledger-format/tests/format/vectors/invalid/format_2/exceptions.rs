//! Section 17: the terms of an exception, its end, and what it frees.

use lazaret_format::{limits::*, *};

use crate::{
    support::*,
    vectors::invalid::{
        cases::*,
        issuing::BLANK,
        refusals::{blaming, untrue},
        sizes::too_long,
    },
};

pub fn add(cases: &mut Cases) {
    for add in [terms, endings, refusals] {
        add(cases);
    }
}

fn terms(cases: &mut Cases) {
    let mut world = World::upgraded();
    let quarantine = world.issue(RANGE, "two-person");
    let analyst = || for_actor("analyst", world.now.plus(HOUR));
    let numbered = |last| (0..=last).map(|number: usize| format!("a/{number}"));
    let many_subjects = numbered(QUARANTINE_SUBJECTS_MAX).map(Subject::Id).collect();
    let rule = "exception-terms";
    for (name, rule, terms) in [
        ("for-nothing", rule, Terms { actors: words([]), ..analyst() }),
        ("for-too-many-subjects", rule, Terms { subjects: many_subjects, ..Terms::default() }),
        (
            "for-too-many-actors",
            rule,
            Terms { actors: numbered(EXCEPTION_ACTORS_MAX).collect(), ..analyst() },
        ),
        ("for-an-actor-with-no-end", rule, Terms { until: None, ..analyst() }),
        ("past-its-end", rule, for_actor("analyst", world.now)),
        ("for-a-class-that-is-not-held", rule, freeing(&["class:tool"])),
        ("for-a-range-that-is-not-held", rule, freeing(&["range:pkg:npm/left-pad@vers:npm/1.3.0"])),
        ("with-a-qualifier", rule, freeing(&["pkg:npm/left-pad@1.3.0?arch=arm64"])),
        ("with-a-subpath", rule, freeing(&["pkg:npm/left-pad@1.3.0#lib"])),
        ("with-a-repository-outside-docker", rule, freeing(&["pkg:npm/left-pad?repository_url=example.org"])),
        ("with-another-qualifier-of-docker", rule, freeing(&["pkg:docker/demo@1?arch=arm64"])),
        (
            "for-a-misspelt-package",
            "name",
            Terms { subjects: [misspelt_package()].into(), ..Terms::default() },
        ),
        ("for-a-misspelt-actor", "name", Terms { actors: words(["Analyst"]), ..analyst() }),
        ("for-an-unknown-action", "vocabulary", Terms { actions: words(["print"]), ..Terms::default() }),
    ] {
        cases.said(
            &format!("exception-{name}"),
            rule,
            &world,
            "legal",
            world.exception_approval(quarantine, &terms),
        );
        let attempt = Body::ExceptionAttempted { quarantine, terms };
        cases.said(&format!("exception-attempted-{name}"), rule, &world, "node", attempt);
    }
    let wordy = Body::ExceptionApproved { quarantine, basis: quarantine, terms: analyst(), note: too_long() };
    cases.said("exception-approvals-note-too-long", "size", &world, "legal", wordy);
}

fn endings(cases: &mut Cases) {
    let mut world = World::upgraded();
    let other = world.issue("id:tool/a", "two-person");
    let quarantine = world.say("node", world.intake_hold("id:fact/1", "two-person"));
    let exception = world.except(quarantine, &freeing(&["id:fact/1"]));
    let ending = |reason: &str| Body::ExceptionEnded { quarantine, exception, reason: reason.into() };
    for (name, rule, body) in [
        ("with-a-wrong-digest", "unknown-exception", exception_ended(quarantine, miscited(exception))),
        ("of-another-quarantine", "unknown-exception", exception_ended(other, exception)),
        ("with-a-blank-reason", "reason", ending(BLANK)),
        ("with-a-reason-too-long", "size", ending(&too_long())),
    ] {
        cases.said(&format!("end-of-an-exception-{name}"), rule, &world, "security", body);
    }
    for (name, who, body) in [
        ("an-issuer", "legal", ending("done")),
        ("a-violation", "scanner", violation("id:fact/1")),
        ("a-rejection", "node", Body::Rejected { quarantine, moderator: moderator("curator") }),
    ] {
        let mut world = world.clone();
        world.say(who, body);
        let name = format!("end-of-an-exception-that-{name}-ended");
        cases.said(&name, "unknown-exception", &world, "security", ending("no longer needed"));
    }
}

fn refusals(cases: &mut Cases) {
    let mut world = World::upgraded();
    let quarantine = world.issue(RANGE, "two-person");
    let outside = blaming(&world, request("install", "pkg:npm/left-pad@2.0.0"), &[quarantine]);
    untrue(cases, "refusal-outside-the-range", &world, outside);
    world.except(
        quarantine,
        &Terms { subjects: freeing(&[PACKAGE]).subjects, ..for_actor("analyst", world.now.plus(HOUR)) },
    );
    let freed = blaming(&world, request("install", PACKAGE).actor("analyst"), &[quarantine]);
    untrue(cases, "refusal-of-what-an-exception-frees", &world, freed);
}
