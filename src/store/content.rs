//! Evidence files and notes, kept beside the chain under their digests.

use std::{fmt, fs, panic::AssertUnwindSafe, path::PathBuf, sync::Arc};

use lazaret_format::{Hash, limits::CONTENT_BYTES_MAX};

use super::Folder;
use crate::{
    Error, ErrorKind, Result,
    env::{
        disk::{Disk, RealDisk},
        files, owner,
    },
};

/// The content store. It needs no lock: a file's name says what it must hold.
pub struct ContentStore {
    folder: Folder,
    // It holds nothing that a panic could leave half changed.
    disk: AssertUnwindSafe<Arc<dyn Disk>>,
}

impl Clone for ContentStore {
    fn clone(&self) -> Self {
        Self::on(&self.folder, self.disk.0.clone())
    }
}

impl fmt::Debug for ContentStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ContentStore").field(&self.folder).finish()
    }
}

impl ContentStore {
    pub(crate) fn of(folder: &Folder) -> Self {
        Self::on(folder, Arc::new(RealDisk))
    }

    pub(crate) fn on(folder: &Folder, disk: Arc<dyn Disk>) -> Self {
        Self { folder: folder.clone(), disk: AssertUnwindSafe(disk) }
    }

    fn top(&self) -> PathBuf {
        self.folder.original().join("content")
    }

    fn path(&self, digest: &Hash) -> PathBuf {
        self.top().join(format!("{digest:.2}")).join(digest.to_string())
    }

    /// Stores `bytes` durably, and returns their digest.
    pub fn put(&self, bytes: &[u8]) -> Result<Hash> {
        if bytes.len() > CONTENT_BYTES_MAX {
            return Err(Error::input(format!(
                "content may be at most {CONTENT_BYTES_MAX} bytes; keep the file elsewhere and record its digest in a field"
            )));
        }
        self.folder.refuse_copy()?;
        let digest = Hash::of_content(bytes);
        if self.get(&digest).is_err() {
            let path = self.path(&digest);
            files::create_private_dir(&self.top())?;
            files::create_private_dir(files::parent_of(&path))?;
            self.disk.replace(&path, bytes)?;
        }
        Ok(digest)
    }

    /// Whether a file of that name is here, intact or not.
    pub(crate) fn has(&self, digest: &Hash) -> bool {
        self.path(digest).exists()
    }

    /// The content with this digest, checked against it.
    pub fn get(&self, digest: &Hash) -> Result<Vec<u8>> {
        const REMEDY: &str =
            "restore it with `lazaret repair --from` a backup, or an export made --with-content";
        let _acting = owner::act_in(&self.top());
        match fs::read(self.path(digest)) {
            Ok(bytes) if Hash::of_content(&bytes) == *digest => Ok(bytes),
            Ok(_) => Err(Error::unavailable(format!("the content {digest} is damaged; {REMEDY}"))),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                let remedy = match self.folder.join(crate::store::CLUSTER_MARK).exists() {
                    true => {
                        "a follower holds none, and a cluster's node copies it once it reaches a node that has it"
                    }
                    false => REMEDY,
                };
                Err(Error::new(
                    ErrorKind::NotFound,
                    format!("the content {digest} is not on this node; {remedy}"),
                ))
            }
            Err(error) => Err(Error::storage(&self.path(digest), &error)),
        }
    }
}
