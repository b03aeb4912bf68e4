//! The copy that is read: entries in compressed runs, block summaries, the index and the latest head.

mod database;
mod index;
mod pinned;

use std::{path::PathBuf, sync::Arc};

use lazaret_format::{
    Hash, Head,
    internal::{Deliveries, codec},
};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::{
    lineages::Chain,
    map::{Leaf, PageSource, PagedMap},
    record::{self, EntryBytes},
};
use crate::{Disk, Error, Result};
use database::{Database, Place, Table};
use index::{Generation, Loaded};
use pinned::Pinned;

/// Entries in one sled value.
pub(crate) const RUN_ENTRIES: u64 = 32;
const BLOCKS_PER_VALUE: usize = 128;

const LATEST_HEAD: Place = Place(Table::Latest, 0, 0);
const CHECKPOINT: Place = Place(Table::Latest, 0, 1);

/// What is kept in memory of 256 entries.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Block {
    /// Their root in the log tree.
    pub root: Hash,
    /// A bit for each kind among them, so that a scan can pass the block by.
    pub kinds: u32,
}

/// The point from which opening replays the journal.
#[derive(Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    pub head: Head,
    pub deliveries: Deliveries,
    generations: Vec<Generation>,
}

pub(crate) struct Mirror {
    database: Database,
    generations: RwLock<Vec<Loaded>>,
    pinned: Pinned,
}

impl Mirror {
    pub fn open(path: PathBuf, disk: Arc<dyn Disk>) -> Result<Self> {
        Ok(Self {
            database: Database::open(path, disk)?,
            generations: RwLock::default(),
            pinned: Pinned::default(),
        })
    }

    pub fn latest_head(&self) -> Result<Head> {
        self.database.get(LATEST_HEAD, |bytes| Head::decode(bytes).ok())
    }

    /// The last checkpoint, and its map.
    pub fn load_checkpoint(&self) -> Result<(Checkpoint, PagedMap)> {
        let checkpoint: Checkpoint = self.database.get(CHECKPOINT, record::decode)?;
        let loaded = checkpoint
            .generations
            .iter()
            .map(|generation| Loaded::read(&self.database, generation.clone()))
            .collect::<Result<Vec<_>>>()?;
        let map = index::map_of(&loaded);
        *self.generations.write() = loaded;
        Ok((checkpoint, map))
    }

    /// Every page of the stored index, read afresh and checked against its summary.
    pub fn check_pages(&self) -> Result<()> {
        struct Stored<'a>(&'a Database, &'a [Loaded]);
        impl PageSource for Stored<'_> {
            fn page(&self, number: u16) -> Result<Vec<Leaf>, lazaret_format::Unavailable> {
                Ok(index::read_page(self.0, self.1, number)?)
            }
        }
        let generations = self.generations.read_recursive();
        let source = Stored(&self.database, &generations);
        index::map_of(&generations).changed_since(0).try_for_each(|page| Ok(page.check(&source)?))
    }

    pub fn page(&self, number: u16) -> Result<Vec<Leaf>> {
        index::read_page(&self.database, &self.generations.read_recursive(), number)
    }

    pub fn run(&self, number: u64) -> Result<Vec<EntryBytes>> {
        const RUN_BYTES_MAX: usize = RUN_ENTRIES as usize * (2 + lazaret_format::limits::ENTRY_BYTES_MAX);
        self.database.get(Place(Table::Entries, number, 0), |compressed| {
            self.pinned.add(number, compressed.len());
            let length = zstd::zstd_safe::get_frame_content_size(compressed).ok()??;
            record::unpack(&zstd::bulk::decompress(compressed, RUN_BYTES_MAX.min(length as usize)).ok()?)
        })
    }

    pub fn blocks(&self, count: usize) -> Result<Vec<Block>> {
        let mut blocks = Vec::new();
        for number in 0..count.div_ceil(BLOCKS_PER_VALUE) {
            blocks.extend(
                self.database.get(Place(Table::Blocks, number as u64, 0), record::decode::<Vec<Block>>)?,
            );
        }
        blocks.truncate(count);
        Ok(blocks)
    }

    /// Stores entries that start at the beginning of the run `first_run`.
    pub fn put_runs(&self, first_run: u64, entries: &[EntryBytes]) -> Result<()> {
        let mut compressor = zstd::bulk::Compressor::new(1).map_err(Error::unavailable)?;
        let mut packed = Vec::new();
        for (number, run) in (first_run..).zip(entries.chunks(RUN_ENTRIES as usize)) {
            packed.clear();
            record::pack(&mut packed, run);
            let compressed = compressor.compress(&packed).map_err(Error::unavailable)?;
            self.pinned.add(number, compressed.len());
            self.database.put(Place(Table::Entries, number, 0), &compressed)?;
        }
        Ok(())
    }

    pub fn put_head(&self, head: &Head) -> Result<()> {
        self.database.put(LATEST_HEAD, &head.to_bytes())
    }

    /// Stores the state of `chain`, whose entries are already here. The last checkpoint was at `since`.
    pub fn put_checkpoint(
        &self,
        chain: &Chain,
        head: &Head,
        since: u64,
        blocks: &[Block],
        source: &dyn PageSource,
    ) -> Result<()> {
        let unchanged = since as usize / super::BLOCK_ENTRIES / BLOCKS_PER_VALUE;
        if since as usize / super::BLOCK_ENTRIES != blocks.len() {
            for (number, value) in blocks.chunks(BLOCKS_PER_VALUE).enumerate().skip(unchanged) {
                self.database.put(Place(Table::Blocks, number as u64, 0), &codec::encode(value))?;
            }
        }
        let mut generations: Vec<_> =
            self.generations.read().iter().map(|loaded| loaded.generation.clone()).collect();
        let (kept, added) = index::write_changes(
            &self.database,
            &generations,
            &chain.lineages().map,
            source,
            chain.size(),
            since,
        )?;
        generations.truncate(kept);
        generations.extend(added.iter().map(|loaded| loaded.generation.clone()));
        self.database.put(
            CHECKPOINT,
            &codec::encode(&Checkpoint {
                head: head.clone(),
                deliveries: chain.deliveries().clone(),
                generations,
            }),
        )?;
        self.flush()?;
        let absorbed: Vec<_> = self.generations.write().splice(kept.., added).collect();
        // The checkpoint stands. A failure from here on only wastes space.
        if let Err(error) = absorbed.iter().try_for_each(|loaded| loaded.remove(&self.database)) {
            tracing::warn!("an old part of the index was not removed: {error}");
        }
        Ok(())
    }

    pub fn flush(&self) -> Result<()> {
        self.database.flush()
    }

    /// Whether sled holds much memory that only [`reopen`](Self::reopen) will free.
    pub fn is_bloated(&self) -> bool {
        self.pinned.is_excessive()
    }

    pub fn reopen(&self) -> Result<()> {
        self.pinned.clear();
        self.database.reopen()
    }

    pub fn close(&self) {
        self.database.close();
    }
}
