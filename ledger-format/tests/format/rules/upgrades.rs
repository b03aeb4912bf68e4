//! Moving to format 2, and no way round it.

use lazaret_format::{export::Form, *};

use crate::support::*;

#[test]
fn an_upgrade_keeps_the_id_the_quarantines_a_begun_release_and_saved_heads() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["legal"], quarantine);
    let signed_before = world.sign("platform", world.approval(quarantine, Outcome::Lift));
    let (ledger, saved) = (world.chain.ledger(), world.head());

    world.upgrade();
    assert_eq!((world.chain.ledger(), world.head().format()), (ledger, Format::Two));
    assert_eq!(world.holding(request("install", PACKAGE)), [1]);
    let entry = world.submit(signed_before).unwrap();
    assert_eq!((entry.format(), entry.statement().format()), (Format::Two, Format::One));
    world.lift(quarantine);
    for form in [Form::Binary, Form::Jsonl] {
        let verified = verify_files(&[&world.export(form, 0)], ledger, std::slice::from_ref(&saved)).unwrap();
        assert_eq!(verified.chain.governance().format(), Format::Two);
        assert_eq!(verified.chain.governance().format_at(saved.size()), Format::One);
    }
}

#[test]
fn neither_one_governor_nor_the_node_upgrades() {
    let mut world = World::new();
    world.assert_rejects("node", Body::Upgraded, "upgrade");
    let enactment = world.propose(&["legal"], world.changed_policy(ask_for_format_2));
    world.wait(AMENDMENT_DELAY);
    world.assert_rejects("legal", enactment, "amendment-quorum");
    world.assert_rejects("node", Body::Upgraded, "upgrade");
    world.amend(|policy| policy.actions.extend(["deploy".into()]));
    world.assert_rejects("node", Body::Upgraded, "upgrade");
}

#[test]
fn the_upgrade_is_the_nodes_entry_directly_after_the_enactment_and_only_once() {
    let mut world = World::new();
    world.amend(ask_for_format_2);
    world.assert_rejects("legal", Body::Upgraded, "node-only");

    let mut passed_over = world.clone();
    passed_over.issue(PACKAGE, "two-person");
    passed_over.assert_rejects("node", Body::Upgraded, "upgrade");
    assert_eq!(passed_over.audit().head.format(), Format::One);

    world.say("node", Body::Upgraded);
    world.amend(|policy| policy.actions.extend(["deploy".into()]));
    world.assert_rejects("node", Body::Upgraded, "upgrade");
    world.amend(|policy| drop(policy.evidence.remove(Format::UPGRADE_MARKER)));
    assert_eq!(world.audit().head.format(), Format::Two);
}

#[test]
fn an_entry_and_a_head_have_the_format_in_force() {
    for (world, other) in [(World::new(), Format::Two), (World::upgraded(), Format::One)] {
        let statement = world.sign("security", Body::Issued(world.issuance(&[PACKAGE], "two-person")));
        let last = world.chain.last();
        let event =
            Event::in_format(other, world.size(), last.hash(), world.now, statement.into_inner(), None);
        Forgery::on(&world).with_event(event).assert_breaks("format");

        let head = Head::sign_in(other, &key("node"), &policy().origin, world.chain.position(), world.now);
        let file = export(Form::Binary, 0, &head, &world.kept.0);
        assert_eq!(blame(verify_files(&[&file], world.chain.ledger(), &[])), (None, "format"));
        let bundle = Bundle::build(&world, &head, Vec::new()).unwrap();
        assert_eq!(blame(bundle.verify(world.chain.ledger())), (None, "format"));
    }
}

#[test]
fn a_bundle_cannot_hide_the_upgrade() {
    let mut world = World::upgraded();
    world.issue(PACKAGE, "two-person");
    let mut bundle = world.bundle(&["pkg:npm/other@1.0.0"]);
    let upgraded = world.governance().upgraded_at().unwrap();
    bundle.events.retain(|event| Event::decode(event).unwrap().index() != upgraded);
    bundle.lineages.iter_mut().for_each(|lineage| lineage.indexes.retain(|index| *index != upgraded));
    let problem = bundle.verify(world.chain.ledger()).err().unwrap().to_string();
    assert!(problem.contains("does not match the signed state"), "{problem}");
}

#[test]
fn a_statement_under_the_other_version_is_malformed() {
    let world = World::upgraded();
    for (name, version) in [(PACKAGE, Format::Two.version()), (RANGE, Format::One.version())] {
        let statement = world.sign("security", Body::Issued(world.issuance(&[name], "two-person")));
        let bytes = [&version.to_le_bytes(), &statement.bytes()[2..]].concat();
        assert!(matches!(Statement::decode(&bytes), Err(DecodeError::Malformed { .. })), "{name}");
    }
}

#[test]
fn every_version_above_2_is_newer_and_those_of_the_drafts_say_so() {
    let head = World::upgraded().head().to_bytes();
    assert_eq!(head[..2], [2, 0]);
    for (version, is_draft) in
        [(3_u16, false), (0x8001, false), (0x8002, true), (0x8003, true), (0x8004, false)]
    {
        let error = Head::decode(&[&version.to_le_bytes(), &head[2..]].concat()).unwrap_err();
        assert_eq!(error, DecodeError::Newer { what: "head", version });
        let says = |words| error.to_string().contains(words);
        assert_eq!((says("an unstable draft"), says("a newer release")), (is_draft, !is_draft), "{error}");
    }
}

#[test]
fn a_reader_follows_a_proposal_for_a_later_format_and_stops_at_its_enactment() {
    let mut world = World::upgraded();
    let later = |version| Change::Format { version, terms: Bytes(vec![0xff; 3]) };
    for version in [0, 1, 2] {
        world.assert_rejects("legal", world.proposal(later(version)), "later-format");
    }
    let enactment = world.propose(&GOVERNORS, later(3));
    world.wait(AMENDMENT_DELAY);
    assert!(world.allows(request("install", PACKAGE)));
    assert_eq!(world.audit().head.format(), Format::Two);
    world.assert_rejects("legal", enactment.clone(), "later-format");

    let forgery = Forgery::on(&world).saying("legal", enactment);
    let (mut file, entry) = (forgery.export(), forgery.entries.last().unwrap().bytes());
    let start = file.windows(entry.len()).position(|bytes| bytes == &**entry).unwrap();
    file[start..start + 2].copy_from_slice(&3_u16.to_le_bytes());
    assert!(verify_files(&[&file], world.chain.ledger(), &[]).err().unwrap().needs_newer_release());
}
