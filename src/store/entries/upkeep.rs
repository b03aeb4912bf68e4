//! Bringing sled and the index up to the journal, and checking what they hold.

use lazaret_format::{Head, log_tree};

use super::{BLOCK, Store};
use crate::{
    Error, Result,
    base::at_path::AtPath,
    store::{
        checkpoint::Checkpoint,
        lineages::Chain,
        map::PagedMap,
        mirror::{Mirror, RUN_ENTRIES},
    },
};

/// Opening may have to replay so many entries, or bytes of them, after a kill.
const LAG_ENTRIES_MAX: u64 = 16_384;
const LAG_BYTES_MAX: u64 = 32 << 20;
/// A short command leaves this many to replay, which is quicker than the syncs of a checkpoint.
const CLOSING_LAG_ENTRIES_MAX: u64 = 16;
/// Records of the index that are merged in one turn, besides those that new ones pay for.
const MERGED_PER_TURN: u64 = 200_000;
/// Entries that go to sled at once, unless they pass [`PUT_BYTES_MAX`].
const PUT_ENTRIES_MAX: u64 = 4_096;
const PUT_BYTES_MAX: usize = 2 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// Only what is due.
    Usual,
    /// Nothing is left to do, or for the next process to replay but a few entries.
    Closing,
    /// Nothing at all is left.
    Finishing,
}

/// How far each part has come.
pub(super) struct Upkeep {
    mirror: Mirror,
    /// The entries that sled has.
    mirrored: u64,
    /// The entries that the finder has.
    placed: u64,
    checkpoint: u64,
    bytes_since_checkpoint: u64,
    is_closed: bool,
}

impl Upkeep {
    pub fn of(mirror: Mirror) -> Self {
        Self { mirror, mirrored: 0, placed: 0, checkpoint: 0, bytes_since_checkpoint: 0, is_closed: false }
    }

    pub fn resume(&mut self, checkpoint: u64) {
        (self.placed, self.checkpoint) = (checkpoint, checkpoint);
    }
}

impl Store {
    /// Opens sled, and returns its latest head. It is filled from there on.
    pub(crate) fn resume_mirror(&self) -> Result<Head> {
        let mut upkeep = self.upkeep.lock();
        let head = upkeep.mirror.latest_head()?;
        upkeep.mirrored = head.size().max(upkeep.mirror.newest_start());
        Ok(head)
    }

    /// Whether so much waits in memory that the writer must do [`catch_up`](Self::catch_up) itself.
    pub(crate) fn is_far_behind(&self, chain: &Chain) -> bool {
        self.recent.read().bytes > self.recent_bytes_max
            || chain.lineages().map.unstored(&self.index) > self.index.unstored_max()
    }

    /// Brings sled up to `chain`, and the index if it is due. Without a `head` there is no checkpoint.
    pub(crate) fn catch_up(&self, chain: &Chain, head: Option<&Head>, urgency: Urgency) -> Result<()> {
        let upkeep = &mut *self.upkeep.lock();
        if upkeep.is_closed {
            return Ok(());
        }
        // The index does not wait for sled, or opening would have ever more to replay.
        let mirrored = self.fill_mirror(upkeep, chain.size(), head);
        self.place(upkeep, chain.size())?;
        mirrored.iter().for_each(|()| self.forget_before(chain.size()));
        self.store_index(upkeep, chain, head, urgency).and(mirrored)
    }

    fn fill_mirror(&self, upkeep: &mut Upkeep, size: u64, head: Option<&Head>) -> Result<()> {
        while upkeep.mirrored < size {
            let first = upkeep.mirrored - upkeep.mirrored % RUN_ENTRIES;
            let (mut entries, mut bytes, mut end) = (Vec::new(), 0, first);
            while end < size.min(first + PUT_ENTRIES_MAX) && bytes < PUT_BYTES_MAX {
                let run = end..size.min(end + RUN_ENTRIES);
                end = run.end;
                entries.extend(
                    self.read(run)?.into_iter().map(|(entry, _)| entry).inspect(|entry| bytes += entry.len()),
                );
            }
            let known = (upkeep.mirrored - first) as usize;
            upkeep.mirror.put(first / RUN_ENTRIES, &entries, known, head.filter(|_| end == size))?;
            upkeep.mirrored = end;
        }
        Ok(())
    }

    fn place(&self, upkeep: &mut Upkeep, size: u64) -> Result<()> {
        if upkeep.placed >= size {
            return Ok(());
        }
        let recent = self.recent.read();
        let new =
            recent.entries.range((upkeep.placed - recent.first) as usize..(size - recent.first) as usize);
        let rows = Vec::from_iter(new.map(|((_, hash), extent)| (extent.clone(), *hash)));
        drop(recent);
        self.before_write()?;
        self.finder.put(upkeep.placed, &rows)?;
        upkeep.placed = size;
        upkeep.bytes_since_checkpoint += rows.iter().map(|(extent, _)| extent.len() as u64).sum::<u64>();
        Ok(())
    }

