//! Section 17: "Keys", "Seals" and "Witnesses".

use lazaret_format::{internal::*, *};

use crate::{
    signers::*,
    support::*,
    vectors::invalid::{cases::*, policies::witness},
};

pub fn add(cases: &mut Cases) {
    for add in [signatures, unsound_key, wrappings, cosignatures] {
        add(cases);
    }
}

/// A report by `author`, with whatever `mark` makes of the message.
fn marked(world: &World, author: PublicKey, mark: impl FnOnce(&[u8]) -> KeyMark) -> Statement {
    let unsigned = world.unsigned(author, violation(PACKAGE), None);
    Unsigned::sign_all(vec![unsigned], |message| Ok::<_, ()>(mark(message))).unwrap().remove(0)
}

fn signatures(cases: &mut Cases) {
    let world = with_card();
    let (card, platform) = (Signer::p256("card"), Signer::ed25519("platform"));
    let batch = platform.seal(&world, [violation(PACKAGE), violation("id:tool/a")]);
    cases.stated(
        "statement-added-to-a-batch",
        "signature",
        &world,
        smuggled(&world, &batch[1], violation("id:tool/b")),
    );
    for (kind, signer) in [("ed25519", platform), ("p256", card)] {
        let untouched = marked(&world, signer.id(), |message| signer.in_security_key(4).mark(message));
        cases.stated(&format!("{kind}-security-key-without-presence"), "signature", &world, untouched);
        let claimed = marked(&world, signer.id(), |message| KeyMark {
            touch: signer.in_security_key(5).mark(message).touch,
            ..signer.in_security_key(4).mark(message)
        });
        cases.stated(&format!("{kind}-security-key-with-presence-added"), "signature", &world, claimed);
    }
    let ml_dsa = |message: &[u8]| KeyMark { key: Some(ml_dsa_key("lattice")), ..platform.mark(message) };
    let zeros = |message: &[u8]| KeyMark { signature: Signature::default(), ..card.mark(message) };
    for (name, statement) in [
        ("p256-key-of-another-author", marked(&world, platform.id(), |message| card.mark(message))),
        ("p256-signature-on-another-message", marked(&world, card.id(), |_| card.mark(b"another"))),
        ("p256-signature-of-zeros", marked(&world, card.id(), zeros)),
        ("ml-dsa-key-in-a-seal", marked(&world, platform.id(), ml_dsa)),
    ] {
        cases.stated(name, "signature", &world, statement);
    }
}

/// The key of [`Signer::p256`] with this name, as an uncompressed point.
pub fn uncompressed(name: &'static str) -> LongKey {
    let Some(LongKey::P256(point)) = Signer::p256(name).long_key() else { panic!("it is a P-256 key") };
    let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(&point.0).unwrap();
    LongKey::P256(Bytes(key.to_sec1_point(false).as_bytes().into()))
}

fn unsound_key(cases: &mut Cases) {
    let key = uncompressed("card");
    let world =
        cases.world_under(|policy| policy.authorities.get_mut("scanner").unwrap().keys = [key.id()].into());
    let statement =
        marked(&world, key.id(), |message| KeyMark { key: Some(key), ..Signer::p256("card").mark(message) });
    cases.stated("p256-key-that-is-not-compressed", "signature", &world, statement);
}

fn wrappings(cases: &mut Cases) {
    let (mut world, card) = (with_card(), Signer::p256("card"));
    let mut repeated = world.clone();
    let [plain, touched] = [card, card.in_security_key(1)]
        .map(|signer| marked(&world.clone(), card.id(), |message| signer.mark(message)));
    repeated.submit(Statement::authenticate(vec![plain]).remove(0).unwrap()).unwrap();
    cases.stated("statement-repeated-under-another-seal", "duplicate", &repeated, touched);

    let quarantine = world.issue(PACKAGE, "two-person");
    let approval = world.approval(quarantine, Outcome::Lift);
    let grounds =
        [card, card.in_security_key(1)].map(|signer| signer.say(&mut world, [approval.clone()])[0].index);
    cases.claimed("one-key-in-two-wrappings", &world, lift(quarantine, &grounds, None));
}

fn cosignatures(cases: &mut Cases) {
    let mut world = World::upgraded();
    world.amend_settings(|policy, settings| {
        for name in ["east", "west"] {
            witness(policy, name, ml_dsa_key(name).id());
            settings.keys.insert(ml_dsa_key(name));
        }
        policy.witnesses.threshold = 2;
    });
    let by = |key, name| ml_dsa_cosignature(&world, key, name);
    let ascending = |mut list: Vec<MlDsaCosignature>| {
        list.sort_by_key(|cosignature| cosignature.key.id());
        list
    };
    let (east, west) = (by("east", "east"), by("west", "west"));
    let descending = ascending(vec![east.clone(), west]).into_iter().rev().collect();
    for (name, list) in [
        ("cosignature-under-another-name", ascending(vec![east.clone(), by("west", "east")])),
        ("cosignature-by-a-stranger", ascending(vec![east.clone(), by("stranger", "west")])),
        ("cosignature-repeated", vec![east.clone(), east.clone()]),
        ("cosignatures-out-of-order", descending),
        ("cosignatures-too-few", vec![east]),
    ] {
        let mut head = world.head();
        (head.cosignatures, head.ml_dsa_cosignatures) = (vec![], list);
        cases.head(&format!("ml-dsa-{name}"), "head", &world, &head);
    }
}
