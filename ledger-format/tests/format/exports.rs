//! Exports: whole and in pieces, intact and tampered with, against saved heads.

use lazaret_format::{
    export::{Export, ExportError, Form, PieceWriter},
    *,
};

use crate::support::{story::story, *};

const FORMS: [Form; 2] = [Form::Binary, Form::Jsonl];

/// Short, with content, an entry outside every lineage, a finding and a cosigned head.
fn short_history() -> World {
    let mut policy = Policy { feedback: vec![], ..policy() };
    policy.authorities.retain(|name, _| name == "security" || name == "legal");
    policy.templates.retain(|name, _| name == "two-person");
    require_witness(&mut policy, "witness");
    let mut world = World::under(policy);
    let issuance =
        Issuance { evidence: vec![evidence("scan-report")], ..world.issuance(&[PACKAGE], "two-person") };
    let quarantine = world.say("security", Body::Issued(issuance));
    world.say("node", refused(vec![world.refusal(request("execute", PACKAGE))]));
    world.wait(HOUR);
    world.attempt(quarantine, Outcome::Lift);
    world
}

#[track_caller]
fn failure(world: &World, files: &[&[u8]], saved: &[Head]) -> VerifyError {
    verify_files(files, world.chain.ledger(), saved).err().expect("verification must fail")
}

fn place(error: &VerifyError) -> Option<u64> {
    match error {
        VerifyError::Broken { index, .. } | VerifyError::Unreadable { index, .. } => Some(*index),
        _ => None,
    }
}

/// For each byte of the export, the entry that it belongs to or follows; `None` in the start.
fn owners(world: &World, form: Form) -> Vec<Option<u64>> {
    let length = |entries| export(form, 0, &world.head(), &world.kept.0[..entries]).len();
    let end_mark = if form == Form::Binary { 1 + 4 + 8 } else { "{\"end\":true,\"contents\":0}\n".len() };
    let mut owners = vec![None; length(0) - end_mark];
    for entries in 1..=world.kept.0.len() {
        owners.resize(length(entries) - end_mark, Some(entries as u64 - 1));
    }
    owners.extend(vec![Some(world.size()); end_mark]);
    owners
}

fn tamper_with_every_byte(form: Form, tamper: fn(&mut Vec<u8>, usize)) {
    let world = short_history();
    let intact = world.export(form, 0);
    // Lines are three times as long as frames, and mostly base64 of the same bytes.
    let stride = if form == Form::Binary { 1 } else { 3 };
    for (position, owner) in owners(&world, form).into_iter().enumerate().step_by(stride) {
        let mut file = intact.clone();
        tamper(&mut file, position);
        if form == Form::Jsonl && file == intact.trim_ascii_end() {
            continue;
        }
        let error = failure(&world, &[&file], &[]);
        // Some changes show only when the next entry does not link, or cannot be found.
        let is_placed = |owner| place(&error).is_some_and(|index| index == owner || index == owner + 1);
        assert!(owner.is_none_or(is_placed), "byte {position}, of entry {owner:?}: {error}");
    }
}

#[test]
fn changing_any_byte_fails_at_its_entry() {
    FORMS.into_iter().for_each(|form| {
        tamper_with_every_byte(form, |file, position| file[position] ^= 1 << (position % 8))
    });
}

#[test]
fn removing_any_byte_fails_at_its_entry() {
    FORMS.into_iter().for_each(|form| {
        tamper_with_every_byte(form, |file, position| drop(file.drain(position..=position)))
    });
}

#[test]
fn adding_any_byte_fails_at_its_entry() {
    FORMS
        .into_iter()
        .for_each(|form| tamper_with_every_byte(form, |file, position| file.insert(position, b'7')));
}

#[test]
fn swapping_any_two_neighbouring_bytes_fails() {
    let world = short_history();
    let intact = world.export(Form::Binary, 0);
    for position in (1..intact.len()).filter(|&position| intact[position - 1] != intact[position]) {
        let mut file = intact.clone();
        file.swap(position - 1, position);
        failure(&world, &[&file], &[]);
    }
}

#[test]
fn removing_repeating_or_reordering_any_entry_fails_there() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security", "legal"], quarantine);
    world.say("node", refused(vec![world.refusal(request("execute", PACKAGE))]));
    world.lift(quarantine);
    for form in FORMS {
        for index in 0..world.kept.0.len() {
            let fails_at = |change: &dyn Fn(&mut Vec<Entry>)| {
                let mut entries = world.kept.0.clone();
                change(&mut entries);
                place(&failure(&world, &[&export(form, 0, &world.head(), &entries)], &[])).unwrap() as usize
            };
            assert_eq!(fails_at(&|entries| drop(entries.remove(index))), index);
            assert_eq!(fails_at(&|entries| entries.insert(index, entries[index].clone())), index + 1);
            for earlier in 0..index {
                assert_eq!(fails_at(&|entries| entries.swap(earlier, index)), earlier);
            }
        }
    }
}

