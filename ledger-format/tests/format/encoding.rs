//! One encoding for each value, and nothing written that cannot be read back.

use lazaret_format::{limits::*, *};

use crate::support::{story::story, *};

#[test]
fn every_entry_reads_back_and_shows_its_kind_undecoded() {
    for entry in story().kept.0 {
        assert_eq!(Entry::decode(entry.bytes()).unwrap(), entry);
        assert_eq!(&Statement::decode(entry.statement().bytes()).unwrap(), entry.statement());
        assert_eq!(Kind::of_encoded(entry.bytes()), Some(entry.kind()));
        assert_eq!(Entry::previous_of(entry.bytes()), Some(entry.previous()));
        assert_eq!(entry.kind().name().parse(), Ok(entry.kind()));
        assert_eq!(Kind::of_encoded(&entry.bytes()[..140]), None);
    }
    assert_eq!(Kind::of_encoded(&[0xff; 400]), None);
}

fn replaced(bytes: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let at = bytes.windows(from.len()).position(|window| window == from).unwrap();
    [&bytes[..at], to, &bytes[at + from.len()..]].concat()
}

#[test]
fn only_the_canonical_encoding_is_read() {
    let (world, quarantine) = quarantined("two-person");
    let statement = world.sign("security", Body::Widened { quarantine, added: actions(["aaaa", "bbbb"]) });
    let (bytes, time) = (statement.bytes(), statement.time().0.to_le_bytes());
    assert!(Statement::decode(&replaced(bytes, b"aaaa", b"abcd")).is_ok());
    let cases = [
        ("trailing byte", [bytes, &[0]].concat()),
        ("unsorted set", replaced(bytes, b"aaaa", b"cccc")),
        ("repeated key", replaced(bytes, b"aaaa", b"bbbb")),
        ("not UTF-8", replaced(bytes, b"bbbb", b"\xffbbb")),
        ("huge length", replaced(bytes, b"\x04\0\0\0\0\0\0\0aaaa", b"\0\0\0\0\0\0\0\x7faaaa")),
        ("negative time", replaced(bytes, &time, &[0xff; 8])),
    ];
    for (name, bytes) in cases {
        assert!(matches!(Statement::decode(&bytes), Err(DecodeError::Malformed { .. })), "{name}");
    }
    assert!((0..bytes.len()).all(|length| Statement::decode(&bytes[..length]).is_err()));

    let refusal = world.sign("node", refused(vec![world.refusal(request("execute", PACKAGE))]));
    assert!(Statement::decode(&replaced(refusal.bytes(), b"execute", b"Execute")).is_err());
}

#[test]
fn a_newer_version_asks_for_a_newer_release() {
    let world = World::new();
    let entry = world.chain.last();
    let newer = |bytes: &[u8], at: usize| [&bytes[..at], &[3], &bytes[at + 1..]].concat();
    let errors = [
        Statement::decode(&newer(entry.statement().bytes(), 0)).unwrap_err(),
        Entry::decode(&newer(entry.bytes(), 0)).unwrap_err(),
        Entry::decode(&newer(entry.bytes(), 50)).unwrap_err(),
        Head::decode(&newer(&world.head().to_bytes(), 0)).unwrap_err(),
    ];
    for error in errors {
        assert!(error.to_string().contains("version 3; a newer release"), "{error}");
    }
}

#[test]
fn the_largest_statement_is_recorded_and_verifies() {
    let mut world = World::new();
    let padded = |world: &World, length| {
        let padding =
            Evidence { fields: [("padding".into(), "x".repeat(length))].into(), ..evidence(REMEDIATION) };
        world.sign(
            "security",
            Body::Issued(Issuance { evidence: vec![padding], ..world.issuance(&[PACKAGE], "cool-off") }),
        )
    };
    let room = STATEMENT_BYTES_MAX - padded(&world, 0).bytes().len();
    world.assert_rejects_signed(padded(&world, room + 1), "size");
    let largest = padded(&world, room);
    assert_eq!(Statement::decode(largest.bytes()).unwrap(), *largest);
    world.submit(largest).unwrap();
    assert_eq!(world.audit().chain.size(), 2);
}

/// A quarantine that forbids 440 long-named consumers and one action, and the list of the consumers alone,
/// which all but fills a statement.
fn widely_scoped(mut policy: Policy, template: &str) -> (World, Citation, Scope) {
    let vocabulary = |prefix: &str| (0..220).map(|serial| format!("{prefix}{serial:0127}")).collect();
    let listing = |consumers| Scope::Only { actions: words([]), consumers };
    policy.consumers = vocabulary("a");
    let mut world = World::under(policy);
    let scope = listing(vocabulary("a")).union(&actions(["read"]));
    let quarantine =
        world.say("security", Body::Issued(Issuance { scope, ..world.issuance(&[PACKAGE], template) }));
    let mut later: std::collections::BTreeSet<String> = vocabulary("b");
    later.pop_last();
    later.insert("b".repeat(40));
    world.amend(|policy| policy.consumers = later.clone());
    world.say("security", Body::Widened { quarantine, added: listing(later.clone()) });
    (world, quarantine, listing(vocabulary("a")).union(&listing(later)))
}

#[test]
fn an_attempt_is_refused_if_its_release_could_not_be_written() {
    let (mut world, quarantine, _) = widely_scoped(policy(), "remediated");
    world.supersede("security", PACKAGE, "pkg:npm/left-pad@1.3.1");
    world.say("platform", world.verification(quarantine));
    world.assert_rejects("security", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift }, "size");
    assert!(world.chain.owed().is_none());
}

#[test]
fn an_attempt_is_refused_if_its_finding_could_not_be_read_back() {
    let (mut policy, long) = (policy(), "r".repeat(WORD_BYTES_MAX));
    policy.authorities.get_mut("legal").unwrap().roles.insert(long.clone());
    let quorum = Procedure::Quorum { role: long.clone(), threshold: 2, members: 2 };
    for (name, procedure) in [(long.clone(), quorum), ("wordy".into(), Procedure::All(vec![long; 15]))] {
        policy.templates.insert(name, Template { procedure, evidence: words([]) });
    }
    let (mut world, quarantine, kept) = widely_scoped(policy, "wordy");
    let attempt =
        world.sign("security", Body::ReleaseAttempted { quarantine, outcome: Outcome::Narrow(kept) });
    assert!(attempt.bytes().len() <= STATEMENT_BYTES_MAX);
    assert_eq!(world.submit(attempt).unwrap_err().rule(), Some("size"));
    assert_eq!(world.audit().chain.position(), world.chain.position());
}
