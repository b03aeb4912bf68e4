//! Section 5: a statement in its place on the chain.

use std::{ops::Deref, sync::Arc};

use crate::{
    Authentic, Body, Citation, DecodeError, Finding, Format, Hash, Key, Kind, Statement, Subject, Timestamp,
    codec, hash, limits::ENTRY_BYTES_MAX, log_tree, signature,
};

/// Version, index, previous hash and time.
const PREFIX_BYTES: usize = 2 + 8 + 32 + 8;

/// An entry without its state root: what lineages are made of.
#[derive(Debug, PartialEq, Eq)]
pub struct Event {
    format: Format,
    index: u64,
    previous: Hash,
    time: Timestamp,
    statement: Statement,
    finding: Option<Finding>,
    classes: Box<[Key]>,
    hash: Hash,
    named_keys: Box<[Key]>,
}

impl Event {
    /// An event in the format of its statement.
    pub fn new(
        index: u64,
        previous: Hash,
        time: Timestamp,
        statement: Statement,
        finding: Option<Finding>,
    ) -> Self {
        Self::in_format(statement.format(), index, previous, time, statement, finding)
    }

    #[doc(hidden)]
    pub fn in_format(
        format: Format,
        index: u64,
        previous: Hash,
        time: Timestamp,
        statement: Statement,
        finding: Option<Finding>,
    ) -> Self {
        Self::unhashed(format, index, previous, time, statement, finding).hashed()
    }

    /// The same event, for a violation that affects the quarantines on these `classes`.
    #[doc(hidden)]
    pub fn with_classes(self, classes: Vec<Key>) -> Self {
        if *self.classes == *classes { self } else { Self { classes: classes.into(), ..self }.hashed() }
    }

    fn hashed(self) -> Self {
        Self { hash: hash::EVENT.hash(&self.to_bytes()), ..self }
    }

    fn unhashed(
        format: Format,
        index: u64,
        previous: Hash,
        time: Timestamp,
        statement: Statement,
        finding: Option<Finding>,
    ) -> Self {
        let named_keys = statement.body().subjects().iter().flat_map(Subject::keys).collect();
        Self {
            format,
            index,
            previous,
            time,
            statement,
            finding,
            classes: Box::default(),
            hash: Hash::ZERO,
            named_keys,
        }
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        const LIMIT: usize = ENTRY_BYTES_MAX - 32;
        let format = codec::format_of("entry", bytes)?;
        codec::format_of("statement", bytes.get(PREFIX_BYTES..).unwrap_or_default())?;
        let ((_, index, previous, time), rest) =
            codec::decode_start::<(u16, _, _, _), LIMIT>("entry", bytes)?;
        let (statement, rest) = Statement::decode_in_entry(rest)?;
        let (finding, classes) = match format {
            Format::One => (codec::decode::<_, LIMIT>("entry", rest)?, Box::default()),
            Format::Two => codec::decode::<_, LIMIT>("entry", rest)?,
        };
        Ok(Self {
            hash: hash::EVENT.hash(bytes),
            classes,
            ..Self::unhashed(format, index, previous, time, statement, finding)
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = codec::encode(&(self.format.version(), self.index, self.previous, self.time));
        bytes.extend(self.statement.bytes());
        bytes.extend(codec::encode(&self.finding));
        if self.format >= Format::Two {
            bytes.extend(codec::encode(&self.classes));
        }
        bytes
    }

    /// The format that it is written in.
    pub fn format(&self) -> Format {
        self.format
    }

    pub fn index(&self) -> u64 {
        self.index
    }

    /// The hash of the entry before.
    pub fn previous(&self) -> Hash {
        self.previous
    }

    /// The ledger's time, which never decreases.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// Where a period starts: the later of the ledger's time and the author's, so neither can backdate it.
    pub fn period_start(&self) -> Timestamp {
        self.time.max(self.statement.time())
    }

    pub fn statement(&self) -> &Statement {
        &self.statement
    }

    pub fn body(&self) -> &Body {
        self.statement.body()
    }

    pub fn kind(&self) -> Kind {
        self.body().kind()
    }

    /// For a release attempt, what the rules found.
    pub fn finding(&self) -> Option<&Finding> {
        self.finding.as_ref()
    }

    /// For a violation in format 2, the keys of its subject's classes that were held.
    pub fn classes(&self) -> &[Key] {
        &self.classes
    }

    /// The clock that the rules judge it by: its finding's, or else its own time.
    pub(crate) fn clock(&self) -> Timestamp {
        self.finding().map_or(self.time, |finding| finding.clock)
    }

    pub fn citation(&self) -> Citation {
        Citation { index: self.index, digest: self.statement.digest() }
    }

    /// The keys of the subjects that its statement names.
    pub fn named_keys(&self) -> &[Key] {
        &self.named_keys
    }

    /// The tip of a lineage once this has joined it. An empty lineage's tip is its key.
    pub fn extend_tip(&self, tip: &Hash) -> Hash {
        hash::TIP.pair(&tip.0, &self.hash.0)
    }
}

/// An event and the state root after it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    event: Arc<Event>,
    state_root: Hash,
    bytes: Arc<[u8]>,
    hash: Hash,
    leaf_hash: Hash,
}

impl Entry {
    pub fn new(event: Arc<Event>, state_root: Hash) -> Self {
        let mut bytes = event.to_bytes();
        bytes.extend(state_root.0);
        Self::from_parts(event, state_root, &bytes)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::check_not_newer(bytes)?;
        let (event, state_root) =
            bytes.split_last_chunk().ok_or_else(|| DecodeError::malformed("entry", "it is too short"))?;
        Ok(Self::from_parts(Arc::new(Event::decode(event)?), Hash(*state_root), bytes))
    }

