//! Refusals that could not be recorded yet. Each batch is numbered, so it reaches the chain once.
//!
//! A file is named after its first batch, and holds sealed batches, each after its length. It is removed
//! when the last of them is delivered; after a crash the others are sent again, and known for repeats.

use std::{
    collections::VecDeque,
    fs::{self, File},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use lazaret_format::{Citation, Delivery, Hash, Refusals, internal::codec};

use super::record;
use crate::{
    Disk, Error, Options, Result,
    base::at_path::AtPath,
    env::{files, owner},
};

/// Past this, refusals are only counted.
const SPOOL_BYTES_MAX: usize = 64 << 20;
const FILE_BYTES_MAX: usize = 1 << 20;

pub(crate) struct Spool {
    folder: PathBuf,
    disk: Arc<dyn Disk>,
    next: Delivery,
    waiting: VecDeque<Waiting>,
    bytes: usize,
    bytes_max: usize,
    /// The file that takes the next batch.
    growing: Option<Growing>,
    /// Whether the newest batch is a count that nobody has been handed, and so may still grow.
    is_counting: bool,
}

struct Waiting {
    /// The name of the file that holds it.
    file: Delivery,
    encoded: Vec<u8>,
    refusals: u64,
}

struct Growing {
    name: Delivery,
    file: File,
    bytes: usize,
}

fn count_of(batch: &Refusals) -> u64 {
    batch.refusals.iter().fold(batch.unlisted, |total, refusal| total.saturating_add(refusal.count.into()))
}

fn only_count(delivery: Delivery, unlisted: u64) -> Refusals {
    Refusals { delivery: Some(delivery), refusals: Vec::new(), unlisted }
}

fn sealed(source: &Hash, batch: &Refusals) -> Vec<u8> {
    let sealed = record::seal(&source.0, &codec::encode(batch));
    [&(sealed.len() as u32).to_le_bytes(), sealed.as_slice()].concat()
}

/// The batches in the file `name`. Each stretch that is torn or damaged becomes a count of one.
fn unsealed(name: Delivery, mut bytes: &[u8]) -> Vec<Refusals> {
    let mut batches = Vec::new();
    let mut expected = name;
    while !bytes.is_empty() {
        // A wrong length leads nowhere, so the next whole batch is searched for.
        let next = (0..bytes.len()).find_map(|at| Some((at, first_batch(&name.source, &bytes[at..])?)));
        let is_damaged =
            next.as_ref().is_none_or(|(at, (batch, _))| *at > 0 && batch.delivery != Some(expected));
        if is_damaged {
            tracing::warn!("a spooled batch of refusals is damaged, and will be recorded as a count of one");
            batches.push(only_count(expected, 1));
        }
        let Some((_, (batch, rest))) = next else { break };
        expected.sequence = batch.delivery.unwrap_or(expected).sequence + 1;
        batches.push(batch);
        bytes = rest;
    }
    batches
}

/// The batch with which `bytes` start, if it is whole, and what follows it.
fn first_batch<'a>(source: &Hash, bytes: &'a [u8]) -> Option<(Refusals, &'a [u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (sealed, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    // Decoding comes first, since it gives up at once on most of what a search meets.
    let batch = record::decode(sealed.get(record::CHECKSUM_BYTES..)?)?;
    record::unseal(&source.0, sealed).map(|_| (batch, rest))
}

/// A file that stays is sent again after the next start, and known for a repeat.
fn remove_spent(path: &Path) {
    let _acting = owner::act_in(path);
    match fs::remove_file(path) {
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
            tracing::warn!(
                "refusals that are on the chain stay in the spool too: {}",
                Error::storage(path, &error)
            );
        }
        _ => {}
    }
}

