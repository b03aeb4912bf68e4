//! Keys of every kind that format 2 takes. Their secrets are the digests of their names.

use lazaret_format::{export::Form, internal::*, *};
use ml_dsa::{ExpandedSigningKey, MlDsa44};
use p256::ecdsa::signature::Signer as _;
use sha2::{Digest, Sha256};

use crate::support::*;

pub const WITNESS_NAME: &str = "example.org/lattice";

#[derive(Clone, Copy)]
pub struct Signer {
    name: &'static str,
    is_p256: bool,
    /// What a security key reports, if the key is in one.
    flags: Option<u8>,
}

impl Signer {
    pub fn ed25519(name: &'static str) -> Self {
        Self { name, is_p256: false, flags: None }
    }

    pub fn p256(name: &'static str) -> Self {
        Self { name, is_p256: true, flags: None }
    }

    pub fn in_security_key(self, flags: u8) -> Self {
        Self { flags: Some(flags), ..self }
    }

    fn p256_key(self) -> p256::ecdsa::SigningKey {
        p256::ecdsa::SigningKey::from_slice(&Hash::of_content(self.name.as_bytes()).0).unwrap()
    }

    pub fn long_key(self) -> Option<LongKey> {
        let point = || self.p256_key().verifying_key().to_sec1_point(true);
        self.is_p256.then(|| LongKey::p256(point().as_bytes()).unwrap())
    }

    pub fn id(self) -> PublicKey {
        self.long_key().map_or(public(self.name), |key| key.id())
    }

    pub fn mark(self, message: &[u8]) -> KeyMark {
        let application = Hash(Sha256::digest("ssh:").into());
        let touch = self.flags.map(|flags| Touch { application, flags, counter: 7 });
        let message = touch.map_or(message.into(), |touch| touch.message(message));
        let signature = if self.is_p256 {
            let signature: p256::ecdsa::Signature = self.p256_key().sign(&message);
            Signature::from_bytes(&signature.to_bytes().into())
        } else {
            Signature::sign(&key(self.name), &message)
        };
        KeyMark { key: self.long_key(), touch, signature }
    }

    /// Statements under one signature, which is unchecked.
    pub fn seal(self, world: &World, bodies: impl IntoIterator<Item = Body>) -> Vec<Statement> {
        let all = bodies.into_iter().map(|body| world.unsigned(self.id(), body, None)).collect();
        Unsigned::sign_all(all, |message| Ok::<_, ()>(self.mark(message))).unwrap()
    }

    #[track_caller]
    pub fn say(self, world: &mut World, bodies: impl IntoIterator<Item = Body>) -> Vec<Citation> {
        let statements = Statement::authenticate(self.seal(world, bodies));
        statements.into_iter().map(|statement| world.submit(statement.unwrap()).unwrap().citation()).collect()
    }
}

/// `body`, by the author of `sealed` and under its seal.
pub fn smuggled(world: &World, sealed: &Statement, body: Body) -> Statement {
    let unsealed = |statement: Unsigned| {
        let bytes = statement.sign(&key("anyone")).bytes().to_vec();
        // A plain seal has an empty path, no key, no touch and a signature.
        bytes[..bytes.len() - (8 + 1 + 1 + 64)].to_vec()
    };
    let start = |body| unsealed(world.unsigned(*sealed.author(), body, None));
    let seal = &sealed.bytes()[start(sealed.body().clone()).len()..];
    Statement::decode(&[&start(body), seal].concat()).unwrap()
}

fn ml_dsa_secret(name: &str) -> ExpandedSigningKey<MlDsa44> {
    ExpandedSigningKey::from_seed(&Hash::of_content(name.as_bytes()).0.into())
}

pub fn ml_dsa_key(name: &str) -> LongKey {
    LongKey::MlDsa44(Bytes(ml_dsa_secret(name).verifying_key().encode().to_vec()))
}

/// A cosignature on the world's last entry by the key `name`, as the witness `witness`.
pub fn ml_dsa_cosignature(world: &World, name: &str, witness: &str) -> MlDsaCosignature {
    let checkpoint = Checkpoint::of(&policy().origin, &world.chain.position());
    let seconds = world.now.0 as u64 / SECOND - 1;
    let message = MlDsaCosignature::message(witness, &checkpoint, seconds).unwrap();
    let signature = ml_dsa_secret(name).sign_deterministic(&message, &[]).unwrap().encode();
    MlDsaCosignature { key: ml_dsa_key(name), seconds, signature: Bytes(signature.to_vec()) }
}

/// Makes every head need two cosignatures: by the key `witness`, and by the ML-DSA key `lattice`.
pub fn require_both_witnesses(policy: &mut Policy, settings: &mut Settings) {
    let key = ml_dsa_key("lattice");
    require_witness(policy, "witness");
    policy.witnesses.list.push(Witness { name: WITNESS_NAME.into(), key: key.id(), url: None });
    policy.witnesses.threshold = 2;
    settings.keys.insert(key);
}

pub fn head_with_both_witnesses(world: &World) -> Head {
    let mut head = world.head();
    head.ml_dsa_cosignatures.push(ml_dsa_cosignature(world, "lattice", WITNESS_NAME));
    head
}

pub fn verify_under(world: &World, head: &Head) -> Result<Verified<InMemory>, VerifyError> {
    verify_files(&[&export(Form::Binary, 0, head, &world.kept.0)], world.chain.ledger(), &[])
}

/// A ledger founded with settings, in which `legal` also has the P-256 key `card`, and `feed` has a mandate.
pub fn with_card() -> World {
    let (mut policy, mut settings, card) = (policy(), Settings::default(), Signer::p256("card"));
    enrol_feed(&mut policy);
    policy.authorities.get_mut("legal").unwrap().keys.insert(card.id());
    settings.keys.extend(card.long_key());
    settings.mandates.insert("feed".into(), feed_mandate());
    World::founded_with(policy, settings)
}
