//! The private folder in which an archive is prepared, and clearing away those of killed processes.

use std::{
    fs::{self, File, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use tempfile::TempDir;

use crate::{Result, base::at_path::AtPath};

const PREFIX: &str = ".unpacking-";
const MEMBERS: &str = "members";

/// Removed when dropped. It is locked meanwhile, and the kernel unlocks it however the process ends.
pub(super) struct Staging {
    folder: TempDir,
    _lock: File,
}

impl Staging {
    pub fn new(beside: &Path) -> Result<Self> {
        remove_abandoned(beside);
        let private = Permissions::from_mode(0o700);
        let folder = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(private)
            .tempdir_in(beside)
            .storing(beside)?;
        let lock = File::open(folder.path()).storing(beside)?;
        // Where folders cannot be locked, none is taken for abandoned either.
        lock.lock().ok();
        let staging = Self { folder, _lock: lock };
        fs::create_dir(staging.members()).storing(beside).map(|()| staging)
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Becomes the destination.
    pub fn members(&self) -> PathBuf {
        self.path().join(MEMBERS)
    }
}

fn remove_abandoned(beside: &Path) {
    let user = nix::unistd::geteuid().as_raw();
    for entry in fs::read_dir(beside).into_iter().flatten().flatten() {
        // One without members may be about to be locked.
        let is_staging = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(|found| found.is_dir() && found.uid() == user)
            && entry.path().join(MEMBERS).is_dir();
        if is_staging && File::open(entry.path()).is_ok_and(|folder| folder.try_lock().is_ok()) {
            fs::remove_dir_all(entry.path()).ok();
        }
    }
}
