//! Section 11, "Every later entry", and the content in an export.

use std::sync::Arc;

use lazaret_format::{
    export::{Form, PieceWriter},
    *,
};

use super::cases::*;
use crate::{forging::key_of, support::*};

pub fn add(cases: &mut Cases) {
    for add in [links_and_signatures, deliveries, findings, state_roots, content] {
        add(cases);
    }
}

fn links_and_signatures(cases: &mut Cases) {
    let (world, quarantine) = cases.quarantined("two-person");
    let forgery = || Forgery::on(&world);
    let approval = world.approval(quarantine, Outcome::Lift);
    let statement = world.statement("legal", approval.clone());

    let mut bytes = statement.bytes().to_vec();
    bytes[statement.bytes().len() - 32] ^= 1;
    cases.stated("wrong-signature", "signature", &world, Statement::decode(&bytes).unwrap());
    let (format, size, last) = (cases.format, world.size(), world.chain.last());
    let event =
        |index, previous| Event::in_format(format, index, previous, world.now, statement.clone(), None);
    cases.forged("wrong-link", "link", forgery().joining(event(size, world.chain.ledger())));
    cases.forged("wrong-index", "link", forgery().joining(event(size + 1, last.hash())));
    cases.forged("time-goes-back", "entry-time", forgery().with_entry(statement.clone(), FOUNDED, None));
    let mut hidden = forgery();
    hidden.entries.push(Entry::new(Arc::new(event(size, last.hash())), last.state_root()));
    cases.forged("entry-left-out-of-its-lineage", "state-root", hidden);
    let foreign = Statement::sign(&key("legal"), Hash([7; 32]), statement.id(), world.now, approval.clone());
    cases.stated("statement-for-another-ledger", "wrong-ledger", &world, foreign.into_inner());
    cases.stated("statement-repeated", "duplicate", &world, last.statement().clone());
    cases.said("approval-by-a-stranger", "unknown-key", &world, "stranger", approval.clone());
    cases.said("approval-by-the-node", "unknown-key", &world, "node", approval.clone());
    cases.said("approval-without-the-role", "role", &world, "scanner", approval.clone());
    let ahead = world.sign_at("legal", world.now.plus(limits::DAY_MS + 1), approval);
    cases.stated("statement-dated-over-a-day-ahead", "statement-time", &world, ahead.into_inner());
}

fn deliveries(cases: &mut Cases) {
    let delivered = |sequence, unlisted| {
        let delivery = Some(Delivery { source: Hash::of_content(b"edge"), sequence });
        Body::Refused(Refusals { delivery, refusals: vec![], unlisted })
    };
    let mut world = cases.world();
    world.say("node", delivered(2, 1));
    cases.said("delivery-repeated", "duplicate", &world, "node", delivered(2, 3));
    cases.said("delivery-out-of-order", "duplicate", &world, "node", delivered(1, 3));
}

fn findings(cases: &mut Cases) {
    let (world, quarantine) = cases.quarantined("either");
    let attempt = Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift };
    let edited = |edit: fn(&mut Finding)| {
        let mut finding = world.finding(&attempt).unwrap();
        edit(&mut finding);
        Some(finding)
    };
    for (name, rule, finding) in [
        ("attempt-with-no-finding", "finding", None),
        ("finding-dated-after-its-entry", "entry-time", edited(|finding| finding.clock.0 += 1)),
        ("finding-with-a-wrong-count", "finding", edited(|finding| finding.missing[0].need = approvals(1))),
        (
            "finding-with-a-wrong-template",
            "finding",
            edited(|finding| finding.missing[0].template = "either".into()),
        ),
        (
            "finding-that-hides-an-alternative",
            "finding",
            edited(|finding| finding.missing[0].alternative = false),
        ),
        ("finding-out-of-order", "finding", edited(|finding| finding.missing.reverse())),
        ("finding-that-leaves-out-a-need", "finding", edited(|finding| finding.missing.truncate(1))),
    ] {
        let statement = world.statement("node", attempt.clone());
        cases.forged(name, rule, Forgery::on(&world).recording(statement, finding));
    }
    let note = world.statement("node", noted("audit"));
    cases.forged("finding-on-a-note", "finding", Forgery::on(&world).recording(note, edited(|_| {})));
}

fn state_roots(cases: &mut Cases) {
    let mut world = cases.world();
    let (both, other) = (file("trojan"), key_of("id:tool/a"));
    let issuance = world.statement("security", Body::Issued(world.issuance(&[&both], "two-person")));
    let blake3 = subject(&both).keys().last().unwrap();
    cases.misjoined("file-left-out-of-its-second-lineage", &world, issuance, blake3);
    cases.misjoined("note-in-a-lineage", &world, world.statement("node", noted("audit")), Key::policy());

    let quarantine = world.issue_all("security", &["pkg:npm/left-pad", "id:tool/a"], "two-person");
    let supersession = Body::Superseded(world.supersession(PACKAGE, "id:build/2"));
    for (name, body) in [
        ("approval", world.approval(quarantine, Outcome::Lift)),
        ("violation", violation(PACKAGE)),
        ("supersession", supersession),
    ] {
        let name = format!("{name}-left-out-of-its-quarantines-other-lineage");
        cases.misjoined(&name, &world, world.statement("security", body), other);
    }
    let mut lifted = world.clone();
    lifted.release(quarantine);
    let late = lifted.statement("scanner", violation(PACKAGE));
    cases.misjoined("violation-in-a-lifted-quarantines-lineage", &lifted, late, other);

    let change = procedure_change(&world, quarantine, "cool-off");
    let enactment = ripen(&mut world, change);
    let enactment = world.statement("legal", enactment);
    cases.misjoined("enactment-left-out-of-its-quarantines-other-lineage", &world, enactment, other);
}

fn content(cases: &mut Cases) {
    let mut world = cases.world();
    let report = Hash::of_content(REPORT);
    world.say("node", Body::Noted { topic: "audit".into(), content: report });
    world.say("node", noted("audit"));
    let misplaced: [(_, &[u8]); 2] =
        [("content-after-a-later-entry", REPORT), ("content-that-no-entry-cites", b"smuggled")];
    for (name, content) in misplaced {
        let mut file = Vec::new();
        let mut writer = PieceWriter::start(&mut file, Form::Binary, 0, &world.head()).unwrap();
        world.kept.0.iter().for_each(|entry| writer.entry(entry.bytes()).unwrap());
        writer.content(&Hash::of_content(content), content).unwrap();
        writer.finish().unwrap();
        cases.file(name, (Some(world.size() - 1), "content"), world.chain.ledger(), file);
    }
}
