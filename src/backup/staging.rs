//! The hidden folder in which a backup is made. A backup that is cut off leaves nothing under its name.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::{
        fd::AsRawFd,
        unix::fs::{MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
};

use nix::libc::{O_DIRECTORY, O_NOFOLLOW};
use tempfile::TempDir;

use crate::{Error, Result, error::AtPath, files, ledger::Folder, owner};

const PREFIX: &str = ".lazaret-backup-";

pub(super) struct Staging {
    out: PathBuf,
    hidden: TempDir,
    /// Reached by descriptor, so that whoever owns the folder around it cannot put a link in its place.
    folder: Folder,
    _locked: File,
}

impl Staging {
    pub fn beside(out: &Path, ledger: &Folder) -> Result<Self> {
        let parent = files::parent_of(out);
        if out.symlink_metadata().is_ok() {
            return Err(Error::input(format!(
                "{} already exists, and a backup replaces nothing; give --out a new name",
                out.display()
            )));
        }
        let Some(real) = parent.canonicalize().ok().filter(|real| real.is_dir()) else {
            return Err(Error::input(format!(
                "the folder of {} does not exist; make it first",
                out.display()
            )));
        };
        if real.starts_with(ledger.path().canonicalize().storing(ledger.path())?) {
            return Err(Error::input(format!(
                "{} is inside the ledger's folder, and would be lost with it; give --out a place elsewhere",
                out.display()
            )));
        }
        remove_abandoned(parent);
        let hidden = files::private_temp_dir(parent, PREFIX).storing(out)?;
        let locked = lock(hidden.path()).storing(out)?;
        if owner::is_adopted(locked.metadata().storing(out)?.uid()) {
            return Err(Error::unavailable(format!(
                "what root makes in {} belongs to the ledger's owner; run the backup as that user",
                parent.display()
            )));
        }
        let folder = Folder::new(format!("/proc/self/fd/{}/.", locked.as_raw_fd()));
        Ok(Self { out: out.into(), hidden, folder, _locked: locked })
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    /// Names the backup as the user knows it.
    pub fn reword(&self, error: Error) -> Error {
        let by_descriptor = self.folder.path().to_string_lossy();
        Error::new(error.kind(), error.to_string().replace(&*by_descriptor, &self.out.to_string_lossy()))
    }

    /// The commit point is the rename.
    pub fn finish(mut self) -> Result<()> {
        super::sync_all_of(self.folder.path()).map_err(|error| self.reword(error))?;
        fs::rename(self.hidden.path(), &self.out).storing(&self.out)?;
        self.hidden.disable_cleanup(true);
        files::sync_dir(files::parent_of(&self.out))
    }
}

fn lock(folder: &Path) -> io::Result<File> {
    let file = OpenOptions::new().read(true).custom_flags(O_DIRECTORY | O_NOFOLLOW).open(folder)?;
    file.try_lock()?;
    Ok(file)
}

/// A backup that was killed left keys behind. One that is still running holds its lock.
fn remove_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(PREFIX)
            && let Ok(_locked) = lock(&entry.path())
            && let Err(error) = fs::remove_dir_all(entry.path())
        {
            tracing::warn!("{} is an unfinished backup; remove it ({error})", entry.path().display());
        }
    }
}
