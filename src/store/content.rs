//! Evidence files and notes, kept beside the chain under their digests.

use std::{
    fmt, fs, io::Write, os::unix::fs::OpenOptionsExt, panic::AssertUnwindSafe, path::PathBuf, sync::Arc,
};

use lazaret_format::{Hash, HiddenName, limits::CONTENT_BYTES_MAX};

use super::Folder;
use crate::{
    Error, ErrorKind, Result,
    base::at_path::AtPath,
    env::{
        disk::{Disk, RealDisk},
        files, owner,
    },
};

const SYNCED_SINGLY_MAX: usize = 8;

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

    /// Stores many small pieces durably. Past a few, one sync of the file system is quicker than one of each file.
    pub(crate) fn put_small(&self, pieces: Vec<Vec<u8>>) -> Result<()> {
        if pieces.len() <= SYNCED_SINGLY_MAX {
            return pieces.iter().try_for_each(|piece| self.put(piece).map(drop));
        }
        let top = self.top();
        let _acting = owner::act_in(self.folder.original().path());
        files::create_private_dir(&top)?;
        for piece in pieces {
            let path = self.path(&Hash::of_content(&piece));
            if !files::parent_of(&path).is_dir() {
                files::create_private_dir(files::parent_of(&path))?;
            }
            let mut options = fs::File::options();
            let file = options.write(true).create(true).truncate(true).mode(files::SECRET).open(&path);
            file.and_then(|mut file| file.write_all(&piece)).storing(&path)?;
        }
        fs::File::open(&top).and_then(|folder| Ok(nix::unistd::syncfs(folder)?)).storing(&top)
    }

    /// The name with this digest, unless it has been destroyed or is on another node.
    pub(crate) fn hidden_name(&self, digest: &Hash) -> Option<HiddenName> {
        match self.get(digest) {
            Ok(content) => HiddenName::from_content(&content),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => {
                tracing::warn!("a name beside the chain cannot be read: {error}");
                None
            }
        }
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
