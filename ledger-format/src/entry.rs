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
        Self::decode_hashed(bytes, hash::EVENT.hash(bytes))
    }

    /// The event of an encoded entry, for a caller that needs none of the entry's hashes.
    #[doc(hidden)]
    pub fn decode_from_entry(entry: &[u8]) -> Result<Self, DecodeError> {
        Self::decode(event_part(entry))
    }

    fn decode_hashed(bytes: &[u8], hash: Hash) -> Result<Self, DecodeError> {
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
        Ok(Self { hash, classes, ..Self::unhashed(format, index, previous, time, statement, finding) })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        // The rest of an entry usually fits in the room that is left.
        let room = self.statement.bytes().len() + 128;
        let mut bytes =
            codec::encode_with_room(&(self.format.version(), self.index, self.previous, self.time), room);
        bytes.extend(self.statement.bytes());
        codec::append(&mut bytes, &self.finding);
        if self.format >= Format::Two {
            codec::append(&mut bytes, &self.classes);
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
        Self::from_parts(event, state_root, &bytes, Self::hash_of(&bytes))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::decode_hashed(bytes, hash::EVENT.hash(event_part(bytes)), Self::hash_of(bytes))
    }

    fn decode_hashed(bytes: &[u8], event_hash: Hash, hash: Hash) -> Result<Self, DecodeError> {
        Self::check_not_newer(bytes)?;
        let (event, state_root) =
            bytes.split_last_chunk().ok_or_else(|| DecodeError::malformed("entry", "it is too short"))?;
        Ok(Self::from_parts(
            Arc::new(Event::decode_hashed(event, event_hash)?),
            Hash(*state_root),
            bytes,
            hash,
        ))
    }

    fn from_parts(event: Arc<Event>, state_root: Hash, bytes: &[u8], hash: Hash) -> Self {
        Self { event, state_root, bytes: bytes.into(), hash, leaf_hash: log_tree::leaf_hash(bytes) }
    }

    /// Decodes entries and checks their signatures, as one batch on the caller's thread.
    pub fn authenticate<B: AsRef<[u8]> + Sync>(encoded: &[B]) -> Vec<Result<Authentic<Self>, DecodeError>> {
        Self::check_signatures(encoded.iter().map(|bytes| Self::decode(bytes.as_ref())).collect())
    }

    /// The same, for a caller with a quicker way to the keyed BLAKE3 hash of each of many inputs.
    #[doc(hidden)]
    pub fn authenticate_hashing<B: AsRef<[u8]>>(
        encoded: &[B],
        hash_each: fn(&[u8; 32], &[&[u8]]) -> Vec<Hash>,
    ) -> Vec<Result<Authentic<Self>, DecodeError>> {
        let entries = Vec::from_iter(encoded.iter().map(B::as_ref));
        let events = Vec::from_iter(entries.iter().map(|bytes| event_part(bytes)));
        let (of_events, of_entries) =
            (hash_each(&hash::EVENT.0, &events), hash_each(&hash::ENTRY.0, &entries));
        let decode = |(at, bytes): (usize, &[u8])| Self::decode_hashed(bytes, of_events[at], of_entries[at]);
        Self::check_signatures(entries.into_iter().enumerate().map(decode).collect())
    }

    fn check_signatures(
        decoded: Vec<Result<Self, DecodeError>>,
    ) -> Vec<Result<Authentic<Self>, DecodeError>> {
        let signed = Statement::signed_of(decoded.iter().flatten().map(|entry| entry.statement()));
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

/// An encoded entry without its state root.
fn event_part(entry: &[u8]) -> &[u8] {
    &entry[..entry.len().saturating_sub(size_of::<Hash>())]
}

impl Deref for Entry {
    type Target = Event;

    fn deref(&self) -> &Event {
        &self.event
    }
}
