//! Refusals that could not be recorded yet. Each batch is numbered, so it reaches the chain once.

use std::{collections::VecDeque, fs, path::PathBuf};

use lazaret_format::{Delivery, Hash, Refusals, codec};

use super::record;
use crate::{Result, files, keys};

/// Past this, refusals are only counted.
const SPOOL_BYTES_MAX: usize = 64 << 20;

pub(crate) struct Spool {
    folder: PathBuf,
    next: Delivery,
    waiting: VecDeque<Waiting>,
    bytes: usize,
    /// Whether the newest batch is a count that nobody has been handed, and so may still grow.
    is_counting: bool,
}

struct Waiting {
    delivery: Delivery,
    encoded: Vec<u8>,
    refusals: u64,
}

fn count_of(batch: &Refusals) -> u64 {
    batch.refusals.iter().fold(batch.unlisted, |total, refusal| total.saturating_add(refusal.count.into()))
}

fn only_count(delivery: Delivery, unlisted: u64) -> Refusals {
    Refusals { delivery: Some(delivery), refusals: Vec::new(), unlisted }
}

impl Spool {
    /// Each process numbers under a source of its own, so no counter has to survive it.
    pub(super) fn open(folder: PathBuf) -> Result<Self> {
        let next = Delivery { source: Hash(keys::random_bytes()?), sequence: 0 };
        let mut spool = Self { folder, next, waiting: VecDeque::new(), bytes: 0, is_counting: false };
        let mut found: Vec<(Hash, u64)> = fs::read_dir(&spool.folder)
            .into_iter()
            .flatten()
            .filter_map(|entry| {
                let name = entry.ok()?.file_name();
                let (source, sequence) = name.to_str()?.split_once('-')?;
                Some((source.parse().ok()?, sequence.parse().ok()?))
            })
            .collect();
        found.sort_unstable();
        for (source, sequence) in found {
            let delivery = Delivery { source, sequence };
            let batch = fs::read(spool.path(&delivery))
                .ok()
                .and_then(|sealed| record::decode(record::unseal(&source.0, &sealed)?));
            let batch = batch.unwrap_or_else(|| {
                tracing::warn!(
                    "a spooled batch of refusals is damaged, and will be recorded as a count of one"
                );
                only_count(delivery, 1)
            });
            spool.hold(delivery, &batch);
        }
        Ok(spool)
    }

    fn path(&self, delivery: &Delivery) -> PathBuf {
        self.folder.join(format!("{}-{}", delivery.source, delivery.sequence))
    }

    pub(super) fn next_delivery(&mut self) -> Delivery {
        self.next.sequence += 1;
        self.next
    }

    fn hold(&mut self, delivery: Delivery, batch: &Refusals) {
        let encoded = codec::encode(batch);
        self.bytes += encoded.len();
        self.waiting.push_back(Waiting { delivery, encoded, refusals: count_of(batch) });
    }

    /// Keeps a batch: durably if the disk allows, in memory otherwise.
    pub(super) fn push(&mut self, mut batch: Refusals) {
        let is_full = self.bytes >= SPOOL_BYTES_MAX;
        let grown = self.waiting.pop_back_if(|_| is_full && self.is_counting && batch.delivery.is_none());
        let delivery = grown
            .as_ref()
            .map(|grown| grown.delivery)
            .or(batch.delivery)
            .unwrap_or_else(|| self.next_delivery());
        self.is_counting = is_full && batch.delivery.is_none();
        batch.delivery = Some(delivery);
        if is_full {
            self.bytes -= grown.as_ref().map_or(0, |grown| grown.encoded.len());
            batch = only_count(delivery, count_of(&batch) + grown.map_or(0, |grown| grown.refusals));
        }
        self.hold(delivery, &batch);
        let sealed = record::seal(&delivery.source.0, &codec::encode(&batch));
        if let Err(error) = files::create_private_dir(&self.folder)
            .and_then(|()| files::write(&self.path(&delivery), files::SECRET, &sealed))
        {
            tracing::error!("refusals are waiting in memory only: {error}");
        }
    }

    /// The oldest batches, to be recorded in this order.
    pub(crate) fn oldest(&mut self, count: usize) -> Vec<Refusals> {
        self.is_counting &= count < self.waiting.len();
        self.waiting.iter().take(count).filter_map(|waiting| record::decode(&waiting.encoded)).collect()
    }

    /// Forgets the oldest `count` batches, which the chain now holds.
    pub(crate) fn delivered(&mut self, count: usize) {
        for waiting in self.waiting.drain(..count).collect::<Vec<_>>() {
            self.bytes -= waiting.encoded.len();
            fs::remove_file(self.path(&waiting.delivery)).ok();
        }
    }

    /// A batch, then its bare count under the same number. The count is a repeat, and ignored,
    /// unless the rules reject the batch: so nothing is dropped silently.
    pub(crate) fn with_fallback(batch: &Refusals) -> [Refusals; 2] {
        [
            batch.clone(),
            Refusals { delivery: batch.delivery, refusals: Vec::new(), unlisted: count_of(batch).max(1) },
        ]
    }

    pub(crate) fn refusals(&self) -> u64 {
        self.waiting.iter().map(|waiting| waiting.refusals).sum()
    }
}
