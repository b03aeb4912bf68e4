//! The chains and bundles of format 2 that must verify, and the decisions that follow from them.

use std::{collections::HashSet, mem::discriminant};

use lazaret_format::{export::Form, *};
use serde_json::json;

use crate::{
    signers::*,
    support::{story_2::*, *},
    vectors::{pin, pin_json, summary},
};

fn pin_chain(name: &str, world: &World, head: &Head, bundle_name: &str, subjects: &[&str]) {
    let position = world.chain.position();
    for (ending, form) in [("bin", Form::Binary), ("jsonl", Form::Jsonl)] {
        let file = export(form, 0, head, &world.kept.0);
        assert_eq!(verify_files(&[&file], position.ledger, &[]).unwrap().chain.position(), position);
        pin(&format!("format-2/{name}.{ending}"), &file);
    }
    let bundle = Bundle::build(world, head, subjects.iter().map(|name| subject(name)).collect()).unwrap();
    bundle.verify(position.ledger).unwrap();
    pin(&format!("format-2/{bundle_name}.bin"), &bundle.to_file());
    let mut summary = summary(world, &Vec::from_iter(subjects.iter().map(ToString::to_string)));
    summary["checkpoint"] = head.checkpoint_note(world.governance().policy()).into();
    pin_json(&format!("format-2/{name}.json"), &summary);
}

#[test]
fn chain_bundles_and_decisions() {
    let Story { world, decided } = story_2();
    let (mut changes, mut corrections) = (HashSet::new(), HashSet::new());
    for entry in &world.kept.0 {
        match entry.body() {
            Body::Proposed { change, .. } => changes.insert(discriminant(change)),
            Body::Corrected { correction, .. } => corrections.insert(discriminant(correction)),
            _ => false,
        };
    }
    assert_eq!((changes.len(), corrections.len()), (5, 8));
    pin_chain("chain", &world, &world.head(), "bundle", &BUNDLE_SUBJECTS);

    let bundle = world.bundle(&[SWOLLEN, "id:manual/1", "id:manual/2"]);
    let proven = bundle.verify(world.chain.ledger()).unwrap();
    assert!(proven.history().lineage(&subject(SWOLLEN).keys().next().unwrap()).unwrap().known_from() > 0);
    pin("format-2/snapshot-bundle.bin", &bundle.to_file());

    let cases = decided.into_iter().map(|Decided { name, size, clock, request, verdict }| {
        let holding: Vec<_> = verdict.holding.iter().map(|id| id.index()).collect();
        let until = verdict.until.filter(|_| holding.is_empty());
        json!({ "name": name, "size": size, "clock": clock, "request": request, "holding": holding, "until": until })
    });
    pin_json("format-2/decisions.json", &json!({ "cases": cases.collect::<Vec<_>>() }));
}

#[test]
fn sealed_chain() {
    let mut world = with_card();
    let names = ["pkg:npm/a@1.0.0", "pkg:npm/b@1.0.0", "pkg:npm/c@1.0.0"];
    let issuances = names.map(|name| Body::Issued(world.issuance(&[name], "two-person")));
    let held = Signer::ed25519("security").say(&mut world, issuances);
    let approvals = |world: &World, held: &[Citation]| {
        Vec::from_iter(held.iter().map(|quarantine| world.approval(*quarantine, Outcome::Lift)))
    };
    let (card, platform) = (Signer::p256("card"), Signer::ed25519("platform"));
    for (signer, held) in [
        (card, &held[..1]),
        (platform, &held[..1]),
        (card.in_security_key(5), &held[1..]),
        (platform.in_security_key(1), &held[1..2]),
    ] {
        let bodies = approvals(&world, held);
        signer.say(&mut world, bodies);
    }
    world.lift(held[0]);
    world.lift(held[1]);
    world.amend_settings(require_both_witnesses);
    // A policy of format 1's shape keeps the settings, and with them the witness's key.
    world.amend(|policy| policy.actions.extend(["print".into()]));
    pin_chain("sealed", &world, &head_with_both_witnesses(&world), "sealed-bundle", &names);
}
