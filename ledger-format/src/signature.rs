//! Section 3: Ed25519 under ZIP-215, the one validity rule on which single and batch checks always agree.

use curve25519_dalek::edwards::CompressedEdwardsY;
use ed25519_dalek::{Signer, SigningKey};
use ed25519_zebra::{VerificationKey, VerificationKeyBytes, batch};
use rand_chacha::{ChaCha20Rng, rand_core::SeedableRng};
use serde::{Deserialize, Serialize};

use crate::{Hash, KeyMark, codec::bytes32};

bytes32! {
    /// An Ed25519 public key. In format 2 it can also be the id of a [`LongKey`](crate::LongKey).
    PublicKey
}

/// An Ed25519 signature: `R`, then `s`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature(Hash, Hash);

impl Signature {
    #[doc(hidden)]
    pub fn sign(key: &SigningKey, message: &[u8]) -> Self {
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
#[derive(PartialEq, Eq)]
pub(crate) struct Signed<'a> {
    pub key: PublicKey,
    pub message: [u8; 64],
    pub mark: &'a KeyMark,
}

/// The verdict on each signature. Neighbours that were signed together take one check.
pub(crate) fn check_batch(items: &[Signed]) -> Vec<bool> {
    let runs: Vec<_> = items.chunk_by(|left, right| left == right).collect();
    let plain: Vec<_> = runs.iter().map(|run| &run[0]).filter(|item| item.mark.is_plain()).collect();
    let are_plain_good = plain.len() > 1 && are_all_good(&plain);
    let is_good =
        |item: &Signed| are_plain_good && item.mark.is_plain() || item.mark.signs(&item.key, &item.message);
    runs.into_iter().flat_map(|run| std::iter::repeat_n(is_good(&run[0]), run.len())).collect()
}

fn are_all_good(plain: &[&Signed]) -> bool {
    let mut verifier = batch::Verifier::new();
    // The coefficients depend on every input, so no signer can choose signatures that cancel.
    let mut transcript = blake3::Hasher::new_derive_key("lazaret v1 batch coefficients");
    for Signed { key, message, mark } in plain {
        verifier.queue((VerificationKeyBytes::from(key.0), mark.signature.parsed(), message));
        transcript.update(&key.0).update(message).update(&mark.signature.to_bytes());
    }
    verifier.verify(ChaCha20Rng::from_seed(transcript.finalize().into())).is_ok()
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
