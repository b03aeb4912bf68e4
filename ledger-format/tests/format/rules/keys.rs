//! Seals, and the keys that are not plain Ed25519.

use lazaret_format::{internal::*, *};

use crate::{signers::*, support::*};

/// Neither a writer, a verifier nor a bundle's reader may take its signature.
#[track_caller]
fn assert_unsigned(world: &World, statement: Statement) {
    assert!(Statement::authenticate(vec![statement.clone()])[0].is_none());
    Forgery::on(world).with_entry(statement, world.now, None).assert_breaks("signature");
}

fn every_kind() -> [Signer; 4] {
    let (ed25519, p256) = (Signer::ed25519("legal"), Signer::p256("card"));
    [ed25519, ed25519.in_security_key(1), p256, p256.in_security_key(5)]
}

fn issuances(world: &World, count: usize) -> Vec<Body> {
    (0..count)
        .map(|number| Body::Issued(world.issuance(&[&format!("id:x/{number}")], "two-person")))
        .collect()
}

#[test]
fn each_statement_of_a_batch_of_any_size_verifies_alone() {
    let world = with_card();
    for count in 1..=9 {
        for statement in Signer::ed25519("legal").seal(&world, issuances(&world, count)) {
            let read = Statement::decode(statement.bytes()).unwrap();
            assert!(read == statement && Statement::authenticate(vec![read])[0].is_some(), "of {count}");
        }
    }
}

#[test]
fn every_kind_of_key_signs_a_batch_and_nothing_can_be_added_to_it() {
    for signer in every_kind() {
        let mut world = with_card();
        let bodies = issuances(&world, 4);
        let mut batch = signer.seal(&world, bodies[..3].to_vec());
        let added = smuggled(&world, &batch[1], bodies[3].clone());
        assert_unsigned(&world, added.clone());
        batch.insert(2, added);
        let checked = Statement::authenticate(batch);
        assert_eq!(Vec::from_iter(checked.iter().map(Option::is_some)), [true, true, false, true]);
        checked.into_iter().flatten().for_each(|statement| drop(world.submit(statement).unwrap()));
        assert!(!world.allows(request("read", "id:x/2")));
        world.audit();
    }
}

#[test]
fn a_security_key_must_have_been_touched() {
    let world = with_card();
    for signer in [Signer::ed25519("legal"), Signer::p256("card")] {
        for flags in [0, 4, 0xfe] {
            let untouched = signer.in_security_key(flags).seal(&world, issuances(&world, 1)).remove(0);
            let mut bytes = untouched.bytes().to_vec();
            assert_unsigned(&world, untouched);
            // The flags come before the counter and the signature.
            let flags_at = bytes.len() - 64 - 4 - 1;
            bytes[flags_at] |= 1;
            assert_unsigned(&world, Statement::decode(&bytes).unwrap());
        }
    }
}

#[test]
fn a_key_signs_only_for_its_own_id() {
    let world = with_card();
    let (card, stranger) = (Signer::p256("card"), Signer::p256("stranger"));
    for (author, signer, key) in [
        (card.id(), stranger, stranger.long_key()),
        (card.id(), stranger, card.long_key()),
        (card.id(), card, None),
        (public("legal"), card, card.long_key()),
        (ml_dsa_key("lattice").id(), card, Some(ml_dsa_key("lattice"))),
    ] {
        let unsigned = vec![world.unsigned(author, violation(PACKAGE), None)];
        let sign = |message: &[u8]| Ok::<_, ()>(KeyMark { key, ..signer.mark(message) });
        assert_unsigned(&world, Unsigned::sign_all(unsigned, sign).unwrap().remove(0));
    }
}

#[test]
fn one_key_in_two_wrappings_is_one_key() {
    let mut world = with_card();
    let quarantine = world.issue(PACKAGE, "two-person");
    for signer in every_kind() {
        let approval = world.approval(quarantine, Outcome::Lift);
        signer.say(&mut world, [approval]);
    }
    world.assert_stands(quarantine, &[approvals(1)]);
    let shared = world.changed_policy(|policy| {
        policy.authorities.get_mut("platform").unwrap().keys.extend([Signer::p256("card").id()])
    });
    world.assert_rejects("legal", world.proposal(shared), "policy");
}

