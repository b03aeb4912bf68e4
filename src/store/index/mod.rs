//! The lineage map on the disk: a few files of sorted records, and caches of what was read from them.
//!
//! Keys are random, so changing pages in place would write a page for each. Instead each checkpoint adds a
//! generation of what has changed. A newer one overrides an older, and is merged with it once it is half as large.

mod caches;
mod excerpt;
mod generation;
mod merge;
mod soles;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    ops::RangeInclusive,
    os::unix::fs::OpenOptionsExt,
    path::PathBuf,
    sync::Arc,
};

use arc_swap::ArcSwap;
use parking_lot::Mutex;

pub(crate) use excerpt::Excerpt;
pub(crate) use generation::{Description, Sort};

use super::map::{Bucket, Prefix, Roots};
use crate::{
    Disk, Result,
    base::{at_path::AtPath, shortage},
    env::{files, keys, memory::Memory, owner},
};
use caches::{Cache, Summaries, cache};
use generation::{Generation, Scan, Writer};
use merge::Merge;

/// Each record that is added pays for merging so many, which keeps merges ahead of any rate of writing.
const MERGED_PER_ADDED: u64 = 24;
const MERGED_AT_ONCE_MAX: usize = 64;
/// An unstored change keeps a fan in memory, and a second copy of it while it is being stored.
const CHANGE_BYTES: u64 = 2_000;
const EXTENSION: &str = ".index";

/// Sorted records of each sort.
pub(crate) type Tables = BTreeMap<Sort, Vec<u8>>;

/// The generations that hold the map of so many entries, oldest first.
#[derive(Default)]
pub(crate) struct Stored {
    pub size: u64,
    /// What that map counted as its changes.
    pub changes: u64,
    generations: Vec<Arc<Generation>>,
}

impl Stored {
    /// Visits the records of `sort` that start with one of `leads`, the newest generation's first.
    pub fn read(&self, sort: Sort, leads: RangeInclusive<u64>, mut visit: impl FnMut(&[u8])) -> Result<()> {
        self.generations.iter().rev().try_for_each(|generation| generation.read(sort, &leads, &mut visit))
    }

    /// At least as many as it has keys.
    pub fn leaves(&self) -> u64 {
        self.generations
            .iter()
            .filter_map(|each| each.table(Sort::Leaves))
            .map(|(_, table)| table.records)
            .sum()
    }

    pub fn check_digests(&self) -> Result<()> {
        for generation in &self.generations {
            for table in &generation.description.tables {
                let mut scan = Scan::of(generation, table)?;
                while scan.record().is_some() {
                    scan.advance(generation)?;
                }
            }
        }
        Ok(())
    }
}

pub(crate) struct Index {
    /// With none, its files are temporary and have no names.
    folder: Option<PathBuf>,
    latest: ArcSwap<Stored>,
    work: Mutex<Work>,
    pub(super) fans: Cache<Prefix, Arc<Roots>>,
    pub(super) buckets: Cache<Prefix, Arc<Bucket>>,
    /// What those two may take together.
    pages_bytes_max: u64,
    pub(super) summaries: Summaries,
    pub(super) filter_bytes_max: u64,
    /// The share of memory for changes that it has yet to store.
    pub(super) unstored_bytes_max: u64,
}

#[derive(Default)]
struct Work {
    next_number: u64,
    /// Those under way. A later one is of newer and smaller generations, and goes first.
    merges: Vec<Merge>,
    /// How many records may be merged before more are added.
    allowance: u64,
    /// The generations that the last checkpoint names.
    recorded: BTreeSet<u64>,
}

impl Index {
    /// An empty one for a ledger, whose files go in `folder`.
    pub fn in_folder(folder: PathBuf, memory: Memory) -> Result<Self> {
        Self::new(Some(folder), memory, [27, 17, 16])
    }

    /// An empty one for a verification, which decides little and so has more room for changes.
    pub fn temporary(memory: Memory) -> Result<Self> {
        Self::new(None, memory, [27, 2, 45])
    }

