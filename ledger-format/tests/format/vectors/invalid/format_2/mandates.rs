//! Section 17, "Mandates".

use lazaret_format::*;

use super::annexes::{annexed, quiet};
use crate::{
    support::*,
    vectors::invalid::{cases::*, remediation::FIXED},
};

pub fn add(cases: &mut Cases) {
    for add in [kinds, named_subjects, quarantines, powers] {
        add(cases);
    }
}

/// `feed` has every power, on npm packages and under `cool-off`, unless `edit` changes that.
fn mandated(edit: impl FnOnce(&mut Mandate)) -> World {
    let (mut policy, mut settings, mut mandate) = (policy(), Settings::default(), feed_mandate());
    (mandate.extend, mandate.classify, mandate.supersede, mandate.procedure) = (true, true, true, true);
    edit(&mut mandate);
    enrol_feed(&mut policy);
    settings.mandates.insert("feed".into(), mandate);
    World::founded_with(policy, settings)
}

fn outside(cases: &mut Cases, name: &str, world: &World, said: impl Into<Said>) {
    cases.said(&format!("{name}-outside-the-mandate"), "mandate", world, "feed", said);
}

/// Each mandate has every kind but the one that would cover the subject.
fn kinds(cases: &mut Cases) {
    let both = file("trojan");
    for (name, kind, held) in [
        ("file", "digest", both.as_str()),
        ("digest", "digest", both.split_once('+').unwrap().0),
        ("package", "pkg", PACKAGE),
        ("range", "pkg", RANGE),
        ("id", "id", "id:tool/a"),
        ("class", "class", "class:tool"),
        ("action", "action", "action:install"),
        ("actor", "actor", "actor:builder"),
    ] {
        let others = Mandate::KINDS.iter().copied().filter(|other| *other != kind).map(Into::into);
        let world = mandated(|mandate| mandate.subjects = Some(others.collect()));
        outside(cases, name, &world, Body::Issued(world.issuance(&[held], "cool-off")));
    }
    let world = mandated(|mandate| mandate.subjects = Some(words([])));
    outside(cases, "all-subjects", &world, Body::Issued(world.issuance(&[PACKAGE], "cool-off")));
}

fn named_subjects(cases: &mut Cases) {
    let mut world = mandated(|_| {});
    let issued = |names: &[&str], template| Body::Issued(world.issuance(names, template));
    for (name, body) in [
        ("subject", issued(&[PACKAGE, "action:install"], "cool-off")),
        ("type", issued(&["pkg:npmx/left-pad"], "cool-off")),
        ("ranges-type", issued(&["range:pkg:pypi/demo@vers:pypi/*"], "cool-off")),
        ("template", issued(&[PACKAGE], "two-person")),
        ("classified-subject", classified("id:tool/a", "tool")),
        ("original", Body::Superseded(world.supersession("id:tool/a", FIXED))),
        ("replacement", Body::Superseded(world.supersession(PACKAGE, "id:tool/a"))),
    ] {
        outside(cases, name, &world, body);
    }
    world.amend(add_an_action);
    outside(cases, "subject-after-a-plain-amendment", &world, classified("id:tool/a", "tool"));
}

fn quarantines(cases: &mut Cases) {
    let holding = |names: &[&str], template| {
        let mut world = mandated(|_| {});
        let issuance = Issuance { scope: actions(["execute"]), ..world.issuance(names, template) };
        let quarantine = world.say("security", Body::Issued(issuance));
        let widening = Body::Widened { quarantine, added: Scope::Everything };
        let extension = Body::Extended { quarantine, until: world.now.plus(HOUR) };
        (world, quarantine, [("widening", widening), ("extension", extension)])
    };
    let (world, _, strengthening) = holding(&[PACKAGE], "two-person");
    for (name, body) in strengthening {
        outside(cases, &format!("{name}-under-a-template"), &world, body);
    }

    let (world, quarantine, strengthening) = holding(&[PACKAGE, "id:tool/a"], "cool-off");
    let terms = freeing(&[PACKAGE]);
    for (name, body) in strengthening.into_iter().chain([
        ("evidence", world.verification(quarantine)),
        ("approval", world.approval(quarantine, Outcome::Lift)),
        ("attempt", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift }),
        ("exception-approval", world.exception_approval(quarantine, &terms)),
        ("exception-attempt", Body::ExceptionAttempted { quarantine, terms }),
        ("remedy", Body::Superseded(world.supersession(PACKAGE, FIXED))),
    ]) {
        outside(cases, &format!("{name}-for-a-quarantine"), &world, body);
    }
}

fn powers(cases: &mut Cases) {
    let mut world = mandated(|mandate| mandate.extend = false);
    let quarantine = world.issue(PACKAGE, "cool-off");
    outside(cases, "extension", &world, Body::Extended { quarantine, until: world.now.plus(HOUR) });
    outside(
        cases,
        "classification",
        &mandated(|mandate| mandate.classify = false),
        classified(PACKAGE, "tool"),
    );
    let world = mandated(|mandate| mandate.supersede = false);
    outside(cases, "supersession", &world, Body::Superseded(world.supersession(PACKAGE, FIXED)));
    let world = mandated(|mandate| mandate.procedure = false);
    let issuance = Body::Issued(world.issuance(&[PACKAGE], "cool-off"));
    outside(cases, "own-procedure", &world, annexed(issuance, Annex::Procedure(vec![quiet(HOUR)])));
}