    fn before_write(&self) -> Result<()> {
        self.disk.before_mirror_write().storing(&self.path)
    }

    fn forget_before(&self, size: u64) {
        let mut recent = self.recent.write();
        let count = (size - size % BLOCK).saturating_sub(recent.first);
        // Freeing them takes a while, so it comes after the lock is let go.
        let _forgotten = Vec::from_iter(recent.entries.drain(..count as usize));
        recent.first += count;
        let newer = recent.entries.iter().skip(size.saturating_sub(recent.first) as usize);
        recent.bytes = newer.map(|((entry, _), _)| entry.len() as u64).sum();
        drop(recent);
    }

    fn store_index(
        &self,
        upkeep: &mut Upkeep,
        chain: &Chain,
        head: Option<&Head>,
        urgency: Urgency,
    ) -> Result<()> {
        let (size, map) = (chain.size(), &chain.lineages().map);
        // A long supply is stored before it is shown.
        if size < self.index.latest().size {
            return Ok(());
        }
        let (lag_max, merged) = match urgency {
            Urgency::Usual => (LAG_ENTRIES_MAX, MERGED_PER_TURN),
            Urgency::Closing => (CLOSING_LAG_ENTRIES_MAX, u64::MAX),
            Urgency::Finishing => (0, u64::MAX),
        };
        let is_full = map.unstored(&self.index) > self.index.unstored_max() / 2;
        let is_late = size - upkeep.checkpoint > lag_max || upkeep.bytes_since_checkpoint > LAG_BYTES_MAX;
        let store = || self.before_write().and_then(|()| map.store(&self.index, size));
        let is_due = is_full || (head.is_some() && is_late);
        if is_due {
            store()?;
        }
        self.index.merge(merged)?;
        let Some(head) = head.filter(|_| is_due || self.index.has_merged()) else { return Ok(()) };
        if !is_due {
            store()?;
        }
        self.finder.sync(&*self.disk)?;
        let blocks = self.blocks.read()[..(size / BLOCK) as usize].to_vec();
        let (folder, disk) = (self.path.join("index"), &*self.disk);
        self.index.record(disk, |generations| {
            Checkpoint::write(
                &folder,
                disk,
                head,
                chain.deliveries(),
                generations,
                &blocks,
                upkeep.checkpoint,
            )
        })?;
        (upkeep.checkpoint, upkeep.bytes_since_checkpoint) = (size, 0);
        Ok(())
    }

    /// Reads the journal, sled and the index from the disk, and checks them against the first `size` entries' tree.
    pub(crate) fn scrub(&self, size: u64) -> Result<()> {
        self.upkeep.lock().mirror.close();
        let checked = (0..size.div_ceil(BLOCK)).try_for_each(|number| self.scrub_block(number));
        let mut upkeep = self.upkeep.lock();
        upkeep.mirror.close();
        checked?;
        Checkpoint::read(&self.path.join("index"))?;
        drop(upkeep);
        PagedMap::check_stored(&self.index)
    }

    fn scrub_block(&self, number: u64) -> Result<()> {
        let (first, entries) = (number * BLOCK, self.block(number)?);
        let mut upkeep = self.upkeep.lock();
        if upkeep.is_closed {
            return Err(Error::damaged("the store has been replaced"));
        }
        let end = first + entries.len() as u64;
        // A block that is still in memory was not read by way of the finder.
        if end > self.recent.read().first && first < upkeep.placed {
            self.finder.read(first..end.min(upkeep.placed))?;
        }
        let mirrored = &entries[..end.min(upkeep.mirrored).saturating_sub(first) as usize];
        for (run, expected) in (first / RUN_ENTRIES..).zip(mirrored.chunks(RUN_ENTRIES as usize)) {
            let found = upkeep.mirror.run(run)?;
            let hashes = found.iter().take(expected.len()).map(|entry| log_tree::leaf_hash(entry));
            if !hashes.eq(expected.iter().map(|(_, hash)| *hash)) {
                let index = run * RUN_ENTRIES;
                return Err(Error::damaged(format!(
                    "the entries from {index} in the sled log do not match the log tree"
                )));
            }
        }
        Ok(())
    }

    /// Closes sled for good.
    pub(crate) fn close(&self) {
        let mut upkeep = self.upkeep.lock();
        upkeep.is_closed = true;
        upkeep.mirror.close();
    }
}
