//! Evidence files and notes, kept beside the chain under their digests.

mod packs;

use std::{
    collections::BTreeSet, fmt, fs, io::Write, os::unix::fs::OpenOptionsExt, panic::AssertUnwindSafe,
    path::PathBuf, sync::Arc,
};

use lazaret_format::{Hash, HiddenName, limits::CONTENT_BYTES_MAX};

#[cfg(feature = "server")]
pub(crate) use packs::{Place, pieces_in};

use super::Folder;
use crate::{
    Error, ErrorKind, Result,
    base::at_path::AtPath,
    env::{
        disk::{Disk, RealDisk},
        files, owner,
    },
};
use packs::{Found, Packs};

const SYNCED_SINGLY_MAX: usize = 8;

/// The content store. It needs no lock: a digest says where its content is, and what that must be.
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

    fn packs(&self) -> Packs {
        Packs(self.top().join("packs"))
    }

    /// An empty file that keeps erased content from coming back.
    fn erasure_mark(&self, digest: &Hash) -> PathBuf {
        self.path(digest).with_extension("erased")
    }

    pub(crate) fn is_erased(&self, digest: &Hash) -> bool {
        self.erasure_mark(digest).exists()
    }

    /// Destroys these for good.
    pub(crate) fn erase(&self, digests: &BTreeSet<Hash>) -> Result<()> {
        let top = self.top();
        let _acting = owner::act_in(self.folder.original().path());
        files::create_private_dir(&top)?;
        for digest in digests {
            let (path, mark) = (self.path(digest), self.erasure_mark(digest));
            files::create_private_dir(files::parent_of(&path))?;
            fs::File::options().append(true).create(true).mode(files::SECRET).open(&mark).storing(&mark)?;
            files::remove_if_there(&path)?;
            self.packs().erase(digest)?;
        }
        files::sync_all_of(&top)
    }

    /// Stores `bytes` durably, and returns their digest. It is an error if the ledger has erased just these bytes.
    pub fn put(&self, bytes: &[u8]) -> Result<Hash> {
        match self.put_unless_erased(bytes)? {
            digest if self.is_erased(&digest) => Err(Error::rejected(format!(
                "the content {digest} was erased at the governors' wish, and is not stored again; leave it out, or use a copy without the erased name"
            ))),
            digest => Ok(digest),
        }
    }

    /// The same for a copy or a note, where content that was erased is passed over.
    pub(crate) fn put_unless_erased(&self, bytes: &[u8]) -> Result<Hash> {
        if bytes.len() > CONTENT_BYTES_MAX {
            return Err(Error::input(format!(
                "content may be at most {CONTENT_BYTES_MAX} bytes; keep the file elsewhere and record its digest in a field"
            )));
        }
        self.folder.refuse_copy()?;
        let digest = Hash::of_content(bytes);
        let is_packed = packs::takes(bytes);
        if self.is_erased(&digest) || (!is_packed && self.get(&digest).is_ok()) {
            return Ok(digest);
        }
        files::create_private_dir(&self.top())?;
        if is_packed {
            self.packs().put(&*self.disk.0, &digest, bytes)?;
        } else {
            let path = self.path(&digest);
            files::create_private_dir(files::parent_of(&path))?;
            self.disk.replace(&path, bytes)?;
        }
        // It may have been erased meanwhile.
        if self.is_erased(&digest) {
            self.erase(&[digest].into())?;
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
        files::sync_all_of(&top)
    }

    /// The content with this digest, unless it has been destroyed or is on another node.
    pub(crate) fn find(&self, digest: &Hash) -> Option<Vec<u8>> {
        let warn = |error: &Error| {
            if error.kind() != ErrorKind::NotFound {
                tracing::warn!("what is kept beside the chain cannot be read: {error}");
            }
        };
        self.get(digest).inspect_err(warn).ok()
    }

    pub(crate) fn hidden_name(&self, digest: &Hash) -> Option<HiddenName> {
        HiddenName::from_content(&self.find(digest)?)
    }

    /// Whether it is here, or was until it was erased. A file of that name counts, intact or not.
    pub(crate) fn has(&self, digest: &Hash) -> bool {
        self.path(digest).exists() || self.is_erased(digest) || self.packed(digest).is_some()
    }

    /// Those of many digests that are worth asking about one by one, since they are not plainly in a pack.
    pub(crate) fn unpacked(&self, mut digests: BTreeSet<Hash>) -> BTreeSet<Hash> {
        self.packs().leave_out_present(&mut digests);
        digests
    }

    /// The content and its place, if it is in a pack. [`Self::get`] says why not.
    pub(crate) fn packed(&self, digest: &Hash) -> Option<(Vec<u8>, packs::Place)> {
        if let Ok(Found::Intact(bytes, place)) = self.packs().find(digest) {
            Some((bytes, place))
        } else {
            None
        }
    }

    /// The content, if it is still at that place.
    #[cfg(feature = "server")]
    pub(crate) fn packed_at(&self, digest: &Hash, place: Place) -> Option<Vec<u8>> {
        self.packs().read_at(digest, place)
    }

    /// The content with this digest, checked against it.
    pub fn get(&self, digest: &Hash) -> Result<Vec<u8>> {
        const REMEDY: &str =
            "restore it with `lazaret repair --from` a backup, or an export made --with-content";
        let _acting = owner::act_in(&self.top());
        let damaged = || Error::unavailable(format!("the content {digest} is damaged; {REMEDY}"));
        let alone = match fs::read(self.path(digest)) {
            Ok(bytes) if Hash::of_content(&bytes) == *digest => return Ok(bytes),
            other => other,
        };
        match self.packs().find(digest)? {
            Found::Intact(bytes, _) => return Ok(bytes),
            Found::Damaged if !self.is_erased(digest) => return Err(damaged()),
            _ => {}
        }
        match alone {
            Ok(_) => Err(damaged()),
            Err(_) if self.is_erased(digest) => Err(Error::new(
                ErrorKind::NotFound,
                format!("the content {digest} was erased at the governors' wish, and cannot be restored"),
            )),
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
