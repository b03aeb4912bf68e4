//! Bundles of format 2 that must fail, each for one reason.

use lazaret_format::*;
use serde_json::json;

use crate::{
    support::*,
    vectors::{pin, pin_json},
};

/// The state that `bundle` starts with, without its one quarantine.
pub fn without_its_quarantine(bundle: &Bundle) -> Vec<u8> {
    // After the tag, key, size and tip come six lists and the replacement, and all are then empty.
    [&bundle.events[0][..2 + 32 + 8 + 32], &[0; 6 * 8 + 1]].concat()
}

#[test]
fn invalid_bundles() {
    let mut world = World::upgraded();
    world.issue("action:install", "two-person");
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
