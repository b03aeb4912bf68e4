//! Ordering commits: by comparison, never by lock.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use lazaret_format::{Entry, Hash, Kind};

use super::{
    LEFT, PATIENCE, Peers, Space,
    gateway::{Answer, delete, get, holds, put, range},
    parse_position, position,
};
use crate::{
    Error, Result,
    env::keys,
    ledger::sequencer::{Missed, Sequencer},
    store::record,
};

/// etcd takes 1.5 MiB in a request.
const VALUE_BYTES_MAX: usize = 768 << 10;
const BATCHES_PER_READ_MAX: u64 = 64;
/// A read is quick to repeat, and decisions may be waiting for it.
const READ_PATIENCE: Duration = Duration::from_millis(1_500);
/// After etcd failed to answer, work fails at once for this long.
const RESPITE: Duration = Duration::from_millis(100);
/// The longest that a node stands back for another.
const PAUSE_MAX: Duration = Duration::from_millis(400);

/// A batch's value is this byte and its entries, or the other byte and where its parts are.
const INLINE: u8 = 0;
const IN_PARTS: u8 = 1;

pub(super) struct EtcdSequencer {
    space: Arc<Space>,
    peers: Arc<Peers>,
    read_failure: Failure,
    /// Kept apart, since an etcd that is full still answers reads, and heads can be renewed.
    write_failure: Failure,
    /// Falls after a failure, in case the answer was too large to come in time.
    batches_per_read: u64,
    /// Tells this node's request for a turn from the others'.
    name: String,
    /// When this node last lost the race, unless it has won since.
    lost: Option<Instant>,
    /// Until when it leaves the race to a node that asked.
    paused_until: Instant,
}

/// Why the last try failed and when, if it did.
#[derive(Default)]
struct Failure(Option<(Error, Instant)>);

impl Failure {
    fn check_respite(&self) -> Result<()> {
        match &self.0 {
            Some((error, at)) if at.elapsed() < RESPITE => Err(error.clone()),
            _ => Ok(()),
        }
    }

    fn note<T>(&mut self, outcome: &Result<T>) {
        self.0 = outcome.as_ref().err().map(|error| (error.clone(), Instant::now()));
    }
}

impl EtcdSequencer {
    pub fn new(space: Arc<Space>, peers: Arc<Peers>) -> Result<Self> {
        Ok(Self {
            space,
            peers,
            read_failure: Failure::default(),
            write_failure: Failure::default(),
            batches_per_read: 1,
            name: hex::encode(&keys::random_bytes()?[..8]),
            lost: None,
            paused_until: Instant::now(),
        })
    }

    fn unpack(&self, value: &[u8]) -> Result<Vec<record::EntryBytes>> {
        let entries = match value.split_first() {
            Some((&INLINE, packed)) => record::unpack(packed),
            Some((&IN_PARTS, listing)) => record::unpack(&self.read_parts(listing)?.unwrap_or_default()),
            _ => None,
        };
        entries.filter(|entries| !entries.is_empty()).ok_or_else(|| {
            Error::unavailable("a commit in etcd is malformed, or was pruned while it was read")
        })
    }

    /// `listing` is the number of parts, a space, and how their keys start.
    fn read_parts(&self, listing: &[u8]) -> Result<Option<Vec<u8>>> {
        let listing = String::from_utf8_lossy(listing);
        let (count, prefix) = listing.split_once(' ').unwrap_or_default();
        let parts =
            (0..count.parse().unwrap_or(0_u32)).map(|number| self.space.read(&format!("{prefix}{number}")));
        Ok(parts.collect::<Result<Option<Vec<_>>>>()?.map(|parts| parts.concat()))
    }

    fn read(&self, size: u64, last: Hash) -> Result<Missed> {
        let space = &self.space;
        let reads = [
            get(&space.key("head")),
            range(&space.numbered("batch", size), &space.numbered("batch", u64::MAX), self.batches_per_read),
        ];
        let answer = space.gateway.transact(&[], &reads, &[], READ_PATIENCE)?;
        let head = answer.value(0)?.unwrap_or_default();
        if head.starts_with(LEFT.as_bytes()) {
            return Err(Error::unavailable(
                "the ledger has left this cluster; use the node that it moved to",
            ));
        }
        let (end, _) = parse_position(&head).filter(|(end, hash)| *end > size || (*end, *hash) == (size, last)).ok_or_else(|| {
            Error::unavailable("etcd does not hold this node's history; if it was emptied or restored, stop every node, empty it, run `lazaret cluster leave --force` on the longest node and start that one first")
        })?;
        let mut entries = Vec::new();
        for batch in answer.pairs(1)? {
            if batch.key != space.numbered("batch", size + entries.len() as u64) {
                break;
            }
            entries.extend(self.unpack(&batch.value)?);
        }
        if entries.is_empty() && end > size {
            let missed = self.peers.missed_since(size, last);
            return missed
                .map_err(|error| error.within("this node is behind, and needs another node to catch up"));
        }
        Ok(Missed::Entries { is_all: size + entries.len() as u64 == end, entries })
    }

