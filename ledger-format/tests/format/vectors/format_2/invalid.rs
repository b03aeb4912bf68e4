//! Exports and bundles of format 2 that must fail, each for one reason.

use lazaret_format::*;
use serde_json::json;

use crate::{
    signers::*,
    support::*,
    vectors::{invalid::Cases, pin, pin_json},
};

#[test]
fn invalid_chains() {
    let mut cases = Cases::in_folder("format-2/invalid");
    for family in [upgrades_and_ranges, exceptions, remediation, settings, seals, amendments, stricter_rules]
    {
        family(&mut cases);
    }
    cases.pin();
}

fn upgrades_and_ranges(cases: &mut Cases) {
    let range_in = |world: &World| Body::Issued(world.issuance(&[RANGE], "two-person"));
    let in_format = |format, world: &World| {
        let statement = world.sign("security", Body::Issued(world.issuance(&[PACKAGE], "two-person")));
        let (index, previous) = (world.size(), world.chain.last().hash());
        Forgery::on(world).with_event(Event::in_format(
            format,
            index,
            previous,
            world.now,
            statement.into_inner(),
            None,
        ))
    };
    let head_in = |format, world: &World| {
        Head::sign_in(format, &key("node"), &policy().origin, world.chain.position(), world.now)
    };

    let mut world = World::new();
    cases.forged(
        "upgrade-that-nobody-enacted",
        "upgrade",
        Forgery::on(&world).saying("node", Body::Upgraded),
    );
    cases.forged(
        "range-before-the-upgrade",
        "format",
        Forgery::on(&world).saying("security", range_in(&world)),
    );
    cases.forged("entry-of-format-2-before-the-upgrade", "format", in_format(Format::Two, &world));
    cases.head("head-of-format-2-before-the-upgrade", "format", &world, &head_in(Format::Two, &world));
    world.amend(ask_for_format_2);
    cases.forged("upgrade-by-a-governor", "node-only", Forgery::on(&world).saying("legal", Body::Upgraded));
    let mut late = world.clone();
    late.issue(PACKAGE, "two-person");
    cases.forged("upgrade-an-entry-late", "upgrade", Forgery::on(&late).saying("node", Body::Upgraded));

    world.say("node", Body::Upgraded);
    cases.forged("entry-of-format-1-after-the-upgrade", "format", in_format(Format::One, &world));
    cases.head("head-of-format-1-after-the-upgrade", "format", &world, &head_in(Format::One, &world));
    // A forgery joins only the lineages of format 1.
    cases.forged(
        "range-left-out-of-its-listing",
        "state-root",
        Forgery::on(&world).saying("security", range_in(&world)),
    );
    cases.forged("version-left-out-of-its-listing", "state-root", in_format(Format::Two, &world));
    let range = world.issue(RANGE, "remediated");
    let outside = RefusalRecord {
        request: request("install", "pkg:npm/left-pad@2.0.0").build().unwrap(),
        ..world.refusal(request("install", PACKAGE))
    };
    cases.forged(
        "refusal-outside-the-range",
        "refusal-untrue",
        Forgery::on(&world).saying("node", refused(vec![outside])),
    );
    let remedy = Supersession {
        remedies: vec![range],
        ..world.supersession("pkg:npm/left-pad@1.0.0", "pkg:npm/left-pad@2.0.0")
    };
    cases.forged(
        "version-outside-a-range-remedies-it",
        "remedies",
        Forgery::on(&world).saying("security", Body::Superseded(remedy)),
    );
}

fn exceptions(cases: &mut Cases) {
    let mut world = World::upgraded();
    let quarantine = world.issue(RANGE, "two-person");
    let until = world.now.plus(HOUR);
    let terms = Terms { actors: words(["analyst"]), until: Some(until), ..freeing(&[PACKAGE]) };
    let granting = |world: &World, terms: &Terms| Forgery::on(world).excepting(quarantine, terms);
    let endless = world.exception_approval(quarantine, &Terms { until: None, ..terms.clone() });
    cases.forged(
        "exception-for-an-actor-with-no-end",
        "exception-terms",
        Forgery::on(&world).saying("legal", endless),
    );
    world.approve_exception(&["legal"], quarantine, &terms);
    cases.forged("exception-on-one-approval", "finding", granting(&world, &terms));
    world.approve_exception(&["platform"], quarantine, &terms);
    let longer = Terms { until: Some(until.plus(1)), ..terms.clone() };
    cases.forged("exception-on-other-terms", "finding", granting(&world, &longer));
    cases.forged("exception-with-no-attempt", "underived", Forgery::on(&world).granting(quarantine, &terms));
    cases.forged(
        "lift-on-approvals-of-an-exception",
        "finding",
        Forgery::on(&world).attempting(quarantine).lifting(quarantine),
    );
    let mut violated = world.clone();
    violated.say("scanner", violation("actor:analyst"));
    cases.forged("exception-after-a-violation", "finding", granting(&violated, &terms));
    let mut late = world.clone();
    late.wait(HOUR);
    cases.forged("exception-past-its-end", "exception-terms", granting(&late, &terms));

    let held_back = world.sign("security", world.exception_approval(quarantine, &terms));
    let exception = world.grant(quarantine, &terms);
    let freed = RefusalRecord {
        cause: Cause::Quarantined(vec![quarantine.index]),
        ..world.refusal(request("install", PACKAGE).actor("analyst"))
    };
    cases.forged(
        "refusal-of-what-an-exception-frees",
        "refusal-untrue",
        Forgery::on(&world).saying("node", refused(vec![freed])),
    );
    world.say("security", exception_ended(quarantine, exception));
    cases.forged("exception-on-spent-approvals", "finding", granting(&world, &terms));
    cases.forged(
        "approval-held-back-past-its-grant",
        "approval-outdated",
        Forgery::on(&world).with(held_back),
    );
}

