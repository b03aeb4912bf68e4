//! Bundles prove a lineage complete, or absent, and answer nothing else.

use lazaret_format::{export::Export, *};

use crate::support::{
    story::{bundle_subjects, story},
    *,
};

fn open(file: &[u8]) -> Option<Bundle> {
    match Export::open(file) {
        Ok(Export::Bundle(bundle)) => Some(*bundle),
        _ => None,
    }
}

fn decide(proven: &Proven, name: &str) -> Result<Vec<u64>, Unavailable> {
    let request = request("execute", name).build().unwrap();
    let held_by = holding(proven.history(), proven.head().size(), &request, proven.head().time)?;
    Ok(held_by.iter().map(|id| id.index()).collect())
}

#[track_caller]
fn assert_invalid(world: &World, bundle: &Bundle, cause: &str) {
    let message = bundle.verify(world.chain.ledger()).err().expect("the bundle must fail").to_string();
    assert!(message.contains(cause), "{message}");
}

/// Five events about [`PACKAGE`], and an entry about something else.
fn five_events() -> World {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security", "legal"], quarantine);
    world.say("scanner", violation(PACKAGE));
    world.attempt(quarantine, Outcome::Lift);
    world.issue("pkg:npm/other", "two-person");
    world
}

#[test]
fn a_bundle_for_any_subject_of_the_story_says_what_the_ledger_does() {
    let world = story();
    let named = world.kept.0.iter().flat_map(|entry| entry.body().subjects()).map(ToString::to_string);
    for name in named.chain(bundle_subjects()).collect::<std::collections::BTreeSet<_>>() {
        let bundle = open(&world.bundle(&[&name, "action:execute"]).to_file()).unwrap();
        let proven = bundle.verify(world.chain.ledger()).unwrap();
        assert_eq!(decide(&proven, &name), Ok(world.holding(request("execute", &name))), "{name}");
        let subject = subject(&name);
        assert_eq!(replacements(proven.history(), &subject), replacements(&world, &subject));
        for key in subject.covering_keys() {
            assert_eq!(
                proven.history().lineage(&key).unwrap().events(),
                world.lineage(&key).unwrap().events()
            );
        }
    }
}

#[test]
fn a_bundle_over_remediation_feedback_and_amendments_needs_all_that_it_holds() {
    let world = story();
    let bundle = world.bundle(&bundle_subjects().each_ref().map(String::as_str));
    assert!(!bundle.cited.is_empty() && bundle.lineages.len() > 6);
    for position in 0..bundle.lineages.len() {
        let mut thinned = bundle.clone();
        let dropped = thinned.lineages.remove(position).indexes;
        let is_elsewhere = |index| thinned.lineages.iter().any(|lineage| lineage.indexes.contains(&index));
        let is_kept = |event: &Vec<u8>| is_elsewhere(Event::decode(event).unwrap().index());
        thinned.events = bundle.events.iter().filter(|event| is_kept(event)).cloned().collect();
        assert!(thinned.verify(world.chain.ledger()).is_err(), "without the lineage of {dropped:?}");
    }
    assert_invalid(&world, &Bundle { cited: vec![], ..bundle.clone() }, "is needed and is not here");
    let mut unproven = bundle;
    unproven.cited[0].proof.pop();
    assert_invalid(&world, &unproven, "not in the log");
}

#[test]
fn a_bundle_with_one_event_left_out_is_rejected() {
    let world = five_events();
    let bundle = world.bundle(&[PACKAGE]);
    assert_eq!(bundle.events.len(), 5);
    for position in 0..5 {
        let mut thinned = bundle.clone();
        thinned.events.remove(position);
        assert_invalid(&world, &thinned, "is left out");
        thinned
            .lineages
            .iter_mut()
            .for_each(|lineage| lineage.indexes.retain(|&index| index != position as u64 + 1));
        assert_invalid(&world, &thinned, "does not match the signed state");
    }
    let mut emptied = Bundle { events: vec![], ..bundle };
    emptied.lineages.iter_mut().for_each(|lineage| lineage.indexes.retain(|&index| index == 0));
    assert_invalid(&world, &emptied, "does not match the signed state");
}

#[test]
fn a_valid_bundle_says_nothing_about_another_subject_or_ledger() {
    let (world, clean) = (five_events(), "pkg:npm/left-pad@1.3.1");
    let bundle = world.bundle(&[clean, "action:execute"]);
    let proven = bundle.verify(world.chain.ledger()).unwrap();
    assert_eq!(decide(&proven, clean), Ok(vec![]));
    assert!(matches!(decide(&proven, PACKAGE), Err(Unavailable::Lineage(_))));

    let mut relabelled = Bundle { subjects: vec![subject(PACKAGE)], ..bundle.clone() };
    assert_invalid(&world, &relabelled, "is needed and is not here");
    let [from, to] = [clean, PACKAGE].map(|name| subject(name).keys().next().unwrap());
    relabelled.lineages.iter_mut().find(|lineage| lineage.key == from).unwrap().key = to;
    relabelled.lineages.sort_by_key(|lineage| lineage.key);
    assert_invalid(&world, &relabelled, "does not match the signed state");
    assert!(matches!(bundle.verify(Hash::ZERO), Err(VerifyError::OtherLedger { .. })));
}

