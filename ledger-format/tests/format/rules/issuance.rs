//! What an issuance, a report or a classification must be.

use lazaret_format::{limits::*, *};

use crate::support::*;

#[test]
fn a_faulty_issuance_names_its_rule() {
    let mut world = World::new();
    let good = world.issuance(&[PACKAGE], "strict");
    let with_evidence = |evidence| Issuance { evidence: vec![evidence], ..good.clone() };
    let too_many = (0..=QUARANTINE_SUBJECTS_MAX).map(|serial| subject(&format!("id:a/{serial}"))).collect();
    let cases = [
        (Issuance { subjects: vec![], ..good.clone() }, "size"),
        (Issuance { subjects: too_many, ..good.clone() }, "size"),
        (Issuance { subjects: vec![Subject::Actor("Builder".into())], ..good.clone() }, "name"),
        (Issuance { subjects: vec![Subject::Package("left-pad".into())], ..good.clone() }, "name"),
        (Issuance { subjects: vec![subject("action:exeucte")], ..good.clone() }, "vocabulary"),
        (Issuance { scope: actions(["exeucte"]), ..good.clone() }, "vocabulary"),
        (Issuance { scope: actions([]), ..good.clone() }, "scope"),
        (Issuance { reason: " \n".into(), ..good.clone() }, "reason"),
        (Issuance { reason: "x".repeat(TEXT_BYTES_MAX + 1), ..good.clone() }, "size"),
        (Issuance { policy: Hash::ZERO, ..good.clone() }, "unknown-policy"),
        (with_evidence(evidence(REMEDIATION)), "evidence-required"),
        (with_evidence(evidence("rumour")), "evidence-kind"),
        (with_evidence(Evidence { fields: [].into(), ..evidence("scan-report") }), "evidence-fields"),
        (with_evidence(Evidence { kind: REMEDIATION.into(), ..Evidence::default() }), "evidence-fields"),
    ];
    for (issuance, rule) in cases {
        world.assert_rejects("security", Body::Issued(issuance), rule);
    }
    for (who, rule) in [("scanner", "role"), ("node", "unknown-key"), ("stranger", "unknown-key")] {
        world.assert_rejects(who, Body::Issued(good.clone()), rule);
    }
    world.say("security", Body::Issued(good));
}

#[test]
fn reports_classes_and_notes_need_their_signers() {
    let mut world = World::new();
    let classified = |name, class: &str| Body::Classified { subject: subject(name), class: class.into() };
    world.assert_rejects("scanner", classified(PACKAGE, "tool"), "role");
    world.assert_rejects("security", classified(PACKAGE, "Tool"), "name");
    world.assert_rejects("security", classified("class:tool", "tool"), "artifact-only");
    world.assert_rejects("node", violation(PACKAGE), "unknown-key");
    let vouched_for = Some("agent:monitor".into());
    let vouched =
        Body::Violation { subject: subject(PACKAGE), reason: "seen".into(), evidence: vec![], vouched_for };
    world.assert_rejects("scanner", vouched, "node-only");
    world.assert_rejects("security", Body::Noted { topic: "audit".into(), content: Hash::ZERO }, "node-only");
}

#[test]
fn no_statement_of_a_lineage_can_be_recorded_again() {
    let mut world = story::story();
    for entry in world.kept.0.clone().into_iter().skip(1) {
        if !matches!(entry.kind(), Kind::Refused | Kind::Noted) {
            let again = Statement::authenticate(vec![entry.statement().clone()]).remove(0).unwrap();
            assert_eq!(world.submit(again).unwrap_err(), Rejection::Duplicate(entry.index()));
        }
    }
}