fn remediation(cases: &mut Cases) {
    let mut world = World::upgraded();
    let quarantine = world.issue("pkg:npm/left-pad", "remediated");
    world.supersede("security", PACKAGE, "pkg:npm/left-pad@2.0.0");
    world.say("legal", world.verification(quarantine));
    let mut annulled = World::upgraded();
    let held = annulled.issue(PACKAGE, "remediated");
    annulled.supersede("security", PACKAGE, "id:build/unverified");
    let supersession = annulled.supersede("security", PACKAGE, "id:build/verified");
    annulled.say("legal", annulled.verification(held));
    annulled.correct(Correction::AnnulSupersession { supersession });
    cases.forged(
        "verification-of-an-annulled-replacement",
        "finding",
        Forgery::on(&annulled).attempting(held).lifting(held),
    );

    let forgery = || Forgery::on(&world);
    cases.forged(
        "remediation-frees-the-original",
        "finding",
        forgery().excepting(quarantine, &freeing(&[PACKAGE])),
    );
    cases.forged(
        "remediation-lifts-a-whole-package",
        "finding",
        forgery().attempting(quarantine).lifting(quarantine),
    );
}

fn settings(cases: &mut Cases) {
    let mut world = with_card();
    let quarantine = world.issue_all("feed", &[PACKAGE], "cool-off");
    let issued = |name, template| Body::Issued(world.issuance(&[name], template));
    for (name, body) in [
        ("subject-outside-the-mandate", issued("action:install", "cool-off")),
        ("template-outside-the-mandate", issued(PACKAGE, "two-person")),
        ("extension-outside-the-mandate", Body::Extended { quarantine, until: world.now.plus(HOUR) }),
    ] {
        cases.forged(name, "mandate", Forgery::on(&world).saying("feed", body));
    }
    let committed = World::committed_to(policy(), &world.governance().term().settings);
    cases.forged(
        "founding-settings-left-out",
        "annex",
        Forgery::on(&committed).saying("node", Body::Upgraded),
    );
    let misplaced = world.sign_with("scanner", violation(PACKAGE), Annex::Salts(vec![]));
    cases.forged("annex-with-the-wrong-body", "annex", Forgery::on(&world).with(misplaced));
}

fn seals(cases: &mut Cases) {
    let mut world = with_card();
    let held = ["id:a/1", "id:a/2", "id:a/3"].map(|name| world.issue(name, "two-person"));
    let [first, second, third] = held.map(|quarantine| world.approval(quarantine, Outcome::Lift));
    let card = Signer::p256("card");
    let forged = |statement| Forgery::on(&world).with_entry(statement, world.now, None);
    let batch = Signer::ed25519("platform").seal(&world, [first.clone(), second]);
    cases.forged("statement-added-to-a-batch", "signature", forged(smuggled(&world, &batch[1], third)));
    for (name, signer) in [("ed25519", Signer::ed25519("platform")), ("p256", card)] {
        let untouched = signer.in_security_key(4).seal(&world, [first.clone()]).remove(0);
        cases.forged(&format!("{name}-security-key-without-presence"), "signature", forged(untouched));
    }
    let claimed = vec![world.unsigned(public("platform"), first.clone(), None)];
    let claimed =
        internal::Unsigned::sign_all(claimed, |message| Ok::<_, ()>(card.mark(message))).unwrap().remove(0);
    cases.forged("p256-key-of-another-author", "signature", forged(claimed));
    for signer in [card, card.in_security_key(1)] {
        signer.say(&mut world, [first.clone()]);
    }
    cases.forged(
        "one-key-in-two-wrappings",
        "finding",
        Forgery::on(&world).attempting(held[0]).lifting(held[0]),
    );

    let mut world = World::upgraded();
    world.amend_settings(require_both_witnesses);
    let mut head = world.head();
    head.ml_dsa_cosignatures.push(ml_dsa_cosignature(&world, "lattice", "example.org/other"));
    cases.head("ml-dsa-cosignature-under-another-name", "head", &world, &head);
}

