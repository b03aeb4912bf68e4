//! A folder's files at one instant, and what a power cut leaves of them.

use std::{
    collections::BTreeMap,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use super::chance::Chance;
use crate::env::files;

/// Small, so that even a short write is torn in the middle.
const SECTOR_BYTES: usize = 64;

#[derive(Clone)]
pub(super) struct Versions {
    /// What a reader sees.
    pub cached: Vec<u8>,
    /// What the last sync made durable.
    pub synced: Vec<u8>,
}

#[derive(Clone)]
pub(super) struct Image(pub BTreeMap<PathBuf, Versions>);

fn is_in(path: &Path, folder: &str) -> bool {
    path.iter().any(|part| part == folder)
}

/// The ledger writes these in place. All others it replaces whole, in a way that is durable at once.
pub(super) fn is_written_in_place(path: &Path) -> bool {
    path == Path::new("head")
        || ["journal", "sled", "spool", "index"].iter().any(|folder| is_in(path, folder))
            && !path.ends_with("checkpoint")
}

impl Image {
    pub fn of(folder: &Path, synced: impl Fn(&File) -> Vec<u8>) -> Self {
        let mut found = BTreeMap::new();
        let mut read = |path: &Path, mut file: File| {
            let mut cached = Vec::new();
            file.read_to_end(&mut cached).unwrap();
            let synced = if is_written_in_place(path) { synced(&file) } else { cached.clone() };
            found.insert(path.into(), Versions { cached, synced });
            Ok(())
        };
        files::each_file(folder, &mut read).unwrap();
        Self(found)
    }

    /// As it is once the system has written everything out.
    pub fn flushed(mut self) -> Self {
        self.0.values_mut().for_each(|file| file.synced.clone_from(&file.cached));
        self
    }

    pub fn after_power_cut(mut self, chance: &Chance) -> Self {
        // sled keeps a log of its own, and goes back to one earlier state.
        let is_sled_kept = chance.one_in(3);
        self.0.retain(|path, file| {
            if !is_in(path, "sled") {
                file.cached = file.torn(chance);
            } else if !is_sled_kept {
                file.cached.clone_from(&file.synced);
            }
            !is_in(path, "sled") || !file.cached.is_empty()
        });
        self.flushed()
    }
}

impl Versions {
    fn torn(&self, chance: &Chance) -> Vec<u8> {
        let Self { cached, synced } = self;
        if cached == synced || chance.one_in(4) {
            return cached.clone();
        }
        if chance.one_in(2) {
            return synced.clone();
        }
        let (shorter, longer) = (cached.len().min(synced.len()), cached.len().max(synced.len()));
        let length = shorter + chance.below(longer - shorter + 1);
        let sector = |start: usize| {
            let version = if chance.one_in(4) { synced } else { cached };
            (start..start + SECTOR_BYTES).map(|position| version.get(position).copied().unwrap_or(0))
        };
        (0..length).step_by(SECTOR_BYTES).flat_map(sector).take(length).collect()
    }
}
