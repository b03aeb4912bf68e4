//! Where committed entries are read from: the newest from memory, the rest from sled.

use std::{
    collections::VecDeque,
    path::{Path, PathBuf},
    sync::Arc,
};

use lazaret_format::{
    Entry, Event, Hash, Head, Kind, Unavailable,
    internal::Archive,
    log_tree::{self, Frontier},
};
use parking_lot::{Mutex, RwLock};

use super::{
    lineages::{Chain, PagedLineages},
    map::{Leaf, PageSource},
    mirror::{Block, Mirror, RUN_ENTRIES},
    record::EntryBytes,
};
use crate::{Disk, Error, Result};

/// Entries under one stored hash of the log tree: a transparency-log tile.
pub(crate) const BLOCK_ENTRIES: usize = 1 << BLOCK_HEIGHT;
pub(crate) const BLOCK_HEIGHT: u8 = 8;
const BLOCK: u64 = BLOCK_ENTRIES as u64;
const RUNS_CACHED: usize = 16;

/// An encoded entry and its hash in the log tree.
pub(crate) type Hashed = (EntryBytes, Hash);

/// Entries from a block boundary on: those that sled lacks, and always the unfinished block.
#[derive(Default)]
struct Recent {
    first: u64,
    entries: VecDeque<Hashed>,
    bytes: usize,
}

/// How far sled has come.
#[derive(Default)]
struct Mirrored {
    entries: u64,
    checkpoint: u64,
    checkpoint_when_opened: u64,
    has_failed: bool,
    is_closed: bool,
}

type CachedRun = Option<(u64, Arc<Vec<EntryBytes>>)>;

pub(crate) struct Store {
    path: PathBuf,
    mirror: Mirror,
    recent: RwLock<Recent>,
    blocks: RwLock<Vec<Block>>,
    runs: [Mutex<CachedRun>; RUNS_CACHED],
    mirrored: Mutex<Mirrored>,
}

pub(crate) fn kind_bits(kinds: impl IntoIterator<Item = Kind>) -> u32 {
    kinds.into_iter().fold(0, |bits, kind| bits | 1 << kind as u32)
}

fn with_hash(entry: EntryBytes) -> Hashed {
    let hash = log_tree::leaf_hash(&entry);
    (entry, hash)
}

fn summary_of<'a>(entries: impl Iterator<Item = &'a Hashed> + Clone) -> Block {
    Block {
        root: log_tree::root_of(&entries.clone().map(|(_, hash)| *hash).collect::<Vec<_>>()),
        kinds: kind_bits(entries.filter_map(|(entry, _)| Kind::of_encoded(entry))),
    }
}

impl Store {
    pub(crate) fn open(path: &Path, disk: Arc<dyn Disk>) -> Result<Self> {
        let mirror = Mirror::open(path.join("sled"), disk)?;
        Ok(Self {
            path: path.into(),
            mirror,
            recent: RwLock::default(),
            blocks: RwLock::default(),
            runs: Default::default(),
            mirrored: Mutex::default(),
        })
    }

    pub(crate) fn journal_path(&self) -> PathBuf {
        self.path.join("journal")
    }

    pub(crate) fn content(&self) -> crate::ContentStore {
        crate::ContentStore::of(&super::Folder::new(crate::env::files::parent_of(&self.path)))
    }

    pub(crate) fn mirror(&self) -> &Mirror {
        &self.mirror
    }

    /// The state at sled's last checkpoint, checked against that checkpoint's signed head.
    pub(crate) fn load(&self) -> Result<(Chain, Head)> {
        let (checkpoint, map) = self.mirror.load_checkpoint()?;
        let size = checkpoint.head.size();
        let blocks = self.mirror.blocks((size / BLOCK) as usize)?;
        let unfinished = self.read_stored(size - size % BLOCK, size % BLOCK)?;
        let mut log = Frontier::default();
        blocks.iter().for_each(|block| log.push_subtree(BLOCK_HEIGHT.into(), block.root));
        unfinished.iter().for_each(|(_, hash)| log.push(*hash));
        *self.blocks.write() = blocks;
        *self.recent.write() = Recent {
            first: size - size % BLOCK,
            bytes: unfinished.iter().map(|(entry, _)| entry.len()).sum(),
            entries: unfinished.into(),
        };
        *self.mirrored.lock() =
            Mirrored { entries: size, checkpoint: size, checkpoint_when_opened: size, ..Mirrored::default() };
        let ends = [self.entry(0)?, self.entry(size.saturating_sub(1))?];
        Ok((
            Chain::resume(self, &checkpoint.head, ends, log, PagedLineages::new(map), checkpoint.deliveries)?,
            checkpoint.head,
        ))
    }

    /// Takes entries that the journal has made durable.
    pub(crate) fn push(&self, entries: &[Entry]) {
        let mut recent = self.recent.write();
        for entry in entries {
            recent.bytes += entry.bytes().len();
            recent.entries.push_back((entry.bytes().clone(), entry.leaf_hash()));
            if recent.entries.len().is_multiple_of(BLOCK_ENTRIES) {
                let block = recent.entries.range(recent.entries.len() - BLOCK_ENTRIES..);
                self.blocks.write().push(summary_of(block));
            }
        }
    }

    /// Bytes of entries that are held in memory.
    pub(crate) fn recent_bytes(&self) -> usize {
        self.recent.read().bytes
    }

