//! Where committed entries are read from: the newest from memory, the rest from the journal.

mod upkeep;

use std::{
    collections::VecDeque,
    ops::Range,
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
    checkpoint::{Block, Checkpoint},
    finder::Finder,
    index::Index,
    journal::{Extent, Written},
    lineages::{Chain, PagedArchive, PagedLineages},
    map::PagedMap,
    mirror::Mirror,
    record::EntryBytes,
};
use crate::{
    Disk, Error, Options, Result,
    env::{files, memory::Memory},
};
use upkeep::Upkeep;
pub(crate) use upkeep::Urgency;

/// Entries under one stored hash of the log tree: a transparency-log tile.
pub(crate) const BLOCK_ENTRIES: usize = 1 << BLOCK_HEIGHT;
pub(crate) const BLOCK_HEIGHT: u8 = 8;
const BLOCK: u64 = BLOCK_ENTRIES as u64;

/// An encoded entry and its hash in the log tree.
pub(crate) type Hashed = (EntryBytes, Hash);

/// Entries from a block boundary on: those that sled or the finder lacks, and always the unfinished block.
#[derive(Default)]
struct Recent {
    first: u64,
    entries: VecDeque<(Hashed, Extent)>,
    /// Of those that sled lacks.
    bytes: u64,
}

pub(crate) struct Store {
    path: PathBuf,
    disk: Arc<dyn Disk>,
    index: Index,
    finder: Finder,
    recent: RwLock<Recent>,
    recent_bytes_max: u64,
    blocks: RwLock<Vec<Block>>,
    upkeep: Mutex<Upkeep>,
}

pub(crate) fn kind_bits(kinds: impl IntoIterator<Item = Kind>) -> u32 {
    kinds.into_iter().fold(0, |bits, kind| bits | 1 << kind as u32)
}

fn summary_of<'a>(entries: impl Iterator<Item = &'a Hashed> + Clone) -> Block {
    Block {
        root: log_tree::root_of(&entries.clone().map(|(_, hash)| *hash).collect::<Vec<_>>()),
        kinds: kind_bits(entries.filter_map(|(entry, _)| Kind::of_encoded(entry))),
    }
}

impl Store {
    pub(crate) fn open(path: &Path, options: &Options) -> Result<Self> {
        let (folder, memory) = (path.join("index"), Memory(options.memory_bytes));
        files::create_private_dir(&folder)?;
        Ok(Self {
            path: path.into(),
            disk: options.disk.clone(),
            finder: Finder::open(path.join("journal"), folder.join("extents"))?,
            index: Index::in_folder(folder, memory)?,
            recent: RwLock::default(),
            recent_bytes_max: memory.share(6).max(4 << 20),
            blocks: RwLock::default(),
            upkeep: Mutex::new(Upkeep::of(Mirror::at(path.join("sled"), options)?)),
        })
    }

    pub(crate) fn journal_path(&self) -> PathBuf {
        self.finder.journal().into()
    }

    pub(crate) fn content(&self) -> crate::ContentStore {
        crate::ContentStore::of(&super::Folder::new(crate::env::files::parent_of(&self.path)))
    }

    /// The state at the last checkpoint, checked against that checkpoint's signed head.
    pub(crate) fn load(&self) -> Result<(Chain, Head)> {
        let (Checkpoint { head, deliveries, generations, .. }, blocks) =
            Checkpoint::read(&self.path.join("index"))?;
        let size = head.size();
        self.index.resume(size, generations)?;
        let unfinished = self.finder.read(size - size % BLOCK..size)?;
        let mut log = Frontier::default();
        blocks.iter().for_each(|block| log.push_subtree(BLOCK_HEIGHT.into(), block.root));
        unfinished.iter().for_each(|((_, hash), _)| log.push(*hash));
        *self.blocks.write() = blocks;
        *self.recent.write() = Recent { first: size - size % BLOCK, bytes: 0, entries: unfinished.into() };
        self.upkeep.lock().resume(size);
        let ends = [self.entry(0)?, self.entry(size.saturating_sub(1))?];
        let lineages = PagedLineages::new(PagedMap::open(&self.index)?);
        Ok((Chain::resume(self, &head, ends, log, lineages, deliveries)?, head))
    }

    /// Takes entries that the journal has made durable.
    pub(crate) fn push(&self, entries: &[Entry], written: Written) {
        if let Some(first) = entries.first().filter(|_| written.opens_segment) {
            self.finder.add_segment(first.index());
        }
        let mut recent = self.recent.write();
        for (entry, extent) in entries.iter().zip(written.extents) {
            recent.bytes += entry.bytes().len() as u64;
            recent.entries.push_back(((entry.bytes().clone(), entry.leaf_hash()), extent));
            if recent.entries.len().is_multiple_of(BLOCK_ENTRIES) {
                let block = recent.entries.range(recent.entries.len() - BLOCK_ENTRIES..);
                self.blocks.write().push(summary_of(block.map(|(hashed, _)| hashed)));
            }
        }
    }

    /// As many of `indexes` as there are. They are not yet checked against the log tree.
    fn read(&self, indexes: Range<u64>) -> Result<Vec<Hashed>> {
        let recent = self.recent.read();
        let older = indexes.start..indexes.end.min(recent.first);
        let newer = recent.entries.iter().skip(indexes.start.saturating_sub(recent.first) as usize);
        let count = indexes.end.saturating_sub(indexes.start.max(recent.first)) as usize;
        let newer = Vec::from_iter(newer.take(count).map(|(hashed, _)| hashed.clone()));
        drop(recent);
        if older.is_empty() {
            return Ok(newer);
        }
        Ok(self.finder.read(older)?.into_iter().map(|(hashed, _)| hashed).chain(newer).collect())
    }

    /// The entries so far of one block, checked against the log tree.
    pub(crate) fn block(&self, number: u64) -> Result<Vec<Hashed>> {
        let first = number * BLOCK;
        let entries = self.read(first..first + BLOCK)?;
        // Entries only leave memory, so those that are there now were read from there.
        if first < self.recent.read().first && self.summary(number) != Some(summary_of(entries.iter())) {
            return Err(Error::damaged(format!(
                "the entries from {first} in the journal do not match the log tree"
            )));
        }
        Ok(entries)
    }

    /// `None` for the unfinished block.
    pub(crate) fn summary(&self, number: u64) -> Option<Block> {
        self.blocks.read().get(number as usize).copied()
    }

    pub(crate) fn entry_bytes(&self, index: u64) -> Result<EntryBytes> {
        let found = self.read(index..index.saturating_add(1))?.pop().map(|(entry, _)| entry);
        found.ok_or_else(|| Error::damaged(format!("entry {index} is missing from the journal")))
    }

    pub(crate) fn entry(&self, index: u64) -> Result<Entry> {
        Entry::decode(&self.entry_bytes(index)?).map_err(Error::damaged)
    }
}

impl PagedArchive for Store {
    fn index(&self) -> &Index {
        &self.index
    }
}

impl Archive for Store {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        let event = Event::decode_from_entry(&self.entry_bytes(index)?).map_err(Error::damaged)?;
        if event.index() == index {
            Ok(Arc::new(event))
        } else {
            Err(Unavailable::Damaged(format!("entry {index} is out of place in the journal")))
        }
    }
}
