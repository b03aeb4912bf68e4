//! Section 17, "Seals": how a statement of format 2 is signed, alone or with many others.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Hash, LongKey, PublicKey, Signature, hash, limits::SIGNED_TOGETHER_MAX};

/// The flag by which a security key says that somebody touched it.
const USER_PRESENT: u8 = 1;

/// A signature, and the way from one statement's digest to what was signed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Seal {
    /// Empty if the statement was signed alone.
    pub path: Vec<Sibling>,
    pub mark: KeyMark,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Sibling {
    Left(Hash),
    Right(Hash),
}

/// A signature by a key of any kind that an authority can have.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyMark {
    /// `None` if the author's key is Ed25519.
    pub key: Option<LongKey>,
    pub touch: Option<Touch>,
    pub signature: Signature,
}

/// What a FIDO2 security key signs besides the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Touch {
    /// The SHA-256 of the key's application, which is usually `ssh:`.
    pub application: Hash,
    pub flags: u8,
    pub counter: u32,
}

impl Touch {
    /// Whether somebody was there. A signature without that is wrong.
    pub fn shows_presence(&self) -> bool {
        self.flags & USER_PRESENT != 0
    }

    /// What the security key signs when it is asked to sign `message`.
    pub fn message(&self, message: &[u8]) -> Vec<u8> {
        [&self.application.0[..], &[self.flags], &self.counter.to_be_bytes(), &Sha256::digest(message)]
            .concat()
    }
}

impl From<Signature> for KeyMark {
    fn from(signature: Signature) -> Self {
        Self { key: None, touch: None, signature }
    }
}

impl KeyMark {
    /// Whether it is the kind of signature that format 1 has.
    pub(crate) fn is_plain(&self) -> bool {
        self.key.is_none() && self.touch.is_none()
    }

    pub(crate) fn signs(&self, author: &PublicKey, message: &[u8]) -> bool {
        let wrapped = self.touch.map(|touch| touch.message(message));
        let message = wrapped.as_deref().unwrap_or(message);
        self.touch.is_none_or(|touch| touch.shows_presence())
            && match &self.key {
                None => author.signed(message, &self.signature),
                Some(key @ LongKey::P256(_)) => {
                    key.id() == *author && key.signed(message, &self.signature.to_bytes())
                }
                Some(_) => false,
            }
    }
}

/// Each pair on the last path that was followed, and its hash. Neighbours share most of a path.
#[derive(Default)]
pub(crate) struct LastClimb(Vec<Option<([Hash; 2], Hash)>>);

impl Seal {
    pub const PATH_MAX: usize = SIGNED_TOGETHER_MAX.ilog2() as usize;

    /// What its key signed, if it is the seal of the statement with this digest.
    pub fn message(&self, digest: &Hash, last: &mut LastClimb) -> [u8; 64] {
        last.0.resize(self.path.len(), None);
        let root = self.path.iter().zip(&mut last.0).fold(*digest, |below, (sibling, step)| {
            let pair = match sibling {
                Sibling::Left(left) => [*left, below],
                Sibling::Right(right) => [below, *right],
            };
            step.take_if(|(known, _)| *known != pair);
            step.get_or_insert_with(|| (pair, hash::BATCH.pair(&pair[0].0, &pair[1].0))).1
        });
        if self.path.is_empty() { hash::STATEMENT.message(&root) } else { hash::BATCH.message(&root) }
    }
}

/// The path of each digest, in one tree of them all.
pub(crate) fn paths(digests: &[Hash]) -> Vec<Vec<Sibling>> {
    let height_max = digests.len().next_power_of_two().ilog2() as usize;
    let mut paths = Vec::from_iter(digests.iter().map(|_| Vec::with_capacity(height_max)));
    let mut level = digests.to_vec();
    let mut height = 0;
    while level.len() > 1 {
        for (leaf, path) in paths.iter_mut().enumerate() {
            let position = leaf >> height;
            let side = if position % 2 == 0 { Sibling::Right } else { Sibling::Left };
            path.extend(level.get(position ^ 1).copied().map(side));
        }
        let join =
            |pair: &[Hash]| pair.get(1).map_or(pair[0], |right| hash::BATCH.pair(&pair[0].0, &right.0));
        level = level.chunks(2).map(join).collect();
        height += 1;
    }
    paths
}