    fn from_parts(event: Arc<Event>, state_root: Hash, bytes: &[u8]) -> Self {
        Self {
            event,
            state_root,
            bytes: bytes.into(),
            hash: Self::hash_of(bytes),
            leaf_hash: log_tree::leaf_hash(bytes),
        }
    }

    /// Decodes entries and checks their signatures, as one batch on the caller's thread.
    pub fn authenticate<B: AsRef<[u8]> + Sync>(encoded: &[B]) -> Vec<Result<Authentic<Self>, DecodeError>> {
        let decoded: Vec<_> = encoded.iter().map(|bytes| Self::decode(bytes.as_ref())).collect();
        let signed: Vec<_> = decoded.iter().flatten().map(|entry| entry.statement().signed()).collect();
        let mut verdicts = signature::check_batch(&signed).into_iter();
        let judge = |entry: Result<Self, DecodeError>| match (entry?, verdicts.next()) {
            (entry, Some(true)) => Ok(Authentic(entry)),
            _ => Err(DecodeError::Signature),
        };
        decoded.into_iter().map(judge).collect()
    }

    /// The hash of an encoded entry.
    pub fn hash_of(bytes: &[u8]) -> Hash {
        hash::ENTRY.hash(bytes)
    }

    /// Fails if an encoded entry, or its statement, has a newer version. Nothing else may be read from such
    /// bytes, since its fields may lie elsewhere.
    #[doc(hidden)]
    pub fn check_not_newer(bytes: &[u8]) -> Result<(), DecodeError> {
        codec::check_not_newer("entry", bytes)?;
        if codec::format_of("entry", bytes).is_err() {
            return Ok(());
        }
        codec::check_not_newer("statement", bytes.get(PREFIX_BYTES..).unwrap_or_default())
    }

    /// The hash that an encoded entry gives for its predecessor, read without decoding the rest.
    #[doc(hidden)]
    pub fn previous_of(bytes: &[u8]) -> Option<Hash> {
        Some(Hash(*bytes.get(2 + 8..)?.first_chunk()?))
    }

    pub fn event(&self) -> &Arc<Event> {
        &self.event
    }

    pub fn state_root(&self) -> Hash {
        self.state_root
    }

    pub fn bytes(&self) -> &Arc<[u8]> {
        &self.bytes
    }

    /// What the next entry links to. Entry 0's is the ledger id.
    pub fn hash(&self) -> Hash {
        self.hash
    }

    /// Its hash in the log tree.
    pub fn leaf_hash(&self) -> Hash {
        self.leaf_hash
    }
}

impl Deref for Entry {
    type Target = Event;

    fn deref(&self) -> &Event {
        &self.event
    }
}