    /// A batch's value. What does not fit in one is stored first, in parts.
    fn pack(&self, entries: &[Entry], first: u64, last: Hash) -> Result<Vec<u8>> {
        let mut value = vec![INLINE];
        record::pack(&mut value, entries.iter().map(Entry::bytes));
        if value.len() <= VALUE_BYTES_MAX {
            return Ok(value);
        }
        let prefix = format!("part/{first:020}/{last}/");
        let parts = value[1..].chunks(VALUE_BYTES_MAX);
        for (number, part) in parts.clone().enumerate() {
            let key = self.space.key(&format!("{prefix}{number}"));
            self.space.gateway.transact(&[], &[put(&key, part)], &[], PATIENCE)?;
        }
        Ok([&[IN_PARTS], format!("{} {prefix}", parts.len()).as_bytes()].concat())
    }

    fn write(&mut self, entries: &[Entry]) -> Result<bool> {
        let (Some(first), Some(last), space) = (entries.first(), entries.last(), self.space.clone()) else {
            return Ok(true);
        };
        if self.read_failure.0.is_some() || self.write_failure.0.is_some() {
            // Better to fail now than to send a write whose fate nobody can learn.
            space.gateway.transact(&[], &[get(&space.key("head"))], &[], READ_PATIENCE)?;
        }
        std::thread::sleep(self.paused_until.saturating_duration_since(Instant::now()));
        let value = self.pack(entries, first.index(), last.hash())?;
        let head = space.key("head");
        let turn = space.key("turn");
        let batch = space.numbered("batch", first.index());
        let expected = holds(&head, Some(position(first.index(), first.previous()).as_bytes()));
        let mut if_next = vec![
            get(&turn),
            delete(&turn, ""),
            put(&head, position(last.index() + 1, last.hash()).as_bytes()),
            put(&batch, &value),
        ];
        let upgrade = entries.iter().find(|entry| entry.kind() == Kind::Upgraded);
        if_next.extend(upgrade.map(|entry| space.note_format(entry.format())));
        // A busy node is always ready before one that must first catch up, so the second loss in a row
        // asks for a turn, and says how long a try takes.
        let mut if_late = vec![get(&batch)];
        let request = |lost: Instant| format!("{} {}", self.name, lost.elapsed().as_millis());
        if_late.extend(self.lost.map(|lost| put(&turn, request(lost).as_bytes())));
        let unknown = |error| {
            Error::unavailable(format!(
                "{error}; the write may yet land, and submitting the same statement again is safe"
            ))
        };
        let answer = space.gateway.transact(&[expected], &if_next, &if_late, PATIENCE).map_err(unknown)?;
        // An attempt that timed out may have landed. Then the repeat fails its comparison, and finds our
        // own batch, or if that is already pruned, our entries on a peer.
        let has_landed = match answer.value(0)? {
            _ if answer.succeeded() => true,
            // Two nodes given one statement in one millisecond make the very same batch.
            _ if !answer.is_of_repeat() => false,
            None => self.peers.hash_at(first.index(), last.index()).map_err(unknown)? == Some(last.hash()),
            found => found == Some(value),
        };
        self.lost = (!has_landed).then(Instant::now);
        self.paused_until = Instant::now() + self.pause_asked(&answer).unwrap_or_default();
        Ok(has_landed)
    }

    /// Long enough for the node that asked to lose the try that it has begun, and to win the next.
    fn pause_asked(&self, answer: &Answer) -> Option<Duration> {
        let request = String::from_utf8(answer.value(0).ok().filter(|_| answer.succeeded())??).ok()?;
        let (_, try_ms) = request.split_once(' ').filter(|(name, _)| *name != self.name)?;
        Some(Duration::from_millis(try_ms.parse::<u32>().ok()?.into()).saturating_mul(3).min(PAUSE_MAX))
    }
}

impl Sequencer for EtcdSequencer {
    fn missed_since(&mut self, size: u64, last: Hash) -> Result<Missed> {
        self.read_failure.check_respite()?;
        let missed = self.read(size, last);
        self.read_failure.note(&missed);
        self.batches_per_read =
            if missed.is_ok() { BATCHES_PER_READ_MAX.min(2 * self.batches_per_read) } else { 1 };
        missed
    }

    fn share_content(&self, digest: &Hash) -> Result<()> {
        self.peers.share_content(digest)
    }

    fn append(&mut self, entries: &[Entry]) -> Result<bool> {
        self.read_failure.check_respite()?;
        self.write_failure.check_respite()?;
        let written = self.write(entries);
        self.write_failure.note(&written);
        written
    }
}
