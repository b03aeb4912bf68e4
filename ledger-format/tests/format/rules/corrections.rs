//! One key does each kind of lasting harm that format 1 allows, and the governors undo it.

use lazaret_format::*;

use crate::support::*;

const YEAR: u64 = 365 * 24 * HOUR;

/// The key `feed` has no mandate here.
fn with_feed() -> World {
    let mut world = World::upgraded();
    world.amend(enrol_feed);
    world
}

fn revoke_feed(world: &mut World) {
    world.amend(|policy| drop(policy.authorities.remove("feed")));
}

#[test]
fn a_correction_takes_format_2_the_quorum_the_delay_and_the_very_change() {
    let declassify = |name| Correction::Declassify { subject: subject(name), class: "tool".into() };
    let mut world = World::new();
    for name in [PACKAGE, "id:x/y"] {
        world.say("security", classified(name, "tool"));
    }
    world.assert_refuses_to_correct(declassify(PACKAGE), "format");
    world.upgrade();
    world.assert_rejects("scanner", world.proposal(Change::Correction(declassify(PACKAGE))), "role");
    let enactment = world.propose(&["security"], Change::Correction(declassify(PACKAGE)));
    let proposal = *enactment.proposal().unwrap();
    world.assert_rejects("security-spare", Body::ProposalApproved { proposal }, "already-approved");
    world.assert_rejects("legal", enactment.clone(), "amendment-quorum");
    world.say("legal", Body::ProposalApproved { proposal });
    world.assert_rejects("legal", enactment.clone(), "amendment-delay");
    world.wait(AMENDMENT_DELAY);
    world.assert_rejects(
        "legal",
        Body::Corrected { proposal, correction: declassify("id:x/y") },
        "enactment-differs",
    );
    world.assert_rejects("legal", Body::Enacted { proposal, procedure: None }, "enactment-differs");

    let mut amended = world.clone();
    amended.amend(enrol_feed);
    amended.assert_rejects("legal", enactment.clone(), "proposal-outdated");
    world.say("legal", enactment.clone());
    world.say("security", classified(PACKAGE, "tool"));
    world.assert_rejects("legal", enactment, "proposal-outdated");
}

#[test]
fn an_extension_by_a_year_is_ended() {
    let mut world = with_feed();
    let quarantine = world.issue_all("feed", &["action:install"], "two-person");
    world.assert_refuses_to_correct(Correction::EndExtension { quarantine, seen: world.size() }, "no-change");
    let until = world.now.plus(YEAR);
    world.say("feed", Body::Extended { quarantine, until });
    revoke_feed(&mut world);
    world.approve(&GOVERNORS, quarantine);
    assert_eq!(world.attempt(quarantine, Outcome::Lift), [Need::Extension { until }]);
    world.assert_refuses_to_correct(Correction::EndExtension { quarantine, seen: world.size() + 1 }, "seen");
    world.correct(Correction::EndExtension { quarantine, seen: world.size() });
    world.lift(quarantine);
    assert!(world.allows(request("install", PACKAGE)));
    world.audit();
}

#[test]
fn an_extension_that_the_governors_did_not_see_stays() {
    let mut world = with_feed();
    let quarantine = world.issue_all("feed", &[PACKAGE], "two-person");
    world.say("feed", Body::Extended { quarantine, until: world.now.plus(10 * HOUR) });
    let enactments = [
        Correction::EndExtension { quarantine, seen: world.size() },
        Correction::Sweep(world.sweep_of("feed", "either")),
    ];
    let [ending, sweeping] =
        enactments.map(|correction| world.propose(&GOVERNORS, Change::Correction(correction)));
    let until = world.now.plus(20 * HOUR);
    world.say("security", Body::Extended { quarantine, until });
    world.wait(AMENDMENT_DELAY);
    world.assert_rejects("legal", ending, "no-change");
    world.say("legal", sweeping);
    assert_eq!(world.state(quarantine).extended_until, Some(until));
}

#[test]
fn a_package_is_taken_out_of_a_held_class() {
    let mut world = with_feed();
    world.issue("class:malware", "two-person");
    world.say("security", classified("id:x/y", "malware"));
    world.say("feed", classified("pkg:npm/left-pad", "malware"));
    assert!(!world.allows(request("install", PACKAGE)));
    let declassify = |name| Correction::Declassify { subject: subject(name), class: "malware".into() };
    world.assert_refuses_to_correct(declassify(PACKAGE), "no-change");
    world.assert_refuses_to_correct(declassify("actor:builder"), "artifact-only");
    world.correct(declassify("pkg:npm/left-pad"));
    assert!(world.allows(request("install", PACKAGE)) && !world.allows(request("install", "id:x/y")));
    world.audit();
}

#[test]
fn a_supersession_is_annulled_and_the_verified_one_before_it_stands_again() {
    let mut world = with_feed();
    let quarantine = world.issue(PACKAGE, "remediated");
    let good = world.supersede("security", PACKAGE, "id:build/good");
    assert_eq!(is_verified(&world, good.index), Ok(false));
    world.say("legal", world.verification(quarantine));
    let supersession = world.supersede("feed", PACKAGE, "id:build/evil");
    assert_eq!([good, supersession].map(|cited| is_verified(&world, cited.index).unwrap()), [true, false]);
    world.assert_refuses_to_correct(Correction::AnnulSupersession { supersession: quarantine }, "no-change");
    world.correct(Correction::AnnulSupersession { supersession });
    world.assert_refuses_to_correct(Correction::AnnulSupersession { supersession }, "no-change");
    assert_eq!(replacements(&world, &subject(PACKAGE)).unwrap(), [(good.index, subject("id:build/good"))]);
    assert_eq!(is_verified(&world, good.index), Ok(true));
    world.lift(quarantine);
    assert!(!world.allows(request("install", PACKAGE)));
    world.audit();
}