#[test]
fn a_truncated_foreign_or_newer_file_says_which() {
    let world = short_history();
    let message = |file: &[u8]| failure(&world, &[file], &[]).to_string();
    for form in FORMS {
        let file = world.export(form, 0);
        for length in (10..file.len() - 1).step_by(7) {
            assert!(message(&file[..length]).contains("truncated"), "{form:?} cut at {length}");
        }
        assert!(message(&[file.as_slice(), b"{}"].concat()).contains("follows its end mark"));
    }
    for foreign in [&b""[..], b"name,reason\n", b"{\"name\":1}\n", b"\x89PNG\r\n\x1a\n\0\0", b"\x1f\x8b\x08"]
    {
        assert!(message(foreign).contains("not a Lazaret export"));
    }
    let (mut binary, text) =
        (world.export(Form::Binary, 0), String::from_utf8(world.export(Form::Jsonl, 0)).unwrap());
    binary[8] = 2;
    for newer in [binary, text.replace("\"version\":1", "\"version\":2").into()] {
        assert!(message(&newer).contains("a newer release"));
    }
    let wide: Vec<_> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert!(message(&wide).contains("UTF-16"));
    let latin: Vec<_> =
        text.replace("steals", "st\u{e9}als").chars().map(|character| character as u8).collect();
    assert!(message(&latin).contains("not UTF-8"));
    assert!(message(text.replace('\n', "\r").as_bytes()).contains("CR alone"));
    let other = verify_files(&[text.as_bytes()], World::new().chain.ledger(), &[]);
    assert!(matches!(other, Err(VerifyError::OtherLedger { found }) if found == world.chain.ledger()));
}

