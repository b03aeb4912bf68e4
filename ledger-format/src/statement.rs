//! Section 5: what an authority or a node signs.

use std::convert::Infallible;

use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};

use crate::{
    Annex, Authentic, Beside, Body, DecodeError, Deliverer, Format, Hash, KeyMark, PublicKey, Said,
    Signature, Timestamp, codec, hash,
    limits::{ENTRY_BYTES_MAX, STATEMENT_BYTES_MAX},
    seal::{self, LastClimb, Seal},
    signature::{self, Signed},
};

/// A signed statement. Its signature is unchecked until it is [`Authentic`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    fields: Fields,
    annex: Option<Box<Annex>>,
    seal: Seal,
    bytes: Box<[u8]>,
    digest: Hash,
}

/// What every format starts a statement with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Fields {
    version: u16,
    ledger: Hash,
    id: [u8; 16],
    time: Timestamp,
    author: PublicKey,
    body: Body,
}

/// A statement that has yet to be signed.
#[doc(hidden)]
pub struct Unsigned(Statement);

impl Unsigned {
    /// It has the earliest format that can say this, and at least `format`. `id` is a fresh UUIDv7.
    pub fn new(
        format: Format,
        author: PublicKey,
        ledger: Hash,
        id: [u8; 16],
        time: Timestamp,
        said: Said,
    ) -> Self {
        let Said { body, annex } = said;
        let format = if annex.is_some() { Format::Two } else { format.max(body.format()) };
        let fields = Fields { version: format.version(), ledger, id, time, author, body };
        let mut bytes = codec::encode(&fields);
        if format >= Format::Two {
            codec::append(&mut bytes, &annex);
        }
        let digest = hash::STATEMENT.hash(&bytes);
        Self(Statement {
            fields,
            annex: annex.map(Box::new),
            seal: Seal::default(),
            bytes: bytes.into(),
            digest,
        })
    }

    /// `key` must be its author's.
    pub fn sign(self, key: &SigningKey) -> Authentic<Statement> {
        let mark = Signature::sign(key, &hash::STATEMENT.message(&self.0.digest)).into();
        Authentic(self.sealed(Seal { path: Vec::new(), mark }))
    }

    /// Signs all of them at once. They must be in format 2, and `key` must be their author's.
    pub fn sign_together(all: Vec<Self>, key: &SigningKey) -> Vec<Authentic<Statement>> {
        let Ok(signed) =
            Self::sign_all(all, |message| Ok::<_, Infallible>(Signature::sign(key, message).into()));
        signed.into_iter().map(Authentic).collect()
    }

    /// Signs all of them with one call of `sign`, which is given the message. That takes format 2, unless there is
    /// one statement and a plain Ed25519 signature. What `sign` gives is unchecked.
    pub fn sign_all<E>(
        all: Vec<Self>,
        sign: impl FnOnce(&[u8]) -> Result<KeyMark, E>,
    ) -> Result<Vec<Statement>, E> {
        let digests: Vec<_> = all.iter().map(|unsigned| unsigned.0.digest).collect();
        let paths = seal::paths(&digests);
        let Some(path) = paths.first().cloned() else { return Ok(Vec::new()) };
        let mark =
            sign(&Seal { path, mark: KeyMark::default() }.message(&digests[0], &mut LastClimb::default()))?;
        let sealed = |(unsigned, path): (Self, _)| unsigned.sealed(Seal { path, mark: mark.clone() });
        Ok(all.into_iter().zip(paths).map(sealed).collect())
    }

    fn sealed(self, seal: Seal) -> Statement {
        // Format 1 has room only for the signature, which is then wrong if it needed more.
        let seal = if self.0.format() == Format::One { Seal::from(seal.mark.signature) } else { seal };
        let end = match self.0.format() {
            Format::One => seal.mark.signature.to_bytes().into(),
            Format::Two => codec::encode(&seal),
        };
        Statement { bytes: [&*self.0.bytes, &end].concat().into(), seal, ..self.0 }
    }
}

impl From<Signature> for Seal {
    fn from(signature: Signature) -> Self {
        Self { path: Vec::new(), mark: signature.into() }
    }
}

impl Statement {
    /// Signs `body` for one ledger. `id` is a fresh UUIDv7.
    pub fn sign(
        key: &SigningKey,
        ledger: Hash,
        id: [u8; 16],
        time: Timestamp,
        body: Body,
    ) -> Authentic<Self> {
        Unsigned::new(Format::One, PublicKey::of(key), ledger, id, time, body.into()).sign(key)
    }

