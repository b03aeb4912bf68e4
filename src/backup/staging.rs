//! The hidden folder in which a backup is made. A backup that is cut off leaves nothing under its name.

use std::{
    os::{fd::AsRawFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
};

use crate::{
    Error, Result,
    base::at_path::AtPath,
    env::{files, owner, scratch::ScratchFolder},
    store::Folder,
};

const PREFIX: &str = ".lazaret-backup-";

pub(super) struct Staging {
    out: PathBuf,
    hidden: ScratchFolder,
    /// Reached by descriptor, so that whoever owns the folder around it cannot put a link in its place.
    folder: Folder,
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
        let hidden = ScratchFolder::new(parent, PREFIX).storing(out)?;
        if owner::is_adopted(hidden.descriptor().metadata().storing(out)?.uid()) {
            return Err(Error::unavailable(format!(
                "what root makes in {} belongs to the ledger's owner; run the backup as that user",
                parent.display()
            )));
        }
        let folder = Folder::new(format!("/proc/self/fd/{}/.", hidden.descriptor().as_raw_fd()));
        Ok(Self { out: out.into(), hidden, folder })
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
    pub fn finish(self) -> Result<()> {
        files::sync_all_of(self.folder.path()).map_err(|error| self.reword(error))?;
        self.hidden.rename(&self.out).storing(&self.out)?;
        files::sync_dir(files::parent_of(&self.out))
    }
}
