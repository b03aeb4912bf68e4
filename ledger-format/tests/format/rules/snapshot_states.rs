//! A snapshot's state leaves out old pairs and replacements, and bundles stay right without them.

use lazaret_format::{internal::*, log_tree::Subtrees, *};

use super::snapshots::start_of;
use crate::{forging::key_of, support::*};

fn digest(content: &str) -> String {
    Hash::of_content(content.as_bytes()).to_string()
}

fn pair(sha256: &str, blake3: &str) -> String {
    format!("sha256:{sha256}+blake3:{blake3}")
}

/// Takes a snapshot of `name`, and gives its size and its state.
fn snapshot(world: &mut World, name: &str) -> (u64, Vec<u8>) {
    let size = world.size();
    world.snapshot(name);
    assert_eq!(start_of(world, name), size);
    (size, world.bundle(&[name]).events.remove(0))
}

/// A bundle whose lineage of `name` starts from a snapshot, though the builder would have it whole.
fn abridged(world: &World, name: &str, (size, state): (u64, Vec<u8>)) -> Bundle {
    let mut bundle = world.bundle(&[name]);
    let lineage = bundle.lineages.iter_mut().find(|lineage| lineage.key == key_of(name)).unwrap();
    let earlier: Vec<_> = lineage.indexes.extract_if(.., |index| *index < size).collect();
    bundle.events.retain(|event| !earlier.contains(&Event::decode(event).unwrap().index()));
    bundle.events.insert(0, state);
    bundle.cited.extend(earlier.into_iter().map(|index| CitedEntry {
        entry: world.kept.0[index as usize].bytes().to_vec(),
        proof: world.prove_inclusion(index, world.size()).unwrap(),
    }));
    bundle
}

#[track_caller]
fn assert_needs_whole(world: &World, name: &str, snapshot: (u64, Vec<u8>)) {
    assert_eq!(start_of(world, name), 0);
    let problem = abridged(world, name, snapshot).verify(world.chain.ledger()).err().unwrap().to_string();
    assert!(problem.contains(&Unavailable::Lineage(key_of(name)).to_string()), "{problem}");
}

#[track_caller]
fn replacement_in_a_bundle(world: &World, name: &str) -> Option<(u64, Subject)> {
    let proven = world.bundle(&[name]).verify(world.chain.ledger()).unwrap();
    proven.history().replacement(&subject(name)).unwrap()
}

#[test]
fn a_state_does_not_grow_with_one_keys_pairs_and_replacements() {
    let victim = digest("victim");
    let state_bytes = |rounds| {
        let mut world = World::upgraded();
        for round in 0..rounds {
            let files = ["kept", "annulled"].map(|fate| pair(&victim, &digest(&format!("{fate} {round}"))));
            let quarantine = world.issue_all("security", &[&files[0], &files[1]], "two-person");
            world.release(quarantine);
            world.correct(annul_pair(&files[1]));
            let supersession = world.supersede("security", &victim, "id:build/annulled");
            world.correct(Correction::AnnulSupersession { supersession });
            world.supersede("security", &victim, &format!("id:build/{round}"));
        }
        snapshot(&mut world, &victim).1.len()
    };
    assert_eq!(state_bytes(6), state_bytes(1));
}

#[test]
fn annulling_a_supersession_from_before_a_snapshot_takes_the_whole_lineage_until_the_next() {
    let mut world = World::upgraded();
    let good = world.supersede("security", PACKAGE, "id:build/good");
    let supersession = world.supersede("security", PACKAGE, "id:build/evil");
    let first = snapshot(&mut world, PACKAGE);
    world.correct(Correction::AnnulSupersession { supersession });
    let restored = Some((good.index, subject("id:build/good")));
    assert_eq!(replacement_in_a_bundle(&world, PACKAGE), restored);
    assert_needs_whole(&world, PACKAGE, first);

    snapshot(&mut world, PACKAGE);
    assert_eq!(replacement_in_a_bundle(&world, PACKAGE), restored);
}

#[test]
fn annulling_a_supersession_from_after_a_snapshot_restores_the_one_in_its_state() {
    let mut world = World::upgraded();
    let good = world.supersede("security", PACKAGE, "id:build/good");
    let (size, _) = snapshot(&mut world, PACKAGE);
    let supersession = world.supersede("security", PACKAGE, "id:build/evil");
    world.correct(Correction::AnnulSupersession { supersession });
    assert_eq!(replacement_in_a_bundle(&world, PACKAGE), Some((good.index, subject("id:build/good"))));
    assert_eq!(start_of(&world, PACKAGE), size);
}

/// Two digests, and a ledger in which a lifted quarantine has named them as one file.
fn falsely_paired() -> (World, String, String) {
    let (mut world, old, new) = (World::upgraded(), digest("old"), digest("new"));
    let quarantine = world.issue(&pair(&old, &new), "two-person");
    world.release(quarantine);
    (world, old, new)
}

#[test]
fn annulling_a_pair_that_a_snapshot_left_out_takes_the_whole_lineage_until_the_next() {
    let (mut world, old, new) = falsely_paired();
    let first = snapshot(&mut world, &old);
    world.correct(annul_pair(&pair(&old, &new)));
    let supersession = world.supersede("security", &old, "id:build/good");
    let replaced = Some((supersession.index, subject("id:build/good")));
    assert_eq!(replacement_in_a_bundle(&world, &old), replaced);
    assert_needs_whole(&world, &old, first);

    snapshot(&mut world, &old);
    assert_eq!(replacement_in_a_bundle(&world, &old), replaced);
}

#[test]
fn annulling_a_pair_makes_no_other_lineage_whole() {
    let (mut world, old, new) = falsely_paired();
    world.snapshot(&old);
    let (size, _) = snapshot(&mut world, "action:install");
    world.correct(annul_pair(&pair(&old, &new)));
    let proven = world.bundle(&[&old, "action:install"]).verify(world.chain.ledger()).unwrap();
    let start = |name| proven.history().lineage(&key_of(name)).unwrap().known_from();
    assert_eq!([start(&old), start("action:install")], [0, size]);
}

#[test]
fn an_annulled_pair_stays_so_when_it_is_named_again_after_a_snapshot() {
    let (mut world, old, new) = falsely_paired();
    world.correct(annul_pair(&pair(&old, &new)));
    snapshot(&mut world, &old);
    world.issue(&pair(&old, &new), "two-person");
    let supersession = world.supersede("security", &old, &new);
    assert_eq!(replacement_in_a_bundle(&world, &old), Some((supersession.index, subject(&new))));

    // This state keeps the quarantine, and with it the annulment.
    let size = world.size();
    for name in [&old, &new] {
        world.correct(Correction::Snapshot(Snapshot::of(&world, subject(name), size, world.now).unwrap()));
    }
    world.supersede("security", &old, &new);
    assert_eq!(start_of(&world, &old), size);
}
