//! Section 11, "Entry 0".

use std::sync::Arc;

use lazaret_format::{export::Form, internal::*, *};

use super::cases::*;
use crate::support::*;

pub fn add(cases: &mut Cases) {
    let world = cases.world();
    cases.said("second-founding", "founding", &world, "node", Body::Founded { policy: policy().into() });
    // Every ledger is founded in format 1.
    if cases.format == Format::One {
        statements(cases);
        entries(cases);
    }
}

fn entry_of(event: Event) -> Entry {
    let event = Arc::new(event);
    Entry::new(event.clone(), PlainLineages::founded(&event).unwrap().state_root())
}

fn export_alone(cases: &mut Cases, name: &str, rule: &'static str, entry: Entry, ledger: Hash) {
    let origin = match entry.body() {
        Body::Founded { policy } => policy.origin.clone(),
        _ => policy().origin,
    };
    let position = Position { ledger, size: 1, last: entry.hash(), log_root: entry.leaf_hash() };
    let head = Head::sign(&key("node"), &origin, position, FOUNDED);
    cases.file(name, (Some(0), rule), ledger, export(Form::Binary, 0, &head, &[entry]));
}

/// A ledger with no other entry.
pub fn alone(cases: &mut Cases, name: &str, rule: &'static str, event: Event) {
    let entry = entry_of(event);
    export_alone(cases, name, rule, entry.clone(), entry.hash());
}

fn statements(cases: &mut Cases) {
    let founded = || Body::Founded { policy: policy().into() };
    let signed = |who, ledger, time, body| {
        Statement::sign(&key(who), ledger, uuid(FOUNDED, 0), time, body).into_inner()
    };
    let under = |edit: fn(&mut Policy)| {
        let mut policy = policy();
        edit(&mut policy);
        founding(policy).into_inner()
    };
    let mut unsigned = under(|_| {}).bytes().to_vec();
    unsigned.last_chunk_mut::<32>().unwrap()[0] ^= 1;
    let padded = under(|policy| {
        require_witness(policy, "witness");
        policy.witnesses.threshold = 0;
        policy.witnesses.list[0].url = Some("x".repeat(limits::STATEMENT_BYTES_MAX));
    });
    let ahead = FOUNDED.plus(limits::DAY_MS + 1);
    for (name, rule, statement) in [
        ("founding-with-a-wrong-signature", "signature", Statement::decode(&unsigned).unwrap()),
        ("founding-too-large", "size", padded),
        ("founding-dated-over-a-day-ahead", "statement-time", signed("node", Hash::ZERO, ahead, founded())),
        ("founding-with-another-body", "founding", signed("node", Hash::ZERO, FOUNDED, noted("audit"))),
        ("founding-that-one-person-amends", "policy", under(|policy| policy.amendment.threshold = 1)),
        ("founding-with-a-space-in-its-origin", "policy", under(|policy| policy.origin = "a ledger".into())),
        ("founding-that-names-a-ledger", "founding", signed("node", Hash([7; 32]), FOUNDED, founded())),
        ("founding-by-an-authority", "founding", signed("security", Hash::ZERO, FOUNDED, founded())),
    ] {
        alone(cases, name, rule, Event::new(0, Hash::ZERO, FOUNDED, statement, None));
    }
}

fn entries(cases: &mut Cases) {
    let event = |index, previous, finding| {
        Event::new(index, previous, FOUNDED, founding(policy()).into_inner(), finding)
    };
    let finding = Finding { clock: FOUNDED, missing: vec![] };
    alone(cases, "founding-with-the-index-1", "founding", event(1, Hash::ZERO, None));
    alone(cases, "founding-with-a-link", "founding", event(0, Hash([7; 32]), None));
    alone(cases, "founding-with-a-finding", "founding", event(0, Hash::ZERO, Some(finding)));
    let rootless = Entry::new(event(0, Hash::ZERO, None).into(), Hash::ZERO);
    export_alone(cases, "founding-with-a-wrong-state-root", "founding", rootless.clone(), rootless.hash());
    let honest = entry_of(event(0, Hash::ZERO, None));
    export_alone(cases, "founding-of-another-ledger", "founding", honest, Hash([7; 32]));
}