#[test]
fn a_statement_under_another_seal_is_the_same_statement() {
    let mut world = with_card();
    let [first, second] =
        [Signer::ed25519("legal"), Signer::ed25519("legal").in_security_key(1)].map(|signer| {
            Statement::authenticate(signer.seal(&world.clone(), [violation(PACKAGE)])).remove(0).unwrap()
        });
    assert_ne!(first.bytes(), second.bytes());
    world.submit(first).unwrap();
    world.assert_rejects_signed(second, "duplicate");
}

#[test]
fn a_path_has_at_most_20_siblings() {
    let world = with_card();
    let statement = Signer::ed25519("legal").seal(&world, [violation(PACKAGE)]).remove(0);
    let (start, seal) = statement.bytes().split_at(statement.bytes().len() - (8 + 1 + 1 + 64));
    for (length, is_read) in [(20_usize, true), (21, false)] {
        let bytes = [start, &(length as u64).to_le_bytes(), &vec![0; length * 36], &seal[8..]].concat();
        assert_eq!(Statement::decode(&bytes).is_ok(), is_read);
    }
}

#[test]
fn an_ml_dsa_witness_counts_once_and_only_for_its_own_name_and_checkpoint() {
    let mut world = World::upgraded();
    let stale = ml_dsa_cosignature(&world, "lattice", WITNESS_NAME);
    let unknown_key = world.changed_policy(|policy| require_both_witnesses(policy, &mut Settings::default()));
    world.assert_rejects("legal", world.proposal(unknown_key), "policy");
    world.amend_settings(require_both_witnesses);
    let head = head_with_both_witnesses(&world);
    let good = head.ml_dsa_cosignatures[0].clone();
    assert_eq!(verify_under(&world, &head).unwrap().head, head);
    assert_eq!(head.verify(world.governance().policy()), Ok(good.time()));
    for cosignatures in [
        vec![],
        vec![good.clone(), good.clone()],
        vec![stale],
        vec![MlDsaCosignature { seconds: good.seconds + 1, ..good.clone() }],
        vec![MlDsaCosignature { signature: Bytes::default(), ..good }],
        vec![ml_dsa_cosignature(&world, "lattice", "example.org/witness")],
        vec![ml_dsa_cosignature(&world, "stranger", WITNESS_NAME)],
    ] {
        let mut head = head.clone();
        head.ml_dsa_cosignatures = cosignatures;
        assert_eq!(blame(verify_under(&world, &head)), (None, "head"));
        assert_eq!(
            blame(Bundle::build(&world, &head, vec![]).unwrap().verify(world.chain.ledger())),
            (None, "head")
        );
    }
}

#[test]
fn a_head_has_room_for_every_cosignature_that_a_policy_can_ask_for() {
    let world = World::upgraded();
    let mut head = world.head();
    head.ml_dsa_cosignatures =
        vec![ml_dsa_cosignature(&world, "lattice", WITNESS_NAME); limits::ML_DSA_WITNESSES_MAX];
    let plain = Cosignature::sign(&key("witness"), &Checkpoint::of("origin", &head.position), 0);
    head.cosignatures = vec![plain; limits::WITNESSES_MAX - limits::ML_DSA_WITNESSES_MAX];
    assert_eq!(Head::decode(&head.to_bytes()).as_ref(), Ok(&head));
    assert_eq!(export::head_from_json(&export::head_json(&head)).unwrap(), head);
}

#[test]
fn long_keys_read_back_from_their_text_and_only_one_kind_of_id_is_a_point() {
    let (p256, ml_dsa) = (Signer::p256("card").long_key().unwrap(), ml_dsa_key("lattice"));
    assert!(p256.id().is_sound() && !ml_dsa.id().is_sound());
    for key in [&p256, &ml_dsa] {
        let text = key.to_string();
        assert_eq!(text.parse().as_ref(), Ok(key));
        assert!(text[..text.len() - 2].parse::<LongKey>().is_err());
    }
    let witness = MlDsaVerifierKey { name: WITNESS_NAME.into(), key: ml_dsa };
    assert!(MlDsaVerifierKey::parse(&witness.to_string().replace("lattice", "lettuce")).is_err());
    assert_eq!(MlDsaVerifierKey::parse(&witness.to_string()), Ok(Some(witness)));
}
