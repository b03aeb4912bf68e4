//! Ordering commits: by comparison, never by lock.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use lazaret_format::{Entry, Hash};

use super::{
    LEFT, PATIENCE, Peers, Space,
    gateway::{get, holds, put, range},
    parse_position, position,
};
use crate::{
    Error, Result,
    ledger::{
        record,
        sequencer::{Missed, Sequencer},
    },
};

/// etcd takes 1.5 MiB in a request.
const VALUE_BYTES_MAX: usize = 768 << 10;
const BATCHES_PER_READ: u64 = 64;
/// A read is quick to repeat, and decisions may be waiting for it.
const READ_PATIENCE: Duration = Duration::from_millis(1_500);
/// After etcd failed to answer, work fails at once for this long.
const RESPITE: Duration = Duration::from_millis(100);

/// A batch's value is this byte and its entries, or the other byte and where its parts are.
const INLINE: u8 = 0;
const IN_PARTS: u8 = 1;

pub(super) struct EtcdSequencer {
    space: Arc<Space>,
    peers: Arc<Peers>,
    failure: Option<(Error, Instant)>,
}

impl EtcdSequencer {
    pub fn new(space: Arc<Space>, peers: Arc<Peers>) -> Self {
        Self { space, peers, failure: None }
    }

    fn unless_failing<T>(&mut self, work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        if let Some((error, _)) = self.failure.as_ref().filter(|(_, at)| at.elapsed() < RESPITE) {
            return Err(error.clone());
        }
        work(self).inspect_err(|error| self.failure = Some((error.clone(), Instant::now())))
    }

    fn unpack(&self, value: &[u8]) -> Result<Vec<record::EntryBytes>> {
        let entries = match value.split_first() {
            Some((&INLINE, packed)) => record::unpack(packed),
            Some((&IN_PARTS, prefix)) => {
                let prefix = String::from_utf8_lossy(prefix);
                let parts = self
                    .space
                    .gateway
                    .transact(&[], &[range(&prefix, &format!("{prefix}~"), 0)], &[], PATIENCE)?
                    .pairs(0)?;
                record::unpack(&parts.into_iter().flat_map(|part| part.value).collect::<Vec<_>>())
            }
            _ => None,
        };
        entries.filter(|entries| !entries.is_empty()).ok_or_else(|| {
            Error::unavailable("a commit in etcd is malformed, or was pruned while it was read")
        })
    }

    fn read(&self, size: u64, last: Hash) -> Result<Missed> {
        let space = &self.space;
        let reads = [
            get(&space.key("head")),
            range(&space.numbered("batch", size), &space.numbered("batch", u64::MAX), BATCHES_PER_READ),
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
            return self.peers.missed_since(size);
        }
        Ok(Missed::Entries { is_all: size + entries.len() as u64 == end, entries })
    }

    fn write(&self, entries: &[Entry]) -> Result<bool> {
        let (Some(first), Some(last), space) = (entries.first(), entries.last(), &self.space) else {
            return Ok(true);
        };
        let mut value = vec![INLINE];
        record::pack(&mut value, entries.iter().map(Entry::bytes));
        if value.len() > VALUE_BYTES_MAX {
            let prefix = format!("{}/{}/", space.numbered("part", first.index()), last.hash());
            for (number, part) in value[1..].chunks(VALUE_BYTES_MAX).enumerate() {
                space.gateway.transact(&[], &[put(&format!("{prefix}{number:06}"), part)], &[], PATIENCE)?;
            }
            value = [&[IN_PARTS], prefix.as_bytes()].concat();
        }
        let (head, batch) = (space.key("head"), space.numbered("batch", first.index()));
        let expected = holds(&head, Some(position(first.index(), first.previous()).as_bytes()));
        let writes = [put(&head, position(last.index() + 1, last.hash()).as_bytes()), put(&batch, &value)];
        // An attempt that timed out may have landed. Then the repeat fails its comparison, and finds our own batch.
        let answer = space.gateway.transact(&[expected], &writes, &[get(&batch)], PATIENCE);
        let answer = answer.map_err(|error| {
            Error::unavailable(format!(
                "{error}; the write may yet land, and submitting the same statement again is safe"
            ))
        })?;
        Ok(answer.succeeded() || answer.value(0)? == Some(value))
    }
}

impl Sequencer for EtcdSequencer {
    fn missed_since(&mut self, size: u64, last: Hash) -> Result<Missed> {
        self.unless_failing(|this| this.read(size, last))
    }

    fn share_content(&self, digest: &Hash) -> Result<()> {
        self.peers.share_content(digest)
    }

    fn append(&mut self, entries: &[Entry]) -> Result<bool> {
        self.unless_failing(|this| this.write(entries))
    }
}
