//! Each limit on size, passed by the least amount. The files are large, so format 2 repeats only one.

use lazaret_format::{limits::*, *};

use super::cases::*;
use crate::support::*;

pub fn add(cases: &mut Cases) {
    let world = cases.world();
    let padded = |length| {
        let fields = [("padding".into(), "x".repeat(length))].into();
        let evidence = vec![Evidence { fields, ..evidence(REMEDIATION) }];
        world.statement("scanner", reported(subject(PACKAGE), "seen", evidence, None))
    };
    let room = STATEMENT_BYTES_MAX - padded(0).bytes().len();
    cases.stated("statement-too-large", "size", &world, padded(room + 1));
    cases.said(
        "issuance-with-no-subject",
        "size",
        &world,
        "security",
        Body::Issued(world.issuance(&[], "cool-off")),
    );
    if cases.format == Format::One {
        texts(cases);
        lists(cases);
    }
}

/// It has one byte too many, and far fewer characters.
pub fn too_long() -> String {
    "é".repeat(TEXT_BYTES_MAX / 2) + "x"
}

fn texts(cases: &mut Cases) {
    let mut world = cases.world();
    let quarantine = world.say("node", world.intake_hold("id:fact/1", "two-person"));
    let issuance = || world.issuance(&[PACKAGE], "two-person");
    let evidence = || Evidence { note: too_long(), ..evidence(REMEDIATION) };
    let moderator = || Moderator { note: too_long(), ..moderator("curator") };
    let (basis, outcome) = (quarantine, Outcome::Lift);
    let supersession = Supersession { note: too_long(), ..world.supersession(PACKAGE, "id:build/2") };
    for (name, who, body) in [
        ("issuances-reason", "security", Body::Issued(Issuance { reason: too_long(), ..issuance() })),
        (
            "issuances-evidence",
            "security",
            Body::Issued(Issuance { evidence: vec![evidence()], ..issuance() }),
        ),
        ("violations-reason", "scanner", reported(subject(PACKAGE), &too_long(), vec![], None)),
        ("violations-evidence", "scanner", reported(subject(PACKAGE), "seen", vec![evidence()], None)),
        ("added-evidence", "security", Body::EvidenceAdded { quarantine, seen: 1, evidence: evidence() }),
        ("approvals-note", "security", Body::Approved { quarantine, basis, outcome, note: too_long() }),
        ("acceptances-note", "node", Body::Accepted { quarantine, basis, moderator: moderator() }),
        ("rejections-note", "node", Body::Rejected { quarantine, moderator: moderator() }),
        ("supersessions-note", "security", Body::Superseded(supersession)),
    ] {
        cases.said(&format!("{name}-too-long"), "size", &world, who, body);
    }
}

fn lists(cases: &mut Cases) {
    let mut world = cases.world();
    let subjects = (0..=QUARANTINE_SUBJECTS_MAX).map(|number| subject(&format!("id:a/{number}"))).collect();
    let issuance = Issuance { subjects, ..world.issuance(&[], "two-person") };
    cases.said("issuance-with-too-many-subjects", "size", &world, "security", Body::Issued(issuance));

    // Each file has two keys, which halves the chain.
    let mut old = subject("id:build/0");
    for number in 0..SUPERSESSION_HOPS_MAX / 2 {
        let new = subject(&file(&number.to_string()));
        let hop = Supersession { old, new: new.clone(), seen: 0, remedies: vec![], note: String::new() };
        world.say("security", Body::Superseded(hop));
        old = new;
    }
    let supersession = Body::Superseded(world.supersession(PACKAGE, "id:build/0"));
    cases.said("replacement-with-too-many-after-it", "size", &world, "security", supersession);
}