impl Spool {
    /// Each process numbers under a source of its own, so no counter has to survive it.
    pub(crate) fn open(folder: PathBuf, options: &Options) -> Result<Self> {
        let _acting = owner::act_in(&folder);
        let mut spool = Self {
            folder,
            disk: options.disk.clone(),
            next: Delivery { source: Hash(options.random.bytes()?), sequence: 0 },
            waiting: VecDeque::new(),
            bytes: 0,
            bytes_max: SPOOL_BYTES_MAX,
            growing: None,
            is_counting: false,
        };
        let listed: Vec<_> = match fs::read_dir(&spool.folder).and_then(Iterator::collect) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
            listed => listed.storing(&spool.folder).unwrap_or_else(|error| {
                tracing::warn!("any spooled refusals wait for the next start: {error}");
                Vec::new()
            }),
        };
        let mut found: Vec<(Hash, u64)> = listed
            .iter()
            .filter_map(|entry| {
                let name = entry.file_name();
                let (source, sequence) = name.to_str()?.split_once('-')?;
                Some((source.parse().ok()?, sequence.parse().ok()?))
            })
            .collect();
        found.sort_unstable();
        let mut unreadable = None;
        for (source, sequence) in found {
            let name = Delivery { source, sequence };
            // Its later files wait too, since delivering one would make this one a repeat.
            if unreadable == Some(source) {
                continue;
            }
            let path = spool.path(&name);
            let Ok(bytes) = fs::read(&path)
                .storing(&path)
                .inspect_err(|error| tracing::warn!("its refusals wait for the next start: {error}"))
            else {
                unreadable = Some(source);
                continue;
            };
            let batches = unsealed(name, &bytes);
            if batches.is_empty() {
                remove_spent(&path);
            }
            batches.iter().for_each(|batch| spool.hold(name, batch));
        }
        Ok(spool)
    }

    fn path(&self, name: &Delivery) -> PathBuf {
        self.folder.join(format!("{}-{}", name.source, name.sequence))
    }

    pub(crate) fn next_delivery(&mut self) -> Delivery {
        self.next.sequence += 1;
        self.next
    }

    fn hold(&mut self, file: Delivery, batch: &Refusals) {
        let encoded = codec::encode(batch);
        self.bytes += encoded.len();
        self.waiting.push_back(Waiting { file, encoded, refusals: count_of(batch) });
    }

    /// Keeps a batch: durably if the disk allows, in memory otherwise.
    pub(crate) fn push(&mut self, batch: Refusals) {
        let kept = if self.bytes < self.bytes_max { self.append(batch) } else { self.count(&batch) };
        if let Err(error) = kept {
            tracing::error!("refusals are waiting in memory only: {error}");
        }
    }

    /// Keeps a batch that may be on the chain already, as `entry`. Its number cites that entry, in a source of its own.
    pub(crate) fn push_in_doubt(&mut self, batch: Refusals, entry: Citation) {
        // A file holds the batches of one source.
        self.growing = None;
        self.push(Refusals {
            delivery: Some(Delivery { source: entry.digest, sequence: entry.index }),
            ..batch
        });
        self.growing = None;
    }

    /// The entry that a spooled batch already is, if it was kept in doubt and the chain has that entry.
    pub(crate) fn doubted_entry(batch: &Refusals) -> Option<Citation> {
        batch.delivery.map(|delivery| Citation { index: delivery.sequence, digest: delivery.source })
    }

    fn append(&mut self, mut batch: Refusals) -> Result<()> {
        let delivery = *batch.delivery.get_or_insert_with(|| self.next_delivery());
        // After a failure the file may end raggedly, so it is not put back.
        let growing = self.growing.take().filter(|growing| growing.bytes < FILE_BYTES_MAX);
        let name = growing.as_ref().map_or(delivery, |growing| growing.name);
        self.is_counting = false;
        self.hold(name, &batch);
        let mut growing = growing.map_or_else(|| self.create(name), Ok)?;
        let sealed = sealed(&name.source, &batch);
        self.disk.append(&growing.file, &sealed).storing(&self.path(&name))?;
        growing.bytes += sealed.len();
        self.growing = Some(growing);
        Ok(())
    }

    fn create(&self, name: Delivery) -> Result<Growing> {
        files::create_private_dir(&self.folder)?;
        let path = self.path(&name);
        let _acting = owner::act_in(&path);
        let file = File::options().append(true).create_new(true).mode(files::SECRET).open(&path);
        let file = file.storing(&path)?;
        files::sync_dir(&self.folder).map(|()| Growing { name, file, bytes: 0 })
    }

    /// Keeps only how many refusals `batch` has, in a file of its own that is replaced as the count grows.
    fn count(&mut self, batch: &Refusals) -> Result<()> {
        let grown = self.waiting.pop_back_if(|_| self.is_counting && batch.delivery.is_none());
        let name =
            grown.as_ref().map(|grown| grown.file).or(batch.delivery).unwrap_or_else(|| self.next_delivery());
        (self.growing, self.is_counting) = (None, batch.delivery.is_none());
        self.bytes -= grown.as_ref().map_or(0, |grown| grown.encoded.len());
        let count = only_count(name, count_of(batch).saturating_add(grown.map_or(0, |grown| grown.refusals)));
        self.hold(name, &count);
        files::create_private_dir(&self.folder)?;
        self.disk.replace(&self.path(&name), &sealed(&name.source, &count))
    }

    /// The oldest batches, to be recorded in this order.
    pub(crate) fn oldest(&mut self, count: usize) -> Vec<Refusals> {
        self.is_counting &= count < self.waiting.len();
        self.waiting.iter().take(count).filter_map(|waiting| record::decode(&waiting.encoded)).collect()
    }

    /// Forgets the oldest `count` batches, which the chain now holds.
    pub(crate) fn delivered(&mut self, count: usize) {
        for _ in 0..count {
            let Some(Waiting { file, encoded, .. }) = self.waiting.pop_front() else { return };
            self.bytes -= encoded.len();
            if self.waiting.front().is_none_or(|next| next.file != file) {
                self.growing.take_if(|growing| growing.name == file);
                remove_spent(&self.path(&file));
            }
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

    /// Says why, if the outcomes of [`with_fallback`](Self::with_fallback) show that only the count was recorded.
    pub(crate) fn warn_of_fallback<T>(outcomes: &[Result<T>]) {
        if let [Err(error), Ok(_)] = outcomes {
            tracing::warn!("a batch of refusals is recorded only as a count: {error}");
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(crate) fn refusals(&self) -> u64 {
        self.waiting.iter().fold(0, |total, waiting| total.saturating_add(waiting.refusals))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spool_of(
        folder: &tempfile::TempDir,
        counts: impl IntoIterator<Item = u64>,
        bytes_max: usize,
    ) -> Spool {
        let mut spool =
            Spool { bytes_max, ..Spool::open(folder.path().into(), &Options::default()).unwrap() };
        for unlisted in counts {
            spool.push(Refusals { delivery: None, refusals: Vec::new(), unlisted });
        }
        spool
    }

    /// Each waiting batch's number and count, as a new process finds them.
    fn reopened(folder: &tempfile::TempDir) -> Vec<(u64, u64)> {
        let batches = spool_of(folder, [], SPOOL_BYTES_MAX).oldest(usize::MAX);
        batches.iter().map(|batch| (batch.delivery.unwrap().sequence, batch.unlisted)).collect()
    }

    #[test]
    fn a_full_spool_stops_growing_and_loses_no_count() {
        let folder = tempfile::tempdir().unwrap();
        let mut spool = spool_of(&folder, [10; 50], 100);
        assert_eq!(reopened(&folder), [(1, 10), (2, 10), (3, 480)]);

        // A count that was handed out may be on the chain, so it never changes again.
        assert_eq!(spool.oldest(3).len(), 3);
        spool.push(Refusals { delivery: None, refusals: Vec::new(), unlisted: 7 });
        assert_eq!(reopened(&folder), [(1, 10), (2, 10), (3, 480), (4, 7)]);

        spool.delivered(4);
        assert_eq!((spool.refusals(), fs::read_dir(folder.path()).unwrap().count()), (0, 0));
    }

    #[test]
    fn a_file_that_cannot_be_read_waits_with_those_after_it() {
        let folder = tempfile::tempdir().unwrap();
        let spool = spool_of(&folder, [10; 50], 100);
        let path = spool.path(&spool.waiting[0].file);
        let aside = folder.path().join("aside");
        fs::rename(&path, &aside).and_then(|()| fs::create_dir(&path)).unwrap();
        assert_eq!(reopened(&folder), []);
        fs::remove_dir(&path).and_then(|()| fs::rename(&aside, &path)).unwrap();
        assert_eq!(reopened(&folder), [(1, 10), (2, 10), (3, 480)]);
    }

    #[test]
    fn a_damaged_batch_is_counted_and_spares_its_neighbours() {
        let folder = tempfile::tempdir().unwrap();
        let spool = spool_of(&folder, [10, 20, 30], SPOOL_BYTES_MAX);
        let path = spool.path(&spool.waiting[0].file);
        let mut bytes = fs::read(&path).unwrap();
        fs::write(&path, &bytes[..bytes.len() - 1]).unwrap();
        assert_eq!(reopened(&folder), [(1, 10), (2, 20), (3, 1)]);

        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        fs::write(&path, bytes).unwrap();
        assert_eq!(reopened(&folder), [(1, 10), (2, 1), (3, 30)]);
    }

    #[test]
    fn batches_that_follow_a_lost_write_are_all_found() {
        let folder = tempfile::tempdir().unwrap();
        let spool = spool_of(&folder, [10, 20, 30], SPOOL_BYTES_MAX);
        let path = spool.path(&spool.waiting[0].file);
        let bytes = fs::read(&path).unwrap();
        let (first, later) = bytes.split_at(bytes.len() / 3);
        // Its last bytes are zeros already.
        for kept in 1..=first.iter().rposition(|byte| *byte != 0).unwrap() {
            for zeros in [0, first.len()] {
                fs::write(&path, [&first[..kept], &vec![0; zeros], later].concat()).unwrap();
                assert_eq!(reopened(&folder), [(1, 1), (2, 20), (3, 30)], "{kept} bytes kept");
            }
        }
    }
}
