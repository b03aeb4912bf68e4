//! A private folder for work in progress. It is removed when dropped, or after a kill by the next of its kind.

use std::{
    fs::{self, File, Permissions},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt},
    path::Path,
};

use nix::{
    libc::{O_DIRECTORY, O_NOFOLLOW},
    unistd::geteuid,
};
use tempfile::TempDir;

#[derive(Debug)]
pub(crate) struct ScratchFolder {
    folder: TempDir,
    /// The lock shows that it is still in use.
    locked: File,
}

impl ScratchFolder {
    pub fn new(parent: &Path, prefix: &str) -> io::Result<Self> {
        remove_abandoned(parent, prefix);
        let private = Permissions::from_mode(0o700);
        let folder = tempfile::Builder::new().prefix(prefix).permissions(private).tempdir_in(parent)?;
        Ok(Self { locked: lock(folder.path())?, folder })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn descriptor(&self) -> &File {
        &self.locked
    }

    /// Keeps it, under the name `path`.
    pub fn rename(mut self, path: &Path) -> io::Result<()> {
        fs::rename(self.path(), path)?;
        self.folder.disable_cleanup(true);
        Ok(())
    }
}

fn lock(folder: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(O_DIRECTORY | O_NOFOLLOW).open(folder)?;
    file.try_lock()?;
    Ok(file)
}

fn remove_abandoned(parent: &Path, prefix: &str) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let path = entry.path();
        // An empty one may have been made a moment ago, and not be locked yet.
        if entry.file_name().to_string_lossy().starts_with(prefix)
            && entry.metadata().is_ok_and(|found| found.uid() == geteuid().as_raw())
            && fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_some())
            && let Ok(_locked) = lock(&path)
            && let Err(error) = fs::remove_dir_all(&path)
            && error.kind() != io::ErrorKind::NotFound
        {
            tracing::warn!("{} was left by a command that was killed; remove it ({error})", path.display());
        }
    }
}
