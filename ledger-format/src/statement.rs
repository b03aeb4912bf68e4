//! Section 5: what an authority or a node signs.

use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};

use crate::{
    Authentic, Body, DecodeError, Format, Hash, PublicKey, Signature, Timestamp, codec, hash,
    limits::STATEMENT_BYTES_MAX,
    signature::{self, Signed},
};

/// A signed statement. Its signature is unchecked until it is [`Authentic`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    fields: Fields,
    bytes: Box<[u8]>,
    digest: Hash,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fields {
    version: u16,
    ledger: Hash,
    id: [u8; 16],
    time: Timestamp,
    author: PublicKey,
    body: Body,
    signature: Signature,
}

/// Version, ledger, id, time and author.
const PREFIX_BYTES: usize = 2 + 32 + 16 + 8 + 32;
const SIGNATURE_BYTES: usize = 64;

impl Statement {
    /// Signs `body` for one ledger. `id` is a fresh UUIDv7.
    pub fn sign(
        key: &SigningKey,
        ledger: Hash,
        id: [u8; 16],
        time: Timestamp,
        body: Body,
    ) -> Authentic<Self> {
        let unsigned = Self::unsigned(PublicKey::of(key), ledger, id, time, body);
        let signature = Signature::sign(key, &unsigned.signed().message);
        Authentic(unsigned.with_signature(signature))
    }

    /// Like [`sign`](Self::sign), for a key that is kept elsewhere. `sign` gives the Ed25519 signature of a message.
    /// The result is `None` if that is not `author`'s.
    #[doc(hidden)]
    pub fn sign_with<E>(
        author: PublicKey,
        ledger: Hash,
        id: [u8; 16],
        time: Timestamp,
        body: Body,
        sign: impl FnOnce(&[u8]) -> Result<Signature, E>,
    ) -> Result<Option<Authentic<Self>>, E> {
        let unsigned = Self::unsigned(author, ledger, id, time, body);
        let signature = sign(&unsigned.signed().message)?;
        Ok(Self::authenticate(vec![unsigned.with_signature(signature)]).pop().flatten())
    }

    fn unsigned(author: PublicKey, ledger: Hash, id: [u8; 16], time: Timestamp, body: Body) -> Self {
        let version = body.format().version();
        let fields = Fields { version, ledger, id, time, author, body, signature: Signature::default() };
        let bytes = codec::encode(&fields);
        Self::from_parts(fields, &bytes)
    }

    fn with_signature(mut self, signature: Signature) -> Self {
        let start = self.bytes.len() - SIGNATURE_BYTES;
        self.bytes[start..].copy_from_slice(&signature.to_bytes());
        self.fields.signature = signature;
        self
    }

    /// Whether a statement of `body` is within the size limit.
    pub(crate) fn can_hold(body: &Body) -> bool {
        PREFIX_BYTES + codec::encode(body).len() + SIGNATURE_BYTES <= STATEMENT_BYTES_MAX
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        codec::format_of("statement", bytes)?;
        Self::from_decoded(codec::decode::<_, STATEMENT_BYTES_MAX>("statement", bytes)?, bytes)
    }

    /// `bytes` must be the encoding of `fields`. A statement has the earliest version that can hold its body.
    pub(crate) fn from_decoded(fields: Fields, bytes: &[u8]) -> Result<Self, DecodeError> {
        if fields.version != fields.body.format().version() {
            return Err(DecodeError::malformed("statement", "its version is not that of its body"));
        }
        Ok(Self::from_parts(fields, bytes))
    }

    fn from_parts(fields: Fields, bytes: &[u8]) -> Self {
        Self {
            fields,
            digest: hash::STATEMENT.hash(&bytes[..bytes.len() - SIGNATURE_BYTES]),
            bytes: bytes.into(),
        }
    }

    /// Checks signatures as one batch, on the caller's thread. A statement with a bad one gives `None`.
    pub fn authenticate(statements: Vec<Self>) -> Vec<Option<Authentic<Self>>> {
        let verdicts = signature::check_batch(&statements.iter().map(Self::signed).collect::<Vec<_>>());
        statements
            .into_iter()
            .zip(verdicts)
            .map(|(statement, good)| good.then_some(Authentic(statement)))
            .collect()
    }

    pub(crate) fn signed(&self) -> Signed {
        Signed {
            key: self.fields.author,
            message: hash::STATEMENT.message(&self.digest),
            signature: self.fields.signature,
        }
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
}
