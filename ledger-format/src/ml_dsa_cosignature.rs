//! Section 17, "Witnesses": C2SP's cosignatures of type 0x06.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Checkpoint, LongKey, Timestamp,
    checkpoint::{note_key_id, note_line, split_verifier_key},
};

const KEY_TYPE: u8 = 6;

/// Like a [`Cosignature`](crate::Cosignature), by an ML-DSA-44 key. It carries the key, so a head verifies under a policy alone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MlDsaCosignature {
    pub key: LongKey,
    /// Unix seconds.
    pub seconds: u64,
    pub signature: Bytes,
}

impl MlDsaCosignature {
    /// What the witness `name` signs. `None` if a name is too long for it.
    pub fn message(name: &str, checkpoint: &Checkpoint, seconds: u64) -> Option<Vec<u8>> {
        let counted = |text: &str| Some([&[u8::try_from(text.len()).ok()?], text.as_bytes()].concat());
        let parts: [&[u8]; 7] = [
            b"subtree/v1\n\0",
            &counted(name)?,
            &seconds.to_be_bytes(),
            &counted(&checkpoint.origin)?,
            &0u64.to_be_bytes(),
            &checkpoint.size.to_be_bytes(),
            &checkpoint.root.0,
        ];
        Some(parts.concat())
    }

    /// Whether it is the word of the witness `name` on `checkpoint`.
    pub fn signs(&self, name: &str, checkpoint: &Checkpoint) -> bool {
        matches!(self.key, LongKey::MlDsa44(_))
            && Self::message(name, checkpoint, self.seconds)
                .is_some_and(|message| self.key.signed(&message, &self.signature.0))
    }

    pub fn time(&self) -> Timestamp {
        Timestamp(0).plus(self.seconds.saturating_mul(1_000))
    }

    /// Its line in a signed note, under the witness's name.
    pub fn note_line(&self, name: &str) -> String {
        let signer = MlDsaVerifierKey { name: name.into(), key: self.key.clone() };
        note_line(name, signer.id(), &[&self.seconds.to_be_bytes()[..], &self.signature.0].concat())
    }
}

/// A witness's name and ML-DSA-44 key, written `NAME+ID+KEY`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MlDsaVerifierKey {
    pub name: String,
    pub key: LongKey,
}

impl MlDsaVerifierKey {
    fn typed_key(&self) -> Vec<u8> {
        let (LongKey::MlDsa44(key) | LongKey::P256(key)) = &self.key;
        [&[KEY_TYPE], key.0.as_slice()].concat()
    }

    /// The four bytes that start its signatures.
    pub fn id(&self) -> [u8; 4] {
        note_key_id(&self.name, &self.typed_key())
    }

    /// Reads `text`, if its key has this type.
    pub fn parse(text: &str) -> Result<Option<Self>, &'static str> {
        let (name, typed_key) = split_verifier_key(text)?;
        let Some((&KEY_TYPE, key)) = typed_key.split_first() else { return Ok(None) };
        let key = LongKey::MlDsa44(Bytes(key.into()));
        if key.is_sound() {
            Ok(Some(Self { name: name.into(), key }))
        } else {
            Err("an ML-DSA-44 key has 1,312 bytes; copy it again")
        }
    }
}

impl std::fmt::Display for MlDsaVerifierKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}+{}+{}", self.name, hex::encode(self.id()), BASE64_STANDARD.encode(self.typed_key()))
    }
}