    fn new(folder: Option<PathBuf>, memory: Memory, [pages, summaries, unstored]: [u64; 3]) -> Result<Self> {
        Ok(Self {
            folder,
            latest: ArcSwap::default(),
            work: Mutex::default(),
            fans: cache(memory.share(23), 640),
            buckets: cache(memory.share(pages), 1_024),
            pages_bytes_max: memory.share(pages),
            summaries: Summaries::new(memory.share(summaries), keys::random_bytes()?),
            filter_bytes_max: memory.share(10),
            unstored_bytes_max: memory.share(unstored),
        })
    }

    /// A map with more unstored changes than this takes more than its share of memory.
    pub fn unstored_max(&self) -> u64 {
        self.unstored_bytes_max / CHANGE_BYTES
    }

    /// Caches a fan. Buckets have the room that fans leave, which is all of it while the map is small.
    pub(super) fn cache_fan(&self, at: Prefix, roots: Arc<Roots>) {
        self.fans.insert(at, roots);
        if (at.first >> 48).is_multiple_of(256) {
            self.buckets.set_capacity(self.pages_bytes_max.saturating_sub(self.fans.weight()));
        }
    }

    /// Takes the generations that a checkpoint of `size` entries names.
    pub fn resume(&self, size: u64, described: Vec<Description>) -> Result<()> {
        let mut work = self.work.lock();
        work.recorded = described.iter().map(|description| description.number).collect();
        work.next_number = work.recorded.last().map_or(0, |last| last + 1);
        let open = |description: Description| {
            let path = self.path_of(description.number);
            let file = files::open(&path).map_err(|error| shortage::unless_damage(&path, &error))?;
            Ok(Arc::new(Generation::new(description, path, file)))
        };
        let generations = described.into_iter().map(open).collect::<Result<_>>()?;
        self.latest.store(Arc::new(Stored { size, changes: 0, generations }));
        Ok(())
    }

    pub fn latest(&self) -> Arc<Stored> {
        self.latest.load_full()
    }

    /// The latest, unless that is `known`.
    pub(super) fn other_than(&self, known: &Arc<Stored>) -> Option<Arc<Stored>> {
        Some(self.latest.load()).filter(|latest| !Arc::ptr_eq(latest, known)).map(|latest| latest.clone())
    }

    fn path_of(&self, number: u64) -> PathBuf {
        self.folder
            .as_ref()
            .map_or_else(std::env::temp_dir, |folder| folder.join(format!("{number}{EXTENSION}")))
    }

    fn writer(&self, work: &mut Work) -> Result<Writer> {
        let (number, path) = (work.next_number, self.path_of(work.next_number));
        work.next_number += 1;
        let _acting = owner::act_in(&path);
        let file = match self.folder {
            Some(_) => File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(true)
                .mode(files::SECRET)
                .open(&path),
            None => tempfile::tempfile(),
        };
        Ok(Writer::new(number, path.clone(), file.storing(&path)?))
    }

    /// Adds a generation, which brings it to a map of `size` entries and so many `changes`. The records of
    /// each of its `parts` come after those of the part before.
    pub(super) fn add(&self, parts: Vec<Tables>, size: u64, changes: u64) -> Result<()> {
        let mut work = self.work.lock();
        let mut generations = self.latest().generations.clone();
        let sorts = BTreeSet::from_iter(parts.iter().flat_map(Tables::keys).copied());
        if !sorts.is_empty() {
            let mut writer = self.writer(&mut work)?;
            for sort in sorts {
                let tables = parts.iter().filter_map(|part| part.get(&sort));
                let count = (tables.clone().map(Vec::len).sum::<usize>() / sort.width()) as u64;
                work.allowance += MERGED_PER_ADDED * count;
                writer.begin(sort, count)?;
                tables
                    .flat_map(|table| table.chunks_exact(sort.width()))
                    .try_for_each(|record| writer.push(record))?;
            }
            generations.push(writer.finish()?.into());
        }
        self.latest.store(Arc::new(Stored { size, changes, generations }));
        Ok(())
    }

