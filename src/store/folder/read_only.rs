//! Reading a folder that cannot or must not be written: a read-only mount, or a backup.
//!
//! sled writes whenever it is opened, so the store is read from a temporary copy. That copy has no key and
//! takes no entry, and no head of it counts as fresh.

use std::{
    fs::{self, File, TryLockError},
    io,
    os::unix::fs::MetadataExt,
    path::Path,
};

use nix::unistd::geteuid;

use super::{Folder, Lock};
use crate::{
    Error, Options, Result,
    base::at_path::AtPath,
    env::{files, owner, scratch::ScratchFolder},
    store::{CLUSTER_MARK, Supply, rebuild},
};

/// The files besides the store that reading commands look at.
const SETTINGS: [&str; 3] = ["consulted", "redaction.json", "tokens.json"];

/// What a temporary copy knows of the folder that it stands for.
#[derive(Debug)]
pub(super) struct Original {
    folder: Folder,
    /// The answer to every decision and every write.
    refusal: Error,
    _copy: ScratchFolder,
}

impl Folder {
    /// Fails if this user may not even read the folder.
    pub fn require_open(&self) -> Result<()> {
        let mut paths = [self.path().to_owned()].into_iter().chain(self.newest_store());
        let is_denied = |error: &io::Error| error.kind() == io::ErrorKind::PermissionDenied;
        let Some((error, path)) =
            paths.find_map(|path| Some((files::open(&path).err().filter(is_denied)?, path)))
        else {
            return Ok(());
        };
        let user = match self.path().metadata().map(|found| found.uid()) {
            Ok(user) if user == geteuid().as_raw() || owner::is_adopted(user) => {
                return Err(Error::storage(&path, &error));
            }
            Ok(user) => owner::name_of(user.into()),
            Err(_) => "the folder's owner".into(),
        };
        Err(Error::unavailable(format!(
            "this user may not open {}: {error}; ask its server instead, with --ledger URL --trust LEDGER_ID --token TOKEN, or run this as {user} or as root",
            self.path().display()
        )))
    }

    /// Writing to a backup would fork the ledger, and deciding by one would miss what was issued since.
    pub fn refuse_backup(&self) -> Result<()> {
        match self.join(Folder::BACKUP_MANIFEST).exists() {
            true => Err(self.read_only("it is a backup", "`lazaret restore` makes a ledger's folder of it")),
            false => Ok(()),
        }
    }

    /// Fails if this is the temporary copy of a read-only folder.
    pub fn refuse_copy(&self) -> Result<()> {
        self.original.as_ref().map_or(Ok(()), |original| Err(original.refusal.clone()))
    }

    /// The folder itself, or the one that it is a temporary copy of.
    pub fn original(&self) -> &Self {
        self.original.as_ref().map_or(self, |original| &original.folder)
    }

    /// The inner error says that the folder can only be read.
    pub(super) fn open_lock(&self) -> Result<Result<File>> {
        if let Err(refusal) = self.refuse_backup() {
            return Ok(Err(refusal));
        }
        match self.open_file("lock") {
            Err(error) if error.kind() == io::ErrorKind::ReadOnlyFilesystem => Ok(Err(self.read_only(
                "its file system is read-only",
                "use the ledger's own folder, or its server's URL",
            ))),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                self.require_open()?;
                let remedy = "use its server's URL, or check the modes and the owners of its files";
                Ok(Err(self.read_only("this user may not write its `lock`", remedy)))
            }
            opened => opened.storing(&self.join("lock")).map(Ok),
        }
    }

    fn read_only(&self, cause: &str, remedy: &str) -> Error {
        Error::unavailable(format!(
            "{} can only be read, since {cause}, so nothing is allowed or recorded there; {remedy}",
            self.path().display()
        ))
    }

    /// The lock on a temporary copy of the ledger, if this folder can only be read.
    pub fn lock_copy_if_read_only(&self) -> Result<Option<Lock>> {
        let Err(refusal) = self.open_lock()? else { return Ok(None) };
        self.require_open()?;
        self.require_known_layout()?;
        let scratch = ScratchFolder::new(&std::env::temp_dir(), "lazaret-reading-").map_err(no_room)?;
        let mut copy = Folder::new(scratch.path());
        copy_ledger(self, &copy)?;
        // A marked folder never writes or vouches alone.
        files::write(&copy.join(CLUSTER_MARK), files::SECRET, b"read-only\n")?;
        for name in self.consulted_copies()? {
            copy_ledger(&Folder::new(self.join(&name)), &Folder::new(copy.join(&name)))?;
        }
        copy.original = Some(Original { folder: self.clone(), refusal, _copy: scratch }.into());
        copy.lock().map(Some)
    }
}

fn copy_ledger(from: &Folder, to: &Folder) -> Result<()> {
    let path = from.join("lock");
    let lock = match files::open(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        opened => Some(opened.storing(&path)?),
    };
    files::create_private_dir(to.path())?;
    match lock.as_ref().map_or(Ok(()), File::try_lock_shared) {
        // It is written through another mount. Only the journal can be read meanwhile, since it only grows.
        Err(TryLockError::WouldBlock) => {
            rebuild::restore(to, &Options::default(), Supply::from_journal(from, from.live_head()?)?)?;
        }
        // Where locks fail, no ledger can be open either.
        Ok(()) | Err(TryLockError::Error(_)) => {
            from.newest_store().map_or(Ok(()), |store| copy_tree(&store, &to.store(1)))?;
            copy_tree(&from.join("head"), &to.join("head"))?;
        }
    }
    SETTINGS.iter().try_for_each(|name| copy_tree(&from.join(name), &to.join(name)))
}

/// Copies a file or a folder, if it is there.
fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    files::each_file(from, &mut |relative, mut file| {
        let _acting = owner::act_in(to);
        let path = to.join(relative).components().as_path().to_owned();
        let copied = fs::create_dir_all(files::parent_of(&path))
            .and_then(|()| File::create(&path))
            .and_then(|mut copy| io::copy(&mut file, &mut copy));
        copied.map(drop).map_err(|error| no_room(error).within(from.join(relative).display()))
    })
}

fn no_room(error: io::Error) -> Error {
    Error::unavailable(format!(
        "a read-only ledger is read from a temporary copy, which could not be made: {error}; set TMPDIR to a folder with room for its store"
    ))
}