fn holding_an_action() -> World {
    let mut world = World::upgraded();
    world.issue("action:install", "two-person");
    world
}

/// The state that `bundle` starts with, without its one quarantine.
fn without_its_quarantine(bundle: &Bundle) -> Vec<u8> {
    // The tag, key, size and tip come before the quarantines, and seven empty lists after them.
    [&bundle.events[0][..2 + 32 + 8 + 32], &[0; 8 * 8]].concat()
}

fn amendments(cases: &mut Cases) {
    let world = holding_an_action();
    let mut honest = world.clone();
    honest.snapshot("action:install");
    let state = without_its_quarantine(&honest.bundle(&["action:install"]));
    let mut label = [0; 32];
    label[..19].copy_from_slice(b"lazaret v1 snapshot");
    let snapshot = Snapshot {
        state: Hash(blake3::keyed_hash(&label, &state).into()),
        ..world.snapshot_of("action:install")
    };
    let proposal = world.proposal(Change::Correction(Correction::Snapshot(snapshot)));
    cases.forged("snapshot-drops-a-quarantine", "snapshot", Forgery::on(&world).saying("legal", proposal));

    let sweep = world.sweep_of("security", "cool-off");
    let ahead = world.proposal(Change::Correction(Correction::Sweep(Sweep { last: sweep.seen, ..sweep })));
    cases.forged("sweep-of-entries-to-come", "sweep", Forgery::on(&world).saying("legal", ahead));
    let (mut alone, mut later) = (world.clone(), world);
    let enactment = alone.propose(&["legal"], Change::Correction(Correction::Sweep(sweep)));
    alone.wait(AMENDMENT_DELAY);
    cases.forged(
        "correction-by-one-governor",
        "amendment-quorum",
        Forgery::on(&alone).saying("legal", enactment),
    );
    let enactment = later.propose(&GOVERNORS, Change::Format { version: 3, terms: Bytes::default() });
    later.wait(AMENDMENT_DELAY);
    cases.forged(
        "later-format-enacted-in-format-2",
        "later-format",
        Forgery::on(&later).saying("legal", enactment),
    );
}

fn stricter_rules(cases: &mut Cases) {
    let mut world = World::upgraded();
    world.say("security", classified(PACKAGE, "unsigned"));
    world.wait(HOUR);
    let quarantine = world.issue_all("security", &["class:unsigned", "actor:legal"], "two-person");
    cases.forged(
        "violation-hides-its-class",
        "finding",
        Forgery::on(&world).saying("scanner", violation(PACKAGE)),
    );
    let early = RefusalRecord { time: FOUNDED, ..world.refusal(request("install", PACKAGE)) };
    cases.forged(
        "refusal-dated-before-its-head",
        "refusal-untrue",
        Forgery::on(&world).saying("node", refused(vec![early])),
    );
    world.approve(&GOVERNORS, quarantine);
    cases.forged(
        "authority-approves-its-own-release",
        "finding",
        Forgery::on(&world).attempting(quarantine).lifting(quarantine),
    );
}

#[test]
fn invalid_bundles() {
    let mut world = holding_an_action();
    let before = world.clone();
    world.snapshot("action:install");
    let honest = world.bundle(&["action:install"]);
    honest.verify(world.chain.ledger()).unwrap();
    let mut dropped = honest.clone();
    dropped.events[0] = without_its_quarantine(&honest);

    // Before the enactment, the state's own tip is the one that the node signed.
    let mut unsigned = before.bundle(&["action:install"]);
    let issuance = before.size() - 1;
    unsigned.events.retain(|event| Event::decode(event).unwrap().index() != issuance);
    unsigned.lineages.iter_mut().for_each(|lineage| lineage.indexes.retain(|index| *index != issuance));
    unsigned.events.insert(0, dropped.events[0].clone());

    let cases = [
        ("state-drops-a-quarantine", dropped, "[rule snapshot]"),
        ("state-with-no-snapshot", unsigned, "the governors did not sign"),
    ]
    .map(|(name, bundle, words)| {
        let problem = bundle.verify(world.chain.ledger()).err().unwrap().to_string();
        assert!(problem.contains(words), "{name}: {problem}");
        pin(&format!("format-2/invalid-bundles/{name}.bin"), &bundle.to_file());
        json!({ "name": name, "ledger": world.chain.ledger() })
    });
    pin_json("format-2/invalid-bundles.json", &json!({ "cases": cases }));
}
