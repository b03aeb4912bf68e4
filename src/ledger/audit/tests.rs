//! The verifier that the product uses against the format's plain one.

use std::{io::Cursor, path::Path};

use lazaret_format::{History, export::Form};

use lazaret_format::export::Export;

use super::*;
use crate::store::histories::*;

/// Both verifiers must accept `files` with the same state, or refuse them with the same error, which this gives.
#[track_caller]
fn compare(files: &[&[u8]], trust: Hash, saved: &[Head]) -> Result<Audited, VerifyError> {
    let piece = |file: &&[u8]| match open(Cursor::new(file.to_vec())) {
        Ok(Export::Piece(piece)) => *piece,
        _ => panic!("an export was expected"),
    };
    let expected = verify_files(files, trust, saved)
        .map(|plain| (plain.chain.position(), plain.head, plain.content_cited, plain.content_present));
    let within = |unstored_bytes| {
        let index = Index::temporary(Memory(0)).unwrap().with_unstored_bytes(unstored_bytes);
        let fast = Audited::verify_with(index.into(), files.iter().map(piece).collect(), trust, saved);
        let found = fast.as_ref().map(|fast| {
            (fast.chain().position(), fast.head().clone(), fast.content_cited(), fast.content_present())
        });
        assert_eq!(format!("{found:?}"), format!("{expected:?}"));
        fast
    };
    // With little room, some of the map is stored and some still waits.
    within(u64::MAX).and(within(7_000))
}

#[test]
fn random_histories_get_the_plain_verdict_whole_in_pieces_and_damaged() {
    for (seed, world) in (0..).zip(worlds(100..112)) {
        let trust = world.chain.ledger();
        let whole = world.export(Form::Binary, 0);
        let tail = world.export(Form::Jsonl, world.size() / 2);
        let audited = compare(&[&tail, &whole], trust, &[world.head()]).unwrap();
        assert_same_answers(&audited, &world, &requests(&world), world.now);
        assert!(compare(&[&tail], trust, &[]).is_err());
        let mut longer = world.clone();
        longer.say(&world.node, noted(0));
        assert!(matches!(compare(&[&whole], trust, &[longer.head()]), Err(VerifyError::Cut { .. })));

        let start = export(Form::Binary, 0, &world.head(), &[]).len();
        for choice in seeded_bytes(seed, 4 * 8).as_chunks::<4>().0 {
            let mut damaged = whole.clone();
            damaged[start + u32::from_le_bytes(*choice) as usize % (whole.len() - start)] ^= 1;
            assert!(compare(&[&damaged], trust, &[]).is_err());
        }
    }
}

#[test]
fn a_wrong_state_root_is_blamed_before_the_link_that_it_breaks() {
    let world = worlds(0..0).next().unwrap();
    for index in (1..world.size()).step_by(5).chain([world.size() - 1]) {
        let mut entries = world.kept.0.clone();
        entries[index as usize] = Entry::new(entries[index as usize].event().clone(), Hash::ZERO);
        let file = export(Form::Binary, 0, &world.head(), &entries);
        assert_eq!(blame(compare(&[&file], world.chain.ledger(), &[])), (Some(index), "state-root"));
    }
}

#[test]
fn each_invalid_vector_gets_the_plain_verdict() {
    let vectors = Path::new(env!("CARGO_MANIFEST_DIR")).join("ledger-format/vectors");
    let read = |name: String| std::fs::read(vectors.join(name)).unwrap();
    for folder in ["invalid", "format-2/invalid"] {
        let listing: serde_json::Value = serde_json::from_slice(&read(format!("{folder}.json"))).unwrap();
        let cases = listing["cases"].as_array().unwrap();
        assert_eq!(cases.len(), std::fs::read_dir(vectors.join(folder)).unwrap().count());
        for case in cases {
            let text = |field: &str| case[field].as_str().unwrap();
            let file = read(format!("{folder}/{}.bin", text("name")));
            let verdict = compare(&[&file], text("ledger").parse().unwrap(), &[]);
            assert_eq!(blame(verdict), (case["at"].as_u64(), text("rule")), "{folder}: {case}");
        }
    }
}

#[test]
fn a_chain_that_is_shared_among_threads_gets_the_plain_verdict() {
    let mut world = World::new();
    // Long reasons fill three batches with few entries.
    for serial in 0..330 {
        let mut issuance = world.issuance(&[&format!("id:doc/{}", serial % 100)], "two-person");
        issuance.reason = "long ".repeat(3_000);
        world.say("security", lazaret_format::Body::Issued(issuance));
    }
    let trust = world.chain.ledger();
    let file = world.export(Form::Binary, 0);
    assert!(file.len() > 2 * (2 << 20));
    let audited = compare(&[&file], trust, &[]).unwrap();
    assert_same_answers(&audited, &world, &requests(&world), world.now);

    let cut = compare(&[&file[..file.len() - 1]], trust, &[]);
    assert!(matches!(cut, Err(VerifyError::Unreadable { index: 331, .. })));
    for index in [5, 200, 320] {
        let mut entries = world.kept.0.clone();
        entries.swap(index, index + 1);
        let swapped = export(Form::Binary, 0, &world.head(), &entries);
        assert_eq!(blame(compare(&[&swapped], trust, &[])), (Some(index as u64), "link"));
    }
    let mut forged = file;
    let middle = forged.len() / 2;
    let in_a_reason = forged[middle..].windows(5).position(|word| word == b"long ").unwrap();
    forged[middle + in_a_reason] = b's';
    assert_eq!(blame(compare(&[&forged], trust, &[])).1, "signature");
}
