//! The sled log: a second copy of every entry, in compressed runs, and of the latest head.
//!
//! sled's memory and the time that it takes to open both grow with its size, whatever its settings say. So the log is
//! a row of small databases, called volumes, and only the newest is open.

mod database;
mod sled_volume;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use lazaret_format::Head;

use super::record::{self, EntryBytes};
use crate::{
    Disk, Error, Options, Result,
    base::{at_path::AtPath, shortage},
    env::{files, owner, volume::OpenVolume},
};
use database::{Database, Place};

/// Entries in one sled value.
pub(crate) const RUN_ENTRIES: u64 = 32;
/// A volume is full with this many bytes of entries.
const VOLUME_BYTES: u64 = 24 << 20;

pub(crate) struct Mirror {
    path: PathBuf,
    disk: Arc<dyn Disk>,
    open: OpenVolume,
    /// The first run of each volume, ascending, and its folder. There is at least one.
    volumes: Vec<(u64, PathBuf)>,
    /// The newest volume, and how full it is.
    newest: Option<(Database, u64)>,
    /// The position of the older volume that was last read, and that volume.
    older: Option<(usize, Result<Database>)>,
}

/// Whether the sled log at `path` is one database, as releases before volumes made it.
pub(crate) fn is_undivided(path: &Path) -> bool {
    path.join("db").exists()
}

fn volume_at(path: &Path, first_run: u64) -> (u64, PathBuf) {
    (first_run, path.join(format!("{first_run:016}")))
}

impl Mirror {
    /// It opens a volume only when that is used.
    pub fn at(path: PathBuf, options: &Options) -> Result<Self> {
        let _acting = owner::act_in(&path);
        let listed = shortage::unless_lost(fs::read_dir(&path), &path)?.into_iter().flatten().flatten();
        let numbers = listed.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        let mut volumes = Vec::from_iter(numbers.map(|first_run| volume_at(&path, first_run)));
        volumes.sort_unstable();
        if volumes.is_empty() {
            volumes.push(if is_undivided(&path) { (0, path.clone()) } else { volume_at(&path, 0) });
        }
        let (disk, open) = (options.disk.clone(), options.open_volume.unwrap_or(sled_volume::open));
        Ok(Self { path, disk, open, volumes, newest: None, older: None })
    }

    fn newest(&mut self) -> Result<&mut (Database, u64)> {
        match &mut self.newest {
            Some(newest) => Ok(newest),
            closed => {
                let path = &self.volumes[self.volumes.len() - 1].1;
                files::create_private_dir(path)?;
                let database = Database::open(path, self.open)?;
                let filled = database.get(Place::Filled, record::decode)?.unwrap_or(0);
                Ok(closed.insert((database, filled)))
            }
        }
    }

    fn volume(&mut self, position: usize) -> Result<&Database> {
        if position + 1 == self.volumes.len() {
            return Ok(&self.newest()?.0);
        }
        self.older.take_if(|(open, _)| *open != position);
        let open = || (position, Database::open(&self.volumes[position].1, self.open));
        self.older.get_or_insert_with(open).1.as_ref().map_err(Error::clone)
    }

    /// The latest head that it has. It has every entry up to that.
    pub fn latest_head(&mut self) -> Result<Head> {
        // A kill can leave a new volume without one.
        for position in (0..self.volumes.len()).rev() {
            if let Some(head) = self.volume(position)?.get(Place::Head, |bytes| Head::decode(bytes).ok())? {
                self.older = None;
                return Ok(head);
            }
        }
        Err(Error::damaged("the sled log has no head"))
    }

    /// The index at which the newest volume starts.
    pub fn newest_start(&self) -> u64 {
        self.volumes[self.volumes.len() - 1].0.saturating_mul(RUN_ENTRIES)
    }

    pub fn run(&mut self, number: u64) -> Result<Vec<EntryBytes>> {
        const RUN_BYTES_MAX: usize = RUN_ENTRIES as usize * (2 + lazaret_format::limits::ENTRY_BYTES_MAX);
        let position = self.volumes.partition_point(|(first, _)| *first <= number).saturating_sub(1);
        let run = self.volume(position)?.get(Place::Run(number), |compressed| {
            let length = zstd::zstd_safe::get_frame_content_size(compressed).ok()??;
            record::unpack(&zstd::bulk::decompress(compressed, RUN_BYTES_MAX.min(length as usize)).ok()?)
        })?;
        run.ok_or_else(|| {
            Error::damaged(format!("the sled log lacks the entries from {}", number * RUN_ENTRIES))
        })
    }

    /// Stores `entries`, which start at the beginning of the run `first_run`, and any `head` that ends with them.
    /// It has the first `known` of them already.
    pub fn put(
        &mut self,
        first_run: u64,
        entries: &[EntryBytes],
        known: usize,
        head: Option<&Head>,
    ) -> Result<()> {
        let put = self.disk.before_mirror_write().storing(&self.path).and_then(|()| {
            self.begin_volume_if_full(first_run)?;
            let (database, filled) = self.newest()?;
            let mut compressor = zstd::bulk::Compressor::new(1).map_err(Error::unavailable)?;
            let mut packed = Vec::new();
            for (number, run) in (first_run..).zip(entries.chunks(RUN_ENTRIES as usize)) {
                packed.clear();
                record::pack(&mut packed, run);
                database
                    .put(Place::Run(number), &compressor.compress(&packed).map_err(Error::unavailable)?)?;
            }
            *filled += entries[known..].iter().map(|entry| entry.len() as u64).sum::<u64>();
            database.put(Place::Filled, &filled.to_le_bytes())?;
            head.map_or(Ok(()), |head| database.put(Place::Head, &head.to_bytes()))?;
            database.flush()
        });
        put.inspect_err(|_| self.close())
    }

    fn begin_volume_if_full(&mut self, first_run: u64) -> Result<()> {
        if self.newest()?.1 >= VOLUME_BYTES && first_run * RUN_ENTRIES > self.newest_start() {
            self.close();
            // Nothing writes a full volume again, so a power cut must not cost it.
            let full = &self.volumes[self.volumes.len() - 1].1;
            files::each_file(full, &mut |_, file| file.sync_data().storing(full))?;
            self.volumes.push(volume_at(&self.path, first_run));
        }
        Ok(())
    }

    /// What is read next comes from the disk.
    pub fn close(&mut self) {
        (self.newest, self.older) = (None, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_fill_one_volume_after_another_and_a_lost_one_costs_only_its_own() {
        let folder = tempfile::tempdir().unwrap();
        let open = || Mirror::at(folder.path().into(), &Options::default()).unwrap();
        let run = |number: u64| vec![EntryBytes::from(vec![number as u8; 60_000]); RUN_ENTRIES as usize];
        let mut mirror = open();
        for number in 0..30 {
            // A run that is begun in a volume and ended after it is full must be found whole.
            mirror.put(number, &run(number)[..20], 0, None).unwrap();
            mirror.put(number, &run(number), 20, None).unwrap();
            if number % 7 == 0 {
                mirror.close();
                mirror = open();
            }
        }
        assert!((0..30).rev().all(|number| mirror.run(number).unwrap() == run(number)));
        let [_, (first, path), (next, _)] = &mirror.volumes.clone()[..] else { panic!("not three volumes") };
        mirror.close();
        fs::remove_dir_all(path).unwrap();
        let mut mirror = open();
        let is_whole = |number: &u64| mirror.run(*number).is_ok_and(|found| found == run(*number));
        assert!((0..30).filter(is_whole).eq((0..*first).chain(*next..30)));
    }
}
