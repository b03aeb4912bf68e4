//! Lazaret itself always starts, so that no quarantine and no lost source can keep a host from being repaired.
//!
//! That covers the guard's own binary, and its libraries when that binary loads them. A copy gets no such favour.

use std::{
    collections::{HashMap, HashSet},
    path::PathBuf,
    time::Instant,
};

use parking_lot::{Mutex, RwLock};

use super::{
    open::{Open, PATIENCE},
    process::Process,
    version::{FileId, Version},
};
use crate::{Result, base::at_path::AtPath};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Binary,
    Loader,
    Library,
}

pub(super) struct OwnFiles {
    /// What this process runs from, and where each was found.
    mapped: Vec<(Part, FileId, PathBuf)>,
    /// The same, and whatever an upgrade has since put at those paths.
    parts: RwLock<HashSet<(Part, FileId)>>,
    /// The kernel opens the loader before the process becomes the new program, so its start is remembered.
    starting: Mutex<HashMap<Process, Instant>>,
}

impl OwnFiles {
    pub fn find() -> Result<Self> {
        let link = Process::this().path("exe");
        let binary = Version::at(&link).storing(&link)?.file;
        let mut mapped = Vec::new();
        for mapping in Process::this().mappings().into_iter().filter(|mapping| mapping.is_code) {
            let file = Version::at(&mapping.link).storing(&mapping.link)?.file;
            let path = mapping.link.read_link().storing(&mapping.link)?.to_string_lossy().into_owned();
            let path = PathBuf::from(path.strip_suffix(" (deleted)").unwrap_or(&path));
            let is_loader = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"ld-"));
            let library = if is_loader { Part::Loader } else { Part::Library };
            mapped.push((if file == binary { Part::Binary } else { library }, file, path));
        }
        let own = Self { mapped, parts: RwLock::default(), starting: Mutex::default() };
        own.notice_upgrades();
        Ok(own)
    }

    pub fn notice_upgrades(&self) {
        let both = |(part, file, path): &(Part, FileId, PathBuf)| {
            let newer = Version::at(path).ok().filter(Version::only_root_can_write).map(|found| found.file);
            [Some(*file), newer].into_iter().flatten().map(|file| (*part, file)).collect::<Vec<_>>()
        };
        let parts = self.mapped.iter().flat_map(both).collect();
        *self.parts.write() = parts;
    }

    pub fn libraries(&self) -> impl Iterator<Item = &PathBuf> {
        self.mapped.iter().filter(|(part, ..)| *part != Part::Binary).map(|(.., path)| path)
    }

    fn is(&self, part: Part, file: FileId) -> bool {
        self.parts.read().contains(&(part, file))
    }

    pub fn runs_in(&self, process: Process) -> bool {
        process.program_file().is_some_and(|file| self.is(Part::Binary, file))
    }

    /// Whether this open is a step in starting Lazaret.
    pub fn is_needed(&self, open: &Open, file: FileId) -> bool {
        if self.is(Part::Binary, file) {
            if open.is_start() {
                let mut starting = self.starting.lock();
                starting.retain(|_, since| since.elapsed() < PATIENCE);
                starting.insert(open.asker(), Instant::now());
            }
            return true;
        }
        if self.is(Part::Loader, file) {
            let mut starting = self.starting.lock();
            let since = if open.is_start() {
                starting.get(&open.asker()).copied()
            } else {
                starting.remove(&open.asker())
            };
            return since.is_some_and(|since| since.elapsed() < PATIENCE);
        }
        self.is(Part::Library, file) && !open.is_start() && self.runs_in(open.asker())
    }
}
