//! ZIP-215: one verdict on a signature, however it is checked.

use lazaret_format::*;

use crate::{
    crafted::{Signer, signers},
    support::*,
};

fn statement_by(signer: &Signer, serial: u32) -> Statement {
    const AUTHOR_AT: usize = 2 + 32 + 16 + 8;
    let honest =
        Statement::sign(&key("node"), Hash::ZERO, uuid(FOUNDED, serial), FOUNDED, violation(PACKAGE));
    let mut bytes = honest.bytes().to_vec();
    bytes[AUTHOR_AT..][..32].copy_from_slice(&signer.key.0);
    let domain = format!("{:\0<32}", "lazaret v1 statement");
    let message = [domain.as_bytes(), &Statement::decode(&bytes).unwrap().digest().0].concat();
    *bytes.last_chunk_mut().unwrap() = signer.sign(&message).to_bytes();
    Statement::decode(&bytes).unwrap()
}

#[test]
fn single_and_batch_checks_agree() {
    let signers = signers();
    let check = |batch: &[&Signer]| {
        let statements = batch.iter().zip(0..).map(|(signer, serial)| statement_by(signer, serial)).collect();
        for (signer, verdict) in batch.iter().zip(Statement::authenticate(statements)) {
            assert_eq!(verdict.is_some(), signer.is_valid, "{} among {}", signer.name, batch.len());
        }
    };
    for signer in &signers {
        assert_eq!(signer.key.signed(b"text", &signer.sign(b"text")), signer.is_valid, "{}", signer.name);
        check(&[signer]);
        check(&[signer; 8]);
        signers.iter().for_each(|other| check(&[signer, other]));
    }
    check(&signers.iter().cycle().take(600).collect::<Vec<_>>());
}

#[test]
fn an_unsound_key_cannot_be_enrolled_anywhere() {
    let places: [fn(&mut Policy, PublicKey); 3] = [
        |policy, key| policy.authorities.get_mut("legal").unwrap().keys = [key].into(),
        |policy, key| policy.nodes.extend([key]),
        |policy, key| policy.witnesses.list.push(Witness { name: "witness".into(), key, url: None }),
    ];
    let mut world = World::new();
    for signer in signers() {
        assert_eq!(signer.key.is_sound(), signer.is_sound, "{}", signer.name);
        for enrol in places {
            let proposal = world.proposal(world.changed_policy(|policy| enrol(policy, signer.key)));
            if signer.is_sound {
                world.say("legal", proposal);
            } else {
                world.assert_rejects("legal", proposal, "policy");
            }
        }
    }
}

#[test]
fn a_statement_signed_twice_is_one_statement() {
    let signers = signers();
    let [first, second] = [&signers[0], &signers[3]].map(|signer| statement_by(signer, 1));
    assert_ne!(first.bytes(), second.bytes());
    assert_eq!(first.digest(), second.digest());
}

#[test]
fn a_head_that_ends_in_zeros_vouches_for_no_other_position() {
    let head = World::new().head();
    let believed = |start: usize| {
        let mut bytes = head.to_bytes();
        bytes[start..].fill(0);
        Head::decode(&bytes).ok().filter(Head::is_self_consistent)
    };
    let positions: Vec<_> =
        (0..head.to_bytes().len()).filter_map(believed).map(|torn| torn.position).collect();
    assert!(!positions.is_empty() && positions.iter().all(|position| *position == head.position));
}