#[test]
fn a_bundle_cannot_prove_absence_under_another_spelling() {
    let mut world = World::new();
    world.issue("actor:builder", "two-person");
    let bundle = Bundle::build(&world, &world.head(), vec![Subject::Actor("Builder".into())]).unwrap();
    assert_invalid(&world, &bundle, "not in normal form");
}

#[test]
fn an_older_state_does_not_pass_under_a_newer_head() {
    let mut world = World::new();
    let before = world.bundle(&[PACKAGE]);
    world.issue(PACKAGE, "two-person");
    let redated = Bundle { head: world.head().to_bytes(), ..before };
    assert_invalid(&world, &redated, "its last entry is not its head's");
    let Bundle { last, last_proof, .. } = world.bundle(&[PACKAGE]);
    assert_invalid(&world, &Bundle { last, last_proof, ..redated }, "does not match the signed state");
}

#[test]
fn a_node_cannot_put_another_state_under_the_log_root_that_witnesses_sign() {
    let mut world = World::new();
    let forgery =
        Forgery::on(&world).saying("security", Body::Issued(world.issuance(&["pkg:npm/other"], "cool-off")));
    world.issue(PACKAGE, "two-person");
    let head = world.head_of(Position { last: forgery.position().last, ..world.chain.position() });
    for last_proof in [forgery.bundle().last_proof, world.bundle(&[PACKAGE]).last_proof] {
        let forged = Bundle { head: head.to_bytes(), last_proof, ..forgery.bundle() };
        assert_invalid(&world, &forged, "its last entry is not in the log");
    }
}

#[test]
fn the_last_entry_cannot_differ_from_its_lineages_copy() {
    let world = World::new();
    let mut forgery =
        Forgery::on(&world).saying("security", Body::Issued(world.issuance(&[PACKAGE], "cool-off")));
    let bundle = forgery.bundle();
    bundle.verify(world.chain.ledger()).unwrap();
    let linked =
        Forgery::on(&world).saying("security", Body::Issued(world.issuance(&[PACKAGE], "two-person")));
    forgery.entries[1] = Entry::new(linked.entries[1].event().clone(), forgery.entries[1].state_root());
    assert_invalid(&world, &Bundle { events: bundle.events, ..forgery.bundle() }, "two versions");
}

#[test]
fn changing_any_byte_fails_even_with_the_checksum_mended() {
    const CHECKSUM_AT: usize = 8 + 2 + 1 + 4;
    let (mut world, _) = quarantined("two-person");
    world.issue("pkg:npm/other", "two-person");
    let intact = world.bundle(&[PACKAGE]).to_file();
    for position in 0..intact.len() {
        let mut file = intact.clone();
        file[position] ^= 1 << (position % 8);
        assert!(open(&file).is_none());
        let checksum = Hash::of_content(&file[CHECKSUM_AT + 32..]);
        file[CHECKSUM_AT..][..32].copy_from_slice(&checksum.0);
        let is_valid = open(&file).is_some_and(|bundle| bundle.verify(world.chain.ledger()).is_ok());
        assert_eq!(is_valid, file == intact, "byte {position}");
    }
}

#[test]
fn five_events_leave_room_in_16_kb_for_the_proofs_of_any_real_ledger() {
    let bundle = five_events().bundle(&[PACKAGE]);
    // A million keys give a depth of about 20, and hardly ever twice that.
    let deepest_proofs = bundle.lineages.len() * (40 + 2) * size_of::<Hash>();
    assert!(bundle.to_file().len() + deepest_proofs < 16_000);
}

#[test]
fn a_node_cannot_put_an_unsigned_event_in_a_bundle_or_keep_one_out_of_a_lineage() {
    let mut world = World::new();
    let quarantine =
        world.say("security", Body::Issued(world.issuance(&[PACKAGE, "class:tool"], "cool-off")));
    let mut bytes = world.sign("legal", world.approval(quarantine, Outcome::Lift)).bytes().to_vec();
    *bytes.last_chunk_mut().unwrap() = [1; 64];
    Forgery::on(&world)
        .with_entry(Statement::decode(&bytes).unwrap(), world.now, None)
        .assert_breaks("signature");
    // A forged violation joins only its own subject's lineage, and so would not restart the package's period.
    Forgery::on(&world).saying("scanner", violation("class:tool")).assert_breaks("state-root");
}
