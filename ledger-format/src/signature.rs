//! Section 3: Ed25519 under ZIP-215, the one validity rule on which single and batch checks always agree.

use curve25519_dalek::edwards::CompressedEdwardsY;
use ed25519_dalek::{Signer, SigningKey};
use ed25519_zebra::{VerificationKey, VerificationKeyBytes, batch};
use rand_chacha::{ChaCha20Rng, rand_core::SeedableRng};
use serde::{Deserialize, Serialize};

use crate::{Hash, codec::bytes32};

bytes32! {
    /// An Ed25519 public key.
    PublicKey
}

/// An Ed25519 signature: `R`, then `s`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature(Hash, Hash);

impl Signature {
    pub(crate) fn sign(key: &SigningKey, message: &[u8]) -> Self {
        Self::from_bytes(&key.sign(message).to_bytes())
    }

    pub fn from_bytes(bytes: &[u8; 64]) -> Self {
        let (halves, _) = bytes.as_chunks::<32>();
        Self(Hash(halves[0]), Hash(halves[1]))
    }

    pub fn to_bytes(self) -> [u8; 64] {
        self.parsed().to_bytes()
    }

    fn parsed(self) -> ed25519_zebra::Signature {
        ed25519_zebra::Signature::from_components(self.0.0, self.1.0)
    }
}

impl PublicKey {
    /// The public half of `key`.
    pub fn of(key: &SigningKey) -> Self {
        Self(key.verifying_key().to_bytes())
    }

    /// Whether a policy may enrol this key: canonical, of large order and free of torsion.
    /// Anyone can sign for a small-order key, and torsion gives one secret several names.
    pub fn is_sound(&self) -> bool {
        CompressedEdwardsY(self.0).decompress().is_some_and(|point| {
            point.compress().0 == self.0 && !point.is_small_order() && point.is_torsion_free()
        })
    }

    /// Whether this key signed `message`.
    pub fn signed(&self, message: &[u8], signature: &Signature) -> bool {
        VerificationKey::try_from(self.0).is_ok_and(|key| key.verify(&signature.parsed(), message).is_ok())
    }
}

/// One signature waiting to be checked.
pub(crate) struct Signed {
    pub key: PublicKey,
    pub message: [u8; 64],
    pub signature: Signature,
}

/// The verdict on each signature.
pub(crate) fn check_batch(items: &[Signed]) -> Vec<bool> {
    if items.len() > 1 {
        let mut verifier = batch::Verifier::new();
        // The coefficients depend on every input, so no signer can choose signatures that cancel.
        let mut transcript = blake3::Hasher::new_derive_key("lazaret v1 batch coefficients");
        for item in items {
            verifier.queue((VerificationKeyBytes::from(item.key.0), item.signature.parsed(), &item.message));
            transcript.update(&item.key.0).update(&item.message).update(&item.signature.to_bytes());
        }
        if verifier.verify(ChaCha20Rng::from_seed(transcript.finalize().into())).is_ok() {
            return vec![true; items.len()];
        }
    }
    items.iter().map(|item| item.key.signed(&item.message, &item.signature)).collect()
}

/// A statement or entry whose signature is known to be good. Only signing or checking makes one.
#[derive(Clone, Debug)]
pub struct Authentic<T>(pub(crate) T);

impl<T> Authentic<T> {
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> std::ops::Deref for Authentic<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
