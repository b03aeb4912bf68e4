//! C2SP checkpoints, cosignatures and verifier keys.
//!
//! See section 9 of the specification.

use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Hash, Position, PublicKey, Signature, Timestamp};

/// The text that a log and its witnesses sign.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    pub origin: String,
    pub size: u64,
    pub root: Hash,
}

impl Checkpoint {
    pub fn of(origin: &str, position: &Position) -> Self {
        Self { origin: origin.into(), size: position.size, root: position.log_root }
    }

    pub fn text(&self) -> String {
        format!("{}\n{}\n{}\n", self.origin, self.size, BASE64_STANDARD.encode(self.root.0))
    }

    pub(crate) fn signed_note(&self, key: &PublicKey, signature: &Signature) -> String {
        let signer = VerifierKey { name: self.origin.clone(), role: KeyRole::Log, key: *key };
        format!("{}\n{}", self.text(), signer.note_line(&signature.to_bytes()))
    }
}

/// A witness's word that a checkpoint was the largest consistent one it had seen.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cosignature {
    pub key: PublicKey,
    /// Unix seconds.
    pub seconds: u64,
    pub signature: Signature,
}

impl Cosignature {
    pub fn sign(key: &SigningKey, checkpoint: &Checkpoint, seconds: u64) -> Self {
        Self {
            key: PublicKey::of(key),
            seconds,
            signature: Signature::sign(key, Self::message(checkpoint, seconds).as_bytes()),
        }
    }

    fn message(checkpoint: &Checkpoint, seconds: u64) -> String {
        format!("cosignature/v1\ntime {seconds}\n{}", checkpoint.text())
    }

    pub fn signs(&self, checkpoint: &Checkpoint) -> bool {
        self.key.signed(Self::message(checkpoint, self.seconds).as_bytes(), &self.signature)
    }

    pub fn time(&self) -> Timestamp {
        Timestamp(0).plus(self.seconds.saturating_mul(1_000))
    }

    /// Its line in a signed note, under the witness's name.
    pub fn note_line(&self, name: &str) -> String {
        let signer = VerifierKey { name: name.into(), role: KeyRole::Witness, key: self.key };
        signer.note_line(&[self.seconds.to_be_bytes().as_slice(), &self.signature.to_bytes()].concat())
    }
}

/// The signature type of a key in a signed note.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyRole {
    Log = 1,
    Witness = 4,
}

/// A named key, written `NAME+ID+KEY`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifierKey {
    pub name: String,
    pub role: KeyRole,
    pub key: PublicKey,
}

impl VerifierKey {
    /// Whether a signed note can carry `name`.
    pub fn is_valid_name(name: &str) -> bool {
        (1..=255).contains(&name.len())
            && !name.contains(|c: char| c.is_whitespace() || c == '+' || crate::is_invisible(c))
    }

    fn typed_key(&self) -> Vec<u8> {
        [&[self.role as u8], self.key.0.as_slice()].concat()
    }

    /// The four bytes that start its signatures.
    pub fn id(&self) -> [u8; 4] {
        note_key_id(&self.name, &self.typed_key())
    }

    fn note_line(&self, payload: &[u8]) -> String {
        note_line(&self.name, self.id(), payload)
    }
}

pub(crate) fn note_key_id(name: &str, typed_key: &[u8]) -> [u8; 4] {
    let digest = Sha256::new().chain_update(name).chain_update("\n").chain_update(typed_key).finalize();
    [digest[0], digest[1], digest[2], digest[3]]
}

pub(crate) fn note_line(name: &str, key_id: [u8; 4], payload: &[u8]) -> String {
    format!("\u{2014} {name} {}\n", BASE64_STANDARD.encode([&key_id, payload].concat()))
}

const SHAPE: &str = "a verifier key is NAME+ID+KEY, with an Ed25519 key in base64";

/// The name in `NAME+ID+KEY`, and the key after its type.
pub(crate) fn split_verifier_key(text: &str) -> Result<(&str, Vec<u8>), &'static str> {
    let (name, rest) =
        text.trim().split_once('+').filter(|(name, _)| VerifierKey::is_valid_name(name)).ok_or(SHAPE)?;
    let (id, encoded) = rest.split_once('+').ok_or(SHAPE)?;
    let typed_key = BASE64_STANDARD.decode(encoded).map_err(|_| SHAPE)?;
    if hex::encode(note_key_id(name, &typed_key)) == id {
        Ok((name, typed_key))
    } else {
        Err("the verifier key's id does not match its name and key; copy it again")
    }
}

impl std::fmt::Display for VerifierKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}+{}+{}", self.name, hex::encode(self.id()), BASE64_STANDARD.encode(self.typed_key()))
    }
}

impl std::str::FromStr for VerifierKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, typed_key) = split_verifier_key(text)?;
        let (role, key) = match typed_key.split_first() {
            Some((1, key)) => (KeyRole::Log, key),
            Some((4, key)) => (KeyRole::Witness, key),
            _ => return Err(SHAPE),
        };
        Ok(Self { name: name.into(), role, key: PublicKey(key.try_into().map_err(|_| SHAPE)?) })
    }
}