    /// Merges as many records as the last additions paid for, and `more`.
    pub fn merge(&self, more: u64) -> Result<()> {
        let work = &mut *self.work.lock();
        let mut allowance = std::mem::take(&mut work.allowance).saturating_add(more);
        loop {
            self.begin_due_merge(work)?;
            // One that fails is dropped, and begun again later.
            let Some(mut merge) = work.merges.pop() else { return Ok(()) };
            if !merge.advance(&mut allowance)? {
                work.merges.push(merge);
                return Ok(());
            }
            let latest = self.latest();
            let mut generations = latest.generations.clone();
            let first = generations.iter().take_while(|each| !Arc::ptr_eq(each, &merge.inputs[0])).count();
            generations.splice(first..first + merge.inputs.len(), [merge.output.finish()?.into()]);
            self.latest.store(Arc::new(Stored { generations, ..*latest }));
            self.remove_unused(work);
        }
    }

    fn begin_due_merge(&self, work: &mut Work) -> Result<()> {
        let latest = self.latest();
        let busy = work.merges.last().and_then(|merge| merge.inputs.last());
        let free = latest
            .generations
            .iter()
            .rev()
            .take_while(|each| !busy.is_some_and(|busy| Arc::ptr_eq(each, busy)));
        let mut newer = 0;
        let is_absorbed = |each: &&Arc<Generation>| {
            let is_absorbed = newer == 0 || each.records() < 2 * newer;
            newer += each.records();
            is_absorbed
        };
        let count = free.take_while(is_absorbed).take(MERGED_AT_ONCE_MAX).count();
        if count > 1 {
            let merge = Merge::new(
                latest.generations[latest.generations.len() - count..].to_vec(),
                self.writer(work)?,
            );
            work.merges.push(merge);
        }
        Ok(())
    }

    /// Whether a merge has ended since the last checkpoint, which still keeps its inputs on the disk.
    pub fn has_merged(&self) -> bool {
        let used = self.numbers();
        !self.work.lock().recorded.is_subset(&used)
    }

    fn numbers(&self) -> BTreeSet<u64> {
        self.latest().generations.iter().map(|generation| generation.description.number).collect()
    }

    /// Makes the latest generations durable, has `write` record them in a checkpoint, and removes all others.
    pub fn record(&self, disk: &dyn Disk, write: impl FnOnce(Vec<Description>) -> Result<()>) -> Result<()> {
        let mut work = self.work.lock();
        let latest = self.latest();
        let mut unsynced =
            latest.generations.iter().filter(|each| !work.recorded.contains(&each.description.number));
        unsynced.try_for_each(|generation| generation.sync(disk))?;
        self.folder.as_deref().map_or(Ok(()), files::sync_dir)?;
        // If the write fails, either checkpoint may be the one on the disk.
        work.recorded.extend(self.numbers());
        write(latest.generations.iter().map(|generation| generation.description.clone()).collect())?;
        work.recorded = self.numbers();
        self.remove_unused(&work);
        Ok(())
    }

    /// A failure only wastes room.
    fn remove_unused(&self, work: &Work) {
        let Some(folder) = &self.folder else { return };
        let _acting = owner::act_in(folder);
        let mut used = self.numbers();
        used.extend(
            work.recorded.iter().copied().chain(work.merges.iter().map(|merge| merge.output.number())),
        );
        let remove = |entry: std::io::Result<fs::DirEntry>| {
            let entry = entry?;
            let number =
                entry.file_name().to_str().and_then(|name| name.strip_suffix(EXTENSION)?.parse().ok());
            if number.is_some_and(|number| !used.contains(&number)) {
                fs::remove_file(entry.path())
            } else {
                Ok(())
            }
        };
        if let Err(error) =
            fs::read_dir(folder).and_then(|mut entries| entries.try_for_each(remove)).storing(folder)
        {
            tracing::warn!("an old part of the index was not removed: {error}");
        }
    }
}

#[cfg(test)]
impl Index {
    pub fn forget_cached(&self) {
        self.fans.clear();
        self.buckets.clear();
        self.summaries.clear();
    }

    pub fn with_unstored_bytes(self, unstored_bytes_max: u64) -> Self {
        Self { unstored_bytes_max, ..self }
    }

    pub fn merge_exactly(&self, records: u64) -> Result<()> {
        self.work.lock().allowance = 0;
        self.merge(records)
    }
}