#[test]
fn a_verification_of_an_annulled_replacement_verifies_no_other() {
    let mut world = with_feed();
    let quarantine = world.issue(RANGE, "remediated");
    let evil = world.supersede("feed", PACKAGE, "pkg:npm/left-pad@1.6.6");
    let supersession = world.supersede("security", PACKAGE, "pkg:npm/left-pad@1.4.0");
    world.say("legal", world.verification(quarantine));
    let held_back = world.sign("platform", world.verification(quarantine));
    world.correct(Correction::AnnulSupersession { supersession });
    world.submit(held_back).unwrap();
    world.snapshot(PACKAGE);
    let unverified = [Need::Verification { role: role::VERIFIER.into(), subjects: 1 }];
    world.assert_withheld(quarantine, &freeing(&["pkg:npm/left-pad@1.6.6"]), &unverified);
    assert_eq!(is_verified(&world, evil.index), Ok(false));
    assert!(!world.allows(request("install", "pkg:npm/left-pad@1.6.6")));
}

#[test]
fn an_annulment_restores_no_cycle() {
    let mut world = with_feed();
    let first = world.supersede("feed", "id:x/a", "id:x/b");
    let second = world.supersede("feed", "id:x/a", "id:x/c");
    world.supersede("feed", "id:x/b", "id:x/a");
    world.assert_refuses_to_correct(
        Correction::AnnulSupersession { supersession: second },
        "supersession-cycle",
    );
    for supersession in [first, second] {
        world.correct(Correction::AnnulSupersession { supersession });
    }
    assert_eq!(replacements(&world, &subject("id:x/a")).unwrap(), []);
}

#[test]
fn a_false_pair_of_digests_is_annulled_even_after_a_snapshot() {
    let mut world = with_feed();
    let [old, new] = [b"old", b"new"].map(|content| Hash::of_content(content).to_string());
    let pair = format!("sha256:{old}+blake3:{new}");
    world.assert_refuses_to_correct(annul_pair(&pair), "no-change");
    let quarantine = world.issue_all("feed", &[&pair], "two-person");
    world.release(quarantine);
    world.snapshot(&old);
    world.assert_rejects("security", Body::Superseded(world.supersession(&old, &new)), "same-artifact");
    world.correct(annul_pair(&pair));
    world.assert_refuses_to_correct(annul_pair(&pair), "no-change");
    world.issue_all("feed", &[&pair], "two-person");
    world.supersede("security", &old, &new);
    assert!(!world.allows(request("install", &old)));
    world.audit();
}

#[test]
fn one_sweep_changes_all_that_one_key_issued_between_two_indexes() {
    let mut world = with_feed();
    let earlier = world.issue_all("feed", &["id:x/earlier"], "strict");
    let honest = world.issue("id:x/honest", "strict");
    let for_ever = || Annex::Procedure(vec![Procedure::Quiet { period_ms: 100 * YEAR }]);
    let flood: Vec<_> = (0..20)
        .map(|number| {
            let issuance = Body::Issued(world.issuance(&[&format!("id:x/{number}")], "strict"));
            let quarantine = world.say_with("feed", issuance, for_ever());
            world.say("feed", Body::Extended { quarantine, until: world.now.plus(YEAR) });
            quarantine
        })
        .collect();
    let sweep = Sweep { first: honest.index, ..world.sweep_of("feed", "two-person") };
    let later = world.issue_all("feed", &["id:x/later"], "strict");
    revoke_feed(&mut world);
    world.approve(&GOVERNORS, flood[0]);
    let held_back = world.sign("security", world.approval(flood[0], Outcome::Lift));
    world.correct(Correction::Sweep(sweep));

    assert!(!world.allows(request("read", "id:x/0")));
    world.assert_rejects_signed(held_back, "approval-outdated");
    world.assert_stands(flood[0], &[approvals(0)]);
    flood.iter().for_each(|quarantine| world.release(*quarantine));
    assert!(world.allows(request("read", "id:x/0")) && world.allows(request("read", "id:x/19")));
    for quarantine in [earlier, honest, later] {
        assert_eq!(world.state(quarantine).template, world.template("strict"));
    }
    world.audit();
}

#[test]
fn a_sweep_reaches_only_the_past_and_the_later_of_two_changes_wins() {
    let mut world = with_feed();
    let quarantine = world.issue_all("feed", &[PACKAGE], "strict");
    let sweep = world.sweep_of("feed", "two-person");
    for (wrong, rule) in [
        (Sweep { last: sweep.seen, ..sweep }, "sweep"),
        (Sweep { first: sweep.last + 1, ..sweep }, "sweep"),
        (Sweep { last: sweep.seen, seen: sweep.seen + 1, ..sweep }, "seen"),
        (Sweep { template: Hash::ZERO, ..sweep }, "unknown-template"),
        (Sweep { template: world.template("moderated"), ..sweep }, "review-intake-only"),
    ] {
        world.assert_refuses_to_correct(Correction::Sweep(wrong), rule);
    }
    world.correct(Correction::Sweep(sweep));
    let template = world.template("federated");
    world.enact(&GOVERNORS, Change::Procedure(ProcedureChange { quarantine, template }));
    assert_eq!(world.state(quarantine).template, template);
    world.correct(Correction::Sweep(sweep));
    assert_eq!(world.state(quarantine).template, sweep.template);
}