#[test]
fn json_lines_survive_an_editor_and_say_only_what_their_bytes_do() {
    let world = short_history();
    let text = String::from_utf8(world.export(Form::Jsonl, 0)).unwrap();
    for saved in [
        format!("\u{feff}{}", text.replace('\n', "\r\n")),
        text.trim_end().into(),
        text.replace('\n', "\n\n"),
    ] {
        let verified = verify_files(&[saved.as_bytes()], world.chain.ledger(), &[]).unwrap();
        assert_eq!(verified.chain.position(), world.chain.position());
    }
    let issued = "\"kind\":\"issued\",";
    let padded = format!("\"padding\":[{}0],{issued}", "0,".repeat(100_000));
    let edits = [
        ("steals credentials", "harmless", "\"body\" disagrees"),
        (issued, "\"kind\":\"lifted\",", "\"kind\" disagrees"),
        (issued, "", "\"kind\" disagrees"),
        (issued, "\"kind\":\"issued\",\"lifted\":true,", "\"lifted\" disagrees"),
        (issued, "\"kind\":\"lifted\",\"kind\":\"issued\",", "repeats a field"),
        (issued, &padded, "more values than any entry"),
    ];
    for (from, to, cause) in edits {
        let error = failure(&world, &[text.replace(from, to).as_bytes()], &[]);
        assert!(place(&error) == Some(1) && error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn content_is_optional_and_must_follow_an_entry_that_cites_it() {
    let world = short_history();
    let with_content_after = |entries: usize| {
        let mut file = Vec::new();
        let mut writer = PieceWriter::start(&mut file, Form::Binary, 0, &world.head()).unwrap();
        for (index, entry) in world.kept.0.iter().enumerate() {
            if index == entries {
                writer.content(&Hash::of_content(REPORT), REPORT).unwrap();
            }
            writer.entry(entry.bytes()).unwrap();
        }
        writer.finish().unwrap();
        verify_files(&[&file], world.chain.ledger(), &[])
            .map(|found| (found.content_cited, found.content_present))
    };
    assert_eq!(with_content_after(2).unwrap(), (1, 1));
    assert_eq!(with_content_after(usize::MAX).unwrap(), (1, 0));
    assert_eq!(blame(with_content_after(3)), (Some(2), "content"));
    assert_eq!(place(&with_content_after(0).unwrap_err()), Some(0));
}

#[test]
fn a_frame_past_its_limit_is_refused_unread() {
    let endless = std::io::Read::chain(&b"\x89LAZARET\x01\0B\xff\xff\xff\xff"[..], std::io::repeat(0));
    let error = Export::open(std::io::BufReader::new(endless)).err().unwrap();
    assert!(
        matches!(&error, ExportError::Decode(_)) && error.to_string().contains("the limit is"),
        "{error}"
    );
}

/// The same ledger at sizes 2, 4 and 6.
fn growing(name: &str) -> [World; 3] {
    let (mut world, _) = quarantined("two-person");
    std::array::from_fn(|_| {
        let snapshot = world.clone();
        world.issue(name, "two-person");
        world.issue(name, "cool-off");
        snapshot
    })
}

#[test]
fn pieces_verify_in_any_order_and_a_gap_is_named() {
    let [early, middle, late] = growing("class:tool");
    let pieces = [early.export(Form::Binary, 0), middle.export(Form::Jsonl, 2), late.export(Form::Binary, 4)];
    let (overlapping, empty) = (late.export(Form::Jsonl, 1), late.export(Form::Binary, 6));
    let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    let mut sets: Vec<Vec<&[u8]>> =
        orders.iter().map(|order| order.iter().map(|&piece| &*pieces[piece]).collect()).collect();
    sets.push(vec![&empty, &pieces[1], &overlapping, &pieces[0], &pieces[0]]);
    for files in sets {
        assert_eq!(verify_files(&files, late.chain.ledger(), &[]).unwrap().head, late.head());
    }
    assert!(matches!(failure(&late, &[&pieces[2], &pieces[0]], &[]), VerifyError::Gap { from: 2, to: 3 }));
    assert!(matches!(failure(&late, &[&pieces[1], &pieces[2]], &[]), VerifyError::Gap { from: 0, to: 1 }));

    let [_, _, fork] = growing("class:other");
    for first in [3, 4] {
        let files = [&*pieces[0], &pieces[1], &fork.export(Form::Binary, first)];
        assert_eq!(blame(verify_files(&files, late.chain.ledger(), &[])), (Some(first), "link"));
    }
}

#[test]
fn a_saved_head_exposes_a_cut_tail_and_a_fork() {
    let [early, middle, late] = growing("class:tool");
    let [_, forked, _] = growing("class:other");
    let (short, whole) = (middle.export(Form::Binary, 0), late.export(Form::Binary, 0));
    verify_files(&[&whole], late.chain.ledger(), &[early.head(), middle.head(), late.head()]).unwrap();
    assert!(matches!(failure(&late, &[&short], &[late.head()]), VerifyError::Cut { size: 4, .. }));
    let VerifyError::Fork { saved, ours } = failure(&late, &[&whole], &[early.head(), forked.head()]) else {
        panic!("the fork was not reported");
    };
    assert_eq!((*saved, *ours), (forked.head(), late.head()));

    // Only the node's own signature is evidence against it.
    let mut altered = middle.head();
    altered.position.last = Hash::ZERO;
    let by_a_stranger = Head::sign(&key("stranger"), &policy().origin, forked.chain.position(), forked.now);
    for saved in [altered, by_a_stranger] {
        assert!(matches!(failure(&late, &[&whole], &[saved]), VerifyError::Head { size: 4, .. }));
    }
}

#[test]
fn links_and_log_tree_must_agree_on_every_entry() {
    let world = story();
    let mut leaves = leaf_hashes(&world.kept.0);
    leaves[world.kept.0.len() / 2] = log_tree::leaf_hash(b"what the log's clients are shown");
    let head = world.head_of(Position { log_root: log_tree::root_of(&leaves), ..world.chain.position() });
    let error = failure(&world, &[&export(Form::Binary, 0, &head, &world.kept.0)], &[]);
    assert!(error.to_string().contains("log root is not that of the linked entries"), "{error}");
}

#[test]
fn a_chain_of_several_batches_verifies_and_fails_at_the_right_entry() {
    let mut world = World::new();
    for serial in 0..8_300_u32 {
        world.say(
            "node",
            Body::Noted { topic: "audit".into(), content: Hash::of_content(&serial.to_le_bytes()) },
        );
    }
    assert_eq!(world.audit().content_cited, 8_300);
    let file = world.export(Form::Binary, 0);
    assert_eq!(place(&failure(&world, &[&file[..file.len() - 1]], &[])), Some(world.size()));
    let mut entries = world.kept.0.clone();
    entries.swap(4_150, 4_151);
    assert_eq!(
        place(&failure(&world, &[&export(Form::Binary, 0, &world.head(), &entries)], &[])),
        Some(4_150)
    );
}

#[test]
fn a_head_must_be_of_the_very_state() {
    let (world, _) = quarantined("two-person");
    let position = world.chain.position();
    assert_eq!(world.chain.check_head(&world.head()), Ok(()));
    let others = [
        Position { ledger: Hash::ZERO, ..position },
        Position { last: Hash::ZERO, ..position },
        Position { size: 1, ..position },
    ];
    for other in others {
        assert_eq!(world.chain.check_head(&world.head_of(other)).unwrap_err().rule(), Some("head"));
    }
}
