//! A node's signed word on what the ledger holds at a time.
//!
//! See section 9 of the specification.

use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};

use crate::{
    Cosignature, DecodeError, Format, Hash, MlDsaCosignature, Policy, PublicKey, Signature, Timestamp,
    checkpoint::Checkpoint, codec, hash,
};

const HEAD_BYTES_MAX: usize = 8_192;
/// It has room for the ML-DSA-44 cosignatures that a policy can ask for.
const FORMAT_2_HEAD_BYTES_MAX: usize = 65_535;

/// Where a chain stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub ledger: Hash,
    /// The number of entries.
    pub size: u64,
    /// The last entry's hash, which commits to every link and to the state root.
    pub last: Hash,
    /// The RFC 6962 root of the same entries.
    pub log_root: Hash,
}

/// A signed, dated position. Nothing in it is to be believed before [`Head::verify`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    version: u16,
    pub position: Position,
    /// The node's own clock.
    pub time: Timestamp,
    pub node: PublicKey,
    signature: Signature,
    checkpoint_signature: Signature,
    /// Those by Ed25519 keys, ascending by key. [`witnessed`](Self::witnessed) has every kind.
    pub cosignatures: Vec<Cosignature>,
    /// Ascending by their keys' ids. Only format 2 has them, and only [`to_bytes`](Self::to_bytes) keeps them.
    #[serde(skip)]
    pub ml_dsa_cosignatures: Vec<MlDsaCosignature>,
}

/// Why a head is not acceptable.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HeadError {
    #[error("the head is signed by {0}, which the policy does not list as a node key")]
    UnknownNode(PublicKey),
    #[error("the head's signature is wrong")]
    Signature,
    #[error("the head carries a cosignature that is wrong, repeated or from no witness of the policy")]
    Cosignature,
    #[error("the head has {have} of the {need} cosignatures that the policy requires")]
    TooFewCosignatures { have: usize, need: u32 },
}

impl Head {
    /// Signs a position of a ledger in format 1, and the checkpoint of the same tree.
    pub fn sign(key: &SigningKey, origin: &str, position: Position, time: Timestamp) -> Self {
        Self::sign_in(Format::One, key, origin, position, time)
    }

    /// Like [`sign`](Self::sign), for a ledger that has `format` at that position.
    pub fn sign_in(
        format: Format,
        key: &SigningKey,
        origin: &str,
        position: Position,
        time: Timestamp,
    ) -> Self {
        let version = format.version();
        let node = PublicKey::of(key);
        Self {
            version,
            position,
            time,
            node,
            signature: Signature::sign(key, &Self::message(version, &position, time, &node)),
            checkpoint_signature: Signature::sign(key, Checkpoint::of(origin, &position).text().as_bytes()),
            cosignatures: Vec::new(),
            ml_dsa_cosignatures: Vec::new(),
        }
    }

    fn message(version: u16, position: &Position, time: Timestamp, node: &PublicKey) -> [u8; 64] {
        hash::HEAD.message(&hash::HEAD.hash(&codec::encode(&(version, position, time, node))))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        if codec::format_of("head", bytes)? == Format::One {
            return codec::decode::<_, HEAD_BYTES_MAX>("head", bytes);
        }
        let (head, ml_dsa_cosignatures) = codec::decode::<(Self, _), FORMAT_2_HEAD_BYTES_MAX>("head", bytes)?;
        Ok(Self { ml_dsa_cosignatures, ..head })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        match self.format() {
            Format::One => codec::encode(self),
            Format::Two => codec::encode(&(self, &self.ml_dsa_cosignatures)),
        }
    }

    /// The key and time of each cosignature, of any kind.
    pub fn witnessed(&self) -> impl Iterator<Item = (PublicKey, Timestamp)> {
        let ed25519 = self.cosignatures.iter().map(|each| (each.key, each.time()));
        ed25519.chain(self.ml_dsa_cosignatures.iter().map(|each| (each.key.id(), each.time())))
    }

    /// The format that it is written in, which is the ledger's at its size.
    pub fn format(&self) -> Format {
        Format::of_version(self.version).unwrap_or(Format::One)
    }

    pub fn size(&self) -> u64 {
        self.position.size
    }

    /// Whether the key that it names signed it. Says nothing of that key's right to.
    pub fn is_self_consistent(&self) -> bool {
        // A torn write can leave zeros for key and signature, and under ZIP-215 those sign anything.
        self.node.is_sound() && self.is_signed()
    }

    fn is_signed(&self) -> bool {
        Format::of_version(self.version).is_some()
            && self
                .node
                .signed(&Self::message(self.version, &self.position, self.time, &self.node), &self.signature)
    }

    /// Checks every signature under `policy`, the one in force after the head's last entry.
    pub fn verify_signatures(&self, policy: &Policy) -> Result<(), HeadError> {
        if !policy.nodes.contains(&self.node) {
            return Err(HeadError::UnknownNode(self.node));
        }
        let checkpoint = Checkpoint::of(&policy.origin, &self.position);
        if !self.is_signed() || !self.node.signed(checkpoint.text().as_bytes(), &self.checkpoint_signature) {
            return Err(HeadError::Signature);
        }
        let good = |cosignature: &Cosignature| {
            policy.witnesses.by_key(&cosignature.key).is_some() && cosignature.signs(&checkpoint)
        };
        let good_ml_dsa = |cosignature: &MlDsaCosignature| {
            let witness =
                policy.witnesses.by_key(&cosignature.key.id()).filter(|_| self.format() >= Format::Two);
            witness.is_some_and(|witness| cosignature.signs(&witness.name, &checkpoint))
        };
        if !self.ml_dsa_cosignatures.is_sorted_by(|left, right| left.key.id() < right.key.id())
            || !self.ml_dsa_cosignatures.iter().all(good_ml_dsa)
            || !self.cosignatures.is_sorted_by(|left, right| left.key < right.key)
            || !self.cosignatures.iter().all(good)
        {
            return Err(HeadError::Cosignature);
        }
        Ok(())
    }

    /// Checks the signatures and the witness threshold, and gives the time that the head's age runs from.
    pub fn verify(&self, policy: &Policy) -> Result<Timestamp, HeadError> {
        self.verify_signatures(policy)?;
        self.attested_at(policy)
    }

    /// The head's own time, or that of the oldest cosignature needed if it is earlier.
    pub fn attested_at(&self, policy: &Policy) -> Result<Timestamp, HeadError> {
        let need = policy.witnesses.threshold;
        let Some(oldest_needed) = (need as usize).checked_sub(1) else {
            return Ok(self.time);
        };
        let mut times: Vec<_> = self.witnessed().map(|(_, time)| time).collect();
        times.sort_unstable_by(|left, right| right.cmp(left));
        let witnessed =
            times.get(oldest_needed).ok_or(HeadError::TooFewCosignatures { have: times.len(), need })?;
        Ok(self.time.min(*witnessed))
    }

    /// The signed checkpoint, as transparency-log clients and witnesses read it.
    pub fn checkpoint_note(&self, policy: &Policy) -> String {
        let mut note = Checkpoint::of(&policy.origin, &self.position)
            .signed_note(&self.node, &self.checkpoint_signature);
        for cosignature in &self.cosignatures {
            note.extend(
                policy.witnesses.by_key(&cosignature.key).map(|witness| cosignature.note_line(&witness.name)),
            );
        }
        for cosignature in &self.ml_dsa_cosignatures {
            let witness = policy.witnesses.by_key(&cosignature.key.id());
            note.extend(witness.map(|witness| cosignature.note_line(&witness.name)));
        }
        note
    }
}