    /// Whether a node's statement of `body` is within the size limit.
    pub(crate) fn can_hold(body: &Body) -> bool {
        let (author, time) = (PublicKey::default(), Timestamp(0));
        let unsigned = Unsigned::new(Format::One, author, Hash::ZERO, [0; 16], time, body.clone().into());
        unsigned.sealed(Seal::default()).bytes.len() <= STATEMENT_BYTES_MAX
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        codec::format_of("statement", bytes)?;
        match Self::decode_start::<STATEMENT_BYTES_MAX>("statement", bytes)? {
            (statement, []) => Ok(statement),
            _ => Err(codec::not_canonical("statement")),
        }
    }

    /// Reads the statement that an entry's `bytes` go on with, and gives what follows it.
    pub(crate) fn decode_in_entry(bytes: &[u8]) -> Result<(Self, &[u8]), DecodeError> {
        Self::decode_start::<ENTRY_BYTES_MAX>("entry", bytes)
    }

    fn decode_start<'a, const LIMIT: usize>(
        what: &'static str,
        bytes: &'a [u8],
    ) -> Result<(Self, &'a [u8]), DecodeError> {
        let (fields, rest) = codec::decode_start::<Fields, LIMIT>(what, bytes)?;
        let format = Format::of_version(fields.version).filter(|format| *format >= fields.body.format());
        let (annex, unsigned_rest, (seal, rest)) = match format {
            Some(Format::One) => {
                let (signature, after) = codec::decode_start::<Signature, LIMIT>(what, rest)?;
                (None, rest, (signature.into(), after))
            }
            Some(Format::Two) => {
                let (annex, rest) = codec::decode_start::<_, LIMIT>(what, rest)?;
                (annex, rest, codec::decode_start::<Seal, LIMIT>(what, rest)?)
            }
            None => return Err(DecodeError::malformed("statement", "its version is not that of its body")),
        };
        if seal.path.len() > Seal::PATH_MAX {
            return Err(DecodeError::malformed("statement", "its seal's path is too long"));
        }
        let digest = hash::STATEMENT.hash(&bytes[..bytes.len() - unsigned_rest.len()]);
        Ok((Self { fields, annex, seal, bytes: bytes[..bytes.len() - rest.len()].into(), digest }, rest))
    }

    /// Checks signatures as one batch, on the caller's thread. A statement with a bad one gives `None`.
    pub fn authenticate(statements: Vec<Self>) -> Vec<Option<Authentic<Self>>> {
        let verdicts = signature::check_batch(&Self::signed_of(&statements));
        statements
            .into_iter()
            .zip(verdicts)
            .map(|(statement, good)| good.then_some(Authentic(statement)))
            .collect()
    }

    /// What must be checked of each.
    pub(crate) fn signed_of<'a>(statements: impl IntoIterator<Item = &'a Self>) -> Vec<Signed<'a>> {
        let mut last = LastClimb::default();
        let signed = |Self { fields, seal, digest, .. }: &'a Self| Signed {
            key: fields.author,
            message: seal.message(digest, &mut last),
            mark: &seal.mark,
        };
        statements.into_iter().map(signed).collect()
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The hash of what was signed. Two statements with one digest are the same statement.
    pub fn digest(&self) -> Hash {
        self.digest
    }

    /// The format that it is written in. A ledger takes statements of its own format, and of earlier ones.
    pub fn format(&self) -> Format {
        Format::of_version(self.fields.version).unwrap_or(Format::One)
    }

    pub fn ledger(&self) -> Hash {
        self.fields.ledger
    }

    /// Its UUID.
    pub fn id(&self) -> [u8; 16] {
        self.fields.id
    }

    /// The author's clock.
    pub fn time(&self) -> Timestamp {
        self.fields.time
    }

    pub fn author(&self) -> &PublicKey {
        &self.fields.author
    }

    pub fn body(&self) -> &Body {
        &self.fields.body
    }

    /// What it says beside its body. Format 1 has none.
    pub fn annex(&self) -> Option<&Annex> {
        self.annex.as_deref()
    }

    /// The digests of all the content that it cites.
    pub fn content(&self) -> impl Iterator<Item = Hash> {
        self.body().content().chain(self.annex().map(Annex::content).unwrap_or_default())
    }

    /// For refusals: who delivered them, if it was not the node.
    pub fn deliverer(&self) -> Option<&Deliverer> {
        match self.annex()? {
            Annex::Refusals { deliverer, .. } if *deliverer != Deliverer::Node => Some(deliverer),
            _ => None,
        }
    }

    /// For refusals: what is kept beside the chain about the one at `position`.
    pub fn beside(&self, position: usize) -> Beside {
        match self.annex() {
            Some(Annex::Refusals { beside, .. }) => beside.get(position).copied().unwrap_or_default(),
            _ => Beside::default(),
        }
    }
}
