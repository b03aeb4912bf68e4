//! One machine's disk. Its files are in a scratch folder, and this knows what of them a power cut would keep.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, Write},
    os::{
        fd::AsRawFd,
        unix::fs::{FileExt, MetadataExt},
    },
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::{Mutex, MutexGuard};

use super::{
    chance::{Chance, Fault},
    image::{Image, is_written_in_place},
};
use crate::{Disk, base::at_path::AtPath, env::files};

pub(super) struct SimulatedDisk {
    name: &'static str,
    folder: PathBuf,
    chance: Arc<Chance>,
    state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    /// By inode. Each file is held open, so that no other gets its number.
    synced: HashMap<u64, (File, Vec<u8>)>,
    pub is_full: bool,
    /// A kill or a power cut that comes after so many more calls.
    pub doom: Option<(u64, Fault)>,
    /// What was left when the machine died. Nothing that its process does afterwards counts.
    remains: Option<Image>,
    /// How often a write to the spool has failed.
    pub spool_failures: u64,
}

impl SimulatedDisk {
    pub fn new(name: &'static str, folder: PathBuf, chance: Arc<Chance>) -> Self {
        Self { name, folder, chance, state: Mutex::default() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn is_dead(&self) -> bool {
        self.state().remains.is_some()
    }

    pub fn image(&self) -> Image {
        let state = self.state();
        Image::of(&self.folder, |file| {
            state.synced.get(&file.metadata().unwrap().ino()).map_or(Vec::new(), |(_, bytes)| bytes.clone())
        })
    }

    pub fn die(&self, fault: Fault) {
        let image = self.image();
        self.chance.struck(fault, self.name);
        let remains = if fault == Fault::PowerCut { image.after_power_cut(&self.chance) } else { image };
        let mut state = self.state();
        (state.doom, state.remains) = (None, Some(remains));
    }

    /// Puts back what a death left, once the process is gone.
    pub fn revive(&self) {
        let remains = self.state().remains.take();
        remains.into_iter().for_each(|image| self.install(image));
    }

    pub fn install(&self, image: Image) {
        fs::remove_dir_all(&self.folder).unwrap();
        let mut state = self.state();
        state.synced.clear();
        for (relative, versions) in image.0 {
            let path = self.folder.join(&relative);
            files::create_private_dir(files::parent_of(&path)).unwrap();
            let mut file = files::open_to_change(&path).unwrap();
            file.write_all(&versions.cached).unwrap();
            if is_written_in_place(&relative) {
                state.synced.insert(file.metadata().unwrap().ino(), (file, versions.synced));
            }
        }
    }

    /// The system writes everything out, as it does when some time has passed.
    pub fn flush(&self) {
        let mut keep = |_: &Path, file: File| {
            self.keep(&file);
            Ok(())
        };
        files::each_file(&self.folder, &mut keep).unwrap();
    }

    fn keep(&self, file: &File) {
        // The ledger may have it open only for writing.
        let bytes = fs::read(format!("/proc/self/fd/{}", file.as_raw_fd())).unwrap();
        let mut state = self.state();
        let entry = state.synced.entry(file.metadata().unwrap().ino());
        entry.or_insert_with(|| (file.try_clone().unwrap(), Vec::new())).1 = bytes;
    }

    /// Each call starts here, and may find the machine dead.
    fn be_alive(&self) -> io::Result<()> {
        let doom = self.state().doom;
        match doom {
            Some((0, fault)) => self.die(fault),
            _ => self.state().doom = doom.map(|(calls, fault)| (calls - 1, fault)),
        }
        if self.is_dead() { Err(io::Error::other("the machine is dead")) } else { Ok(()) }
    }

    fn may(&self, call: &str, needs_room: bool) -> io::Result<()> {
        self.be_alive()?;
        if needs_room && self.state().is_full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        match self.chance.strikes(Fault::FailedWrite, format_args!("{call} on {}", self.name)) {
            true => Err(io::Error::other("the disk failed")),
            false => Ok(()),
        }
    }

    /// A write that fails may have done any part of its work.
    fn write_some(
        &self,
        call: &str,
        bytes: &[u8],
        write: impl FnOnce(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let allowed = self.may(call, true);
        let length = if allowed.is_ok() { bytes.len() } else { self.chance.below(bytes.len().max(1)) };
        write(&bytes[..length]).and(allowed)
    }
}

impl Disk for SimulatedDisk {
    fn create(&self, path: &Path) -> io::Result<File> {
        self.may("create", true).and_then(|()| File::create(path))
    }

    fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_some("write", bytes, |bytes| file.write_all_at(bytes, offset))
    }

    /// One that fails may have stored everything.
    fn sync(&self, file: &File) -> io::Result<()> {
        let allowed = self.may("sync", false);
        if allowed.is_ok() || self.chance.one_in(2) {
            self.keep(file);
        }
        allowed
    }

    fn truncate(&self, file: &File, length: u64) -> io::Result<()> {
        self.may("truncate", false).and_then(|()| file.set_len(length))
    }

    fn append(&self, mut file: &File, bytes: &[u8]) -> io::Result<()> {
        let written = self.write_some("append", bytes, |bytes| file.write_all(bytes));
        written.and_then(|()| self.sync(file)).inspect_err(|_| self.state().spool_failures += 1)
    }

    fn mark(&self, file: &File, bytes: &[u8]) -> io::Result<()> {
        self.may("mark", false).and_then(|()| file.write_all_at(bytes, 0))
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> crate::Result<()> {
        self.may("replace", true).storing(path).and_then(|()| files::write(path, files::SECRET, bytes))
    }

    fn sync_index(&self, file: &File) -> io::Result<()> {
        self.sync(file)
    }

    fn before_mirror_write(&self) -> io::Result<()> {
        self.may("mirror", true)
    }
}