    /// Brings sled up to `chain`. The index follows once it lags by more than `index_lag_max` entries.
    pub(crate) fn catch_up(&self, chain: &Chain, head: Option<&Head>, index_lag_max: u64) -> Result<()> {
        let mut mirrored = self.mirrored.lock();
        if mirrored.is_closed {
            return Ok(());
        }
        if std::mem::replace(&mut mirrored.has_failed, true) || self.mirror.is_bloated() {
            self.mirror.reopen()?;
        }
        let size = chain.size();
        if mirrored.entries < size {
            let first_run = mirrored.entries / RUN_ENTRIES;
            let entries: Vec<_> = {
                let recent = self.recent.read();
                recent
                    .entries
                    .range((first_run * RUN_ENTRIES - recent.first) as usize..(size - recent.first) as usize)
                    .map(|(entry, _)| entry.clone())
                    .collect()
            };
            self.mirror.put_runs(first_run, &entries)?;
            head.map_or(Ok(()), |head| self.mirror.put_head(head))?;
            self.mirror.flush()?;
            mirrored.entries = size;
            self.forget_before(size - size % BLOCK);
        }
        if let Some(head) = head.filter(|_| size.saturating_sub(mirrored.checkpoint) > index_lag_max) {
            let blocks = self.blocks.read()[..(size / BLOCK) as usize].to_vec();
            self.mirror.put_checkpoint(chain, head, mirrored.checkpoint, &blocks, self)?;
            mirrored.checkpoint = size;
        }
        mirrored.has_failed = false;
        Ok(())
    }

    /// Empties sled's cache, so that what is read next comes from the disk.
    pub(crate) fn forget_cached(&self) -> Result<()> {
        let mut mirrored = self.mirrored.lock();
        if mirrored.is_closed {
            return Ok(());
        }
        // After a failure, the next `catch_up` opens it again.
        self.mirror.reopen().inspect_err(|_| mirrored.has_failed = true)
    }

    /// Closes sled. After much writing it is first reopened, so that the next process opens it quickly.
    pub(crate) fn close(&self) {
        let mut mirrored = self.mirrored.lock();
        if !std::mem::replace(&mut mirrored.is_closed, true)
            && mirrored.checkpoint - mirrored.checkpoint_when_opened > 10_000
            && let Err(error) = self.mirror.reopen()
        {
            tracing::warn!("the ledger may be slow to open next time: {error}");
        }
        self.mirror.close();
    }

    fn forget_before(&self, index: u64) {
        let mut recent = self.recent.write();
        let count = (index - recent.first) as usize;
        recent.bytes -= recent.entries.drain(..count).map(|(entry, _)| entry.len()).sum::<usize>();
        recent.first = index;
    }

    fn read_stored(&self, first: u64, count: u64) -> Result<Vec<Hashed>> {
        let mut entries = Vec::new();
        for run in first / RUN_ENTRIES..(first + count).div_ceil(RUN_ENTRIES) {
            entries.extend(self.mirror.run(run)?.into_iter().map(with_hash));
        }
        entries.truncate(count as usize);
        Ok(entries)
    }

    /// The entries so far of one block, checked against the log tree.
    pub(crate) fn block(&self, number: u64) -> Result<Vec<Hashed>> {
        let first = number * BLOCK;
        {
            let recent = self.recent.read();
            if let Some(offset) = first.checked_sub(recent.first) {
                return Ok(recent
                    .entries
                    .iter()
                    .skip(offset as usize)
                    .take(BLOCK_ENTRIES)
                    .cloned()
                    .collect());
            }
        }
        let entries = self.read_stored(first, BLOCK)?;
        if self.summary(number) != Some(summary_of(entries.iter())) {
            return Err(Error::damaged(format!(
                "the entries from {first} in the sled log do not match the log tree"
            )));
        }
        Ok(entries)
    }

    /// `None` for the unfinished block.
    pub(crate) fn summary(&self, number: u64) -> Option<Block> {
        self.blocks.read().get(number as usize).copied()
    }

    pub(crate) fn entry_bytes(&self, index: u64) -> Result<EntryBytes> {
        let missing = || Error::damaged(format!("entry {index} is missing from the sled log"));
        {
            let recent = self.recent.read();
            if let Some(offset) = index.checked_sub(recent.first) {
                return recent
                    .entries
                    .get(offset as usize)
                    .map(|(entry, _)| entry.clone())
                    .ok_or_else(missing);
            }
        }
        let number = index / RUN_ENTRIES;
        let slot = &self.runs[number as usize % RUNS_CACHED];
        let cached = slot.lock().clone().filter(|(cached, _)| *cached == number);
        let (_, run) = match cached {
            Some(cached) => cached,
            None => {
                let run = Arc::new(self.mirror.run(number)?);
                slot.lock().insert((number, run)).clone()
            }
        };
        run.get((index % RUN_ENTRIES) as usize).cloned().ok_or_else(missing)
    }

    pub(crate) fn entry(&self, index: u64) -> Result<Entry> {
        Entry::decode(&self.entry_bytes(index)?).map_err(Error::damaged)
    }
}

impl PageSource for Store {
    fn page(&self, number: u16) -> Result<Vec<Leaf>, Unavailable> {
        Ok(self.mirror.page(number)?)
    }
}

impl Archive for Store {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        let bytes = self.entry_bytes(index)?;
        let event =
            Event::decode(&bytes[..bytes.len().saturating_sub(size_of::<Hash>())]).map_err(Error::damaged)?;
        if event.index() == index {
            Ok(Arc::new(event))
        } else {
            Err(Unavailable::Damaged(format!("entry {index} is out of place in the sled log")))
        }
    }
}
