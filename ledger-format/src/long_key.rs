//! Section 17, "Keys": keys that do not fit in 32 bytes, and the ids that stand for them.

use std::{fmt, str::FromStr};

use curve25519_dalek::edwards::{CompressedEdwardsY, EdwardsPoint};
use ml_dsa::MlDsa44;
use p256::ecdsa::signature::Verifier;
use serde::{Deserialize, Serialize};

use crate::{Bytes, PublicKey, codec, hash};

const P256_KEY_BYTES: usize = 33;
const ML_DSA_KEY_BYTES: usize = 1_312;

/// A public key that is not Ed25519. Wherever the format has a [`PublicKey`], its [`id`](Self::id) stands for it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LongKey {
    /// An authority's ECDSA key, as a compressed point.
    P256(Bytes),
    /// A witness's key.
    MlDsa44(Bytes),
}

impl LongKey {
    /// The P-256 key with this SEC 1 encoding, compressed or not.
    pub fn p256(point: &[u8]) -> Option<Self> {
        let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(point).ok()?;
        Some(Self::P256(Bytes(key.to_sec1_point(true).as_bytes().into())))
    }

    /// Whether it is the one encoding of a key.
    pub fn is_sound(&self) -> bool {
        match self {
            Self::P256(point) => {
                point.0.len() == P256_KEY_BYTES && Self::p256(&point.0).as_ref() == Some(self)
            }
            Self::MlDsa44(key) => key.0.len() == ML_DSA_KEY_BYTES,
        }
    }

    /// Nobody can make an Ed25519 signature for an id.
    pub fn id(&self) -> PublicKey {
        let mut candidate = hash::KEY_ID.hash(&codec::encode(self));
        loop {
            match (self, CompressedEdwardsY(candidate.0).decompress()) {
                // It is a point, so that a ledger's first policy, which has format 1, can list it.
                (Self::P256(_), Some(point)) => {
                    return PublicKey(EdwardsPoint::mul_by_cofactor(&point).compress().0);
                }
                // It is no point, so that breaking Ed25519 does not let anyone cosign in its name.
                (Self::MlDsa44(_), None) => return PublicKey(candidate.0),
                _ => candidate = hash::KEY_ID.hash(&candidate.0),
            }
        }
    }

    /// Whether this key signed `message`. An ECDSA signature is `r`, then `s`.
    pub(crate) fn signed(&self, message: &[u8], signature: &[u8]) -> bool {
        let check = || match self {
            Self::P256(point) => {
                let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(&point.0).ok()?;
                Some(key.verify(message, &p256::ecdsa::Signature::from_slice(signature).ok()?).is_ok())
            }
            Self::MlDsa44(key) => {
                let key = ml_dsa::VerifyingKey::<MlDsa44>::decode(key.0.as_slice().try_into().ok()?);
                Some(key.verify_with_context(message, &[], &signature.try_into().ok()?))
            }
        };
        self.is_sound() && check() == Some(true)
    }
}

impl fmt::Display for LongKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::P256(point) => write!(f, "p256:{}", hex::encode(&point.0)),
            Self::MlDsa44(key) => write!(f, "ml-dsa-44:{}", hex::encode(&key.0)),
        }
    }
}

impl FromStr for LongKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (kind, digits) = text.trim().split_once(':')?;
            let bytes = hex::decode(digits).ok()?;
            match kind {
                "p256" => Self::p256(&bytes),
                "ml-dsa-44" => Some(Self::MlDsa44(Bytes(bytes))).filter(Self::is_sound),
                _ => None,
            }
        };
        parse().ok_or("expected p256: and a point in hex, or ml-dsa-44: and 1,312 bytes in hex")
    }
}
