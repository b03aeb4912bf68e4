//! Section 17: the lineages and listings that entries join, and the classes that a violation records.

use lazaret_format::*;

use crate::{
    forging::{key_of, listing_key},
    support::*,
    vectors::invalid::cases::*,
};

pub fn add(cases: &mut Cases) {
    for add in [listings, amendments, violations, classes] {
        add(cases);
    }
}

fn listings(cases: &mut Cases) {
    let mut world = World::upgraded();
    let issued = |name| Body::Issued(world.issuance(&[name], "two-person"));
    for (name, body, listing) in [
        ("range", issued(RANGE), ListingKind::Ranges),
        ("version", issued(PACKAGE), ListingKind::Versions),
        ("classified-version", classified(PACKAGE, "tool"), ListingKind::Versions),
    ] {
        let key = listing_key(listing, &subject("pkg:npm/left-pad"));
        cases.misjoined(
            &format!("{name}-left-out-of-its-listing"),
            &world,
            world.statement("security", body),
            key,
        );
    }

    let quarantine = world.issue(PACKAGE, "two-person");
    let terms =
        Terms { subjects: freeing(&[PACKAGE]).subjects, ..for_actor("analyst", world.now.plus(HOUR)) };
    let exceptions_of = |name| listing_key(ListingKind::Exceptions, &subject(name));
    for (name, listed) in [("subjects", PACKAGE), ("actors", "actor:analyst")] {
        let approval = world.statement("legal", world.exception_approval(quarantine, &terms));
        cases.misjoined(
            &format!("approval-left-out-of-its-{name}-listing"),
            &world,
            approval,
            exceptions_of(listed),
        );
    }
    world.approve_exception(&GOVERNORS, quarantine, &terms);
    // The forger's own account of a violation's lineages lacks those that only an exception leads to.
    let name = "violation-left-out-of-a-quarantine-that-frees-its-actor";
    cases.said(name, "state-root", &world, "scanner", violation("actor:analyst"));
    world.append(world.sign("node", Body::ExceptionAttempted { quarantine, terms })).unwrap();
    let grant = world.statement("node", world.chain.owed().unwrap().clone());
    cases.misjoined("grant-left-out-of-its-listing", &world, grant, exceptions_of(PACKAGE));
}

fn amendments(cases: &mut Cases) {
    let asking = World::committed_to(policy(), &Settings::default());
    let upgrade = asking.statement("node", Body::Upgraded);
    cases.misjoined("upgrade-left-out-of-the-policys-lineage", &asking, upgrade, Key::policy());

    let mut world = World::upgraded();
    world.say("security", classified(PACKAGE, "tool"));
    let declassifying =
        Change::Correction(Correction::Declassify { subject: subject(PACKAGE), class: "tool".into() });
    let proposal = world.statement("legal", world.proposal(declassifying.clone()));
    for (name, key) in [
        ("left-out-of-its-own-lineage", Key::of_statement(&proposal.digest())),
        ("left-out-of-its-policys-proposals", Key::of_proposals(&world.governance().term().id)),
        ("in-the-policys-lineage", Key::policy()),
    ] {
        cases.misjoined(&format!("proposal-{name}"), &world, proposal.clone(), key);
    }

    let sweep = Change::Correction(Correction::Sweep(world.sweep_of("security", "cool-off")));
    let snapshot = Change::Correction(Correction::Snapshot(world.snapshot_of(PACKAGE)));
    for (name, change, key) in [
        ("policy-left-out-of-the-policys-lineage", world.changed_policy(add_an_action), Some(Key::policy())),
        ("sweep-left-out-of-the-policys-lineage", sweep, Some(Key::policy())),
        ("snapshot-left-out-of-its-subjects-lineage", snapshot, Some(key_of(PACKAGE))),
        ("correction-left-out-of-its-subjects-lineage", declassifying.clone(), Some(key_of(PACKAGE))),
        ("correction-left-out-of-its-proposals-lineage", declassifying, None),
    ] {
        let mut world = world.clone();
        let enactment = ripen(&mut world, change);
        let key = key.unwrap_or(Key::of_statement(enactment.proposal().unwrap()));
        cases.misjoined(name, &world, world.statement("legal", enactment), key);
    }
}

fn violations(cases: &mut Cases) {
    let mut world = World::upgraded();
    let by_an_actor = world.statement("scanner", violation("actor:builder"));
    for (name, key) in [
        ("in-the-actors-own-lineage", key_of("actor:builder")),
        ("left-out-of-the-actors-violations", key_of("actor:builder").violations()),
        ("left-out-of-its-own-lineage", Key::of_statement(&by_an_actor.digest())),
    ] {
        cases.misjoined(&format!("actors-violation-{name}"), &world, by_an_actor.clone(), key);
    }
    world.issue(RANGE, "two-person");
    let inside = world.statement("scanner", violation(PACKAGE));
    cases.misjoined("violation-left-out-of-its-ranges-lineage", &world, inside, key_of(RANGE));
}

fn classes(cases: &mut Cases) {
    let mut world = World::upgraded();
    for class in ["older", "newer", "free"] {
        world.say("security", classified(PACKAGE, class));
    }
    let [older, newer, free] = ["class:older", "class:newer", "class:free"].map(key_of);
    world.issue("class:older", "two-person");
    world.issue("class:newer", "two-person");
    for (name, who, body, classes) in [
        ("violation-hides-its-class", "scanner", violation(PACKAGE), vec![older]),
        ("violation-with-classes-out-of-order", "scanner", violation(PACKAGE), vec![newer, older]),
        ("violation-with-a-class-that-is-not-held", "scanner", violation(PACKAGE), vec![older, newer, free]),
        ("note-with-a-class", "node", noted("audit"), vec![older]),
    ] {
        let forgery = Forgery::on(&world);
        let event = forgery.next_event(world.statement(who, body), None).with_classes(classes);
        cases.forged(name, "finding", forgery.joining(event));
    }
}
