//! What a ledger's folder holds, and the lock that makes processes take turns.
//!
//! ```text
//! head            the last signed head: a third witness against a shortened history
//! keys/           the node's private keys
//! store-N/        journal/, sled/ and index/; a rebuild writes the next N
//! content/        evidence and notes, by digest
//! intake-index    what intake's records add up to; it is made again if it is lost
//! spool/          refusals not yet on the chain
//! version         the latest format and layout in here, written before anything that has them
//! lock, socket    the holder of the ledger, and how to reach it
//! ```

mod holder;
mod read_only;
mod version;

use std::{
    fs::{self, File, OpenOptions, TryLockError},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use lazaret_format::{Head, PublicKey, SigningKey};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::{
    Disk, Error, Result,
    base::{at_path::AtPath, shortage},
    env::{files, keys, owner},
};
use holder::HolderWatch;
use read_only::Original;

/// A file of this name marks a folder whose entries are ordered by a cluster.
pub(crate) const CLUSTER_MARK: &str = "cluster";
#[cfg(feature = "server")]
pub(crate) const INTAKE_INDEX: &str = "intake-index";
const LOCK_PAUSE: Duration = Duration::from_millis(5);

/// A ledger's folder. Having one does not mean holding its lock.
#[derive(Clone, Debug)]
pub struct Folder {
    path: PathBuf,
    /// Set if this is the temporary copy of a folder that can only be read.
    original: Option<Arc<Original>>,
}

/// The exclusive right to open a folder's ledger, until dropped.
#[derive(Debug)]
pub struct Lock {
    folder: Folder,
    _file: File,
}

impl Lock {
    pub fn folder(&self) -> &Folder {
        &self.folder
    }
}

impl Folder {
    /// Lists what a backup holds, and marks the folder as one.
    pub const BACKUP_MANIFEST: &str = "lazaret-backup.json";
    /// How long a command waits for a holder that shows no sign of life.
    pub const STOPPED_PATIENCE: Duration = Duration::from_secs(15);

    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), original: None }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Whether a ledger, however damaged, is here.
    pub fn holds_ledger(&self) -> bool {
        self.join("head").exists() || self.store_numbers().is_ok_and(|numbers| !numbers.is_empty())
    }

    /// Like [`Self::holds_ledger`], but no other folder passes for one by having a file named `head`.
    pub fn holds_store(&self) -> bool {
        self.store_numbers().into_iter().flatten().any(|number| self.store(number).join("journal").is_dir())
    }

    /// Whether root made the ledger, in a folder that another user made for it.
    pub fn is_roots_ledger(&self) -> bool {
        let is_roots =
            |path: &Path| path.symlink_metadata().is_ok_and(|found| found.uid() == 0 && !found.is_symlink());
        self.newest_store().is_some_and(|store| is_roots(&store))
            && ["head", "lock"].iter().all(|name| is_roots(&self.join(name)))
    }

    /// A ledger that the same relative path leads to from a folder above this process's. A new one would hold nothing.
    fn namesake_above(&self) -> Option<PathBuf> {
        let here = std::env::current_dir().ok().filter(|_| self.path.is_relative())?;
        here.ancestors()
            .skip(1)
            .map(|above| above.join(&self.path))
            .find(|path| Self::new(path).holds_ledger())
    }

    pub fn require_ledger(&self) -> Result<()> {
        self.require_open()?;
        match fs::read_dir(&self.path) {
            Err(error) if shortage::remedy(&error).is_some() => Err(Error::storage(&self.path, &error)),
            _ if self.holds_ledger() => Ok(()),
            // A newer layout need not have any file that this one knows.
            _ if self.join("lock").exists() && self.join("version").exists() => self.require_known_layout(),
            _ if self.path.to_string_lossy().contains(':') => Err(Error::unavailable(format!(
                "there is no ledger at {}; for a server, start with https:// or http://",
                self.path.display()
            ))),
            _ => Err(Error::unavailable(format!(
                "there is no ledger at {}; {}",
                self.path.display(),
                match self.namesake_above() {
                    Some(found) => format!("there is one at {}, so give that as --ledger", found.display()),
                    None => "point --ledger at one, or make one with `lazaret init`".into(),
                }
            ))),
        }
    }

    /// Opens one of the folder's own files for writing, keeping what it holds.
    fn open_file(&self, name: &str) -> io::Result<File> {
        let _acting = owner::act_in(&self.path);
        OpenOptions::new().create(true).truncate(false).write(true).mode(files::SECRET).open(self.join(name))
    }

    /// `None` while another process holds the ledger.
    pub fn try_lock(&self) -> Result<Option<Lock>> {
        let file = self.open_lock()??;
        match file.try_lock() {
            Ok(()) => self.require_known_layout().map(|()| Some(Lock { folder: self.clone(), _file: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(Error::storage(&self.path, &error)),
        }
    }

    /// Waits for the lock. A running server would never give it up, so meeting one is an error.
    pub fn lock(&self) -> Result<Lock> {
        self.lock_unless_served()?.ok_or_else(|| {
            Error::unavailable(format!(
                "a server holds the ledger at {}; stop it first, or ask it instead",
                self.path.display()
            ))
        })
    }

    /// Makes the folder if it is not there, and waits for its lock.
    pub fn create_and_lock(&self) -> Result<Lock> {
        files::make_private(&self.path)?;
        self.lock()
    }

    /// Waits for the lock; `None` as soon as a server answers at the socket.
    pub fn lock_unless_served(&self) -> Result<Option<Lock>> {
        let mut watch = HolderWatch::new(self);
        for waits in 0_u32.. {
            if let Some(lock) = self.try_lock()? {
                return Ok(Some(lock));
            }
            if self.is_served()? {
                break;
            }
            watch.check()?;
            if waits == 600 {
                tracing::warn!(
                    "waiting for another process to finish with the ledger at {}",
                    self.path.display()
                );
            }
            std::thread::sleep(LOCK_PAUSE);
        }
        Ok(None)
    }

    /// Whether a server listens at the socket. One that is stopped still does, though its queue fills up.
    pub fn is_served(&self) -> Result<bool> {
        let _acting = owner::act_in(&self.path);
        let path = self.socket()?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None).storing(&self.path)?;
        socket.set_nonblocking(true).storing(&self.path)?;
        let connected = SockAddr::unix(path.path()).and_then(|address| socket.connect(&address));
        Ok(connected.map_or_else(|error| error.kind() == io::ErrorKind::WouldBlock, |()| true))
    }

    /// Where a server listens for commands.
    pub fn socket(&self) -> Result<SocketPath> {
        let path = self.join("socket");
        if path.as_os_str().len() < 100 {
            return Ok(SocketPath { path, _folder: None });
        }
        // A socket's path is limited to about a hundred bytes, so a deep folder is reached by descriptor.
        let folder = File::open(&self.path).storing(&self.path)?;
        Ok(SocketPath {
            path: format!("/proc/self/fd/{}/socket", std::os::fd::AsRawFd::as_raw_fd(&folder)).into(),
            _folder: Some(folder),
        })
    }

    /// Ascending.
    pub(crate) fn store_numbers(&self) -> Result<Vec<u64>> {
        let names: Vec<_> = fs::read_dir(&self.path).and_then(Iterator::collect).storing(&self.path)?;
        let mut numbers: Vec<_> = names
            .iter()
            .filter_map(|entry| entry.file_name().to_str()?.strip_prefix("store-")?.parse().ok())
            .collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// The store in charge, if one can be seen.
    pub fn newest_store(&self) -> Option<PathBuf> {
        self.store_numbers().ok()?.last().map(|number| self.store(*number))
    }

    /// The names of all that is in it, sorted.
    pub fn names(&self) -> Result<Vec<String>> {
        let _acting = owner::act_in(&self.path);
        let name = |entry: io::Result<fs::DirEntry>| {
            entry.storing(&self.path)?.file_name().into_string().map_err(|name| self.not_text(name.as_ref()))
        };
        let mut names =
            fs::read_dir(&self.path).storing(&self.path)?.map(name).collect::<Result<Vec<_>>>()?;
        names.sort_unstable();
        Ok(names)
    }

    pub fn not_text(&self, name: &Path) -> Error {
        let path = self.path.join(name);
        Error::input(format!(
            "the name of {} is not UTF-8, so it is none of the ledger's; move it away",
            path.display()
        ))
    }

    /// The names of the folders that hold copies of consulted ledgers.
    pub fn consulted_copies(&self) -> Result<Vec<String>> {
        let is_copy = |name: &String| name.starts_with("copy-") && Self::new(self.join(name)).holds_ledger();
        Ok(self.names()?.into_iter().filter(is_copy).collect())
    }

    pub(crate) fn store(&self, number: u64) -> PathBuf {
        self.join(&format!("store-{number}"))
    }

    /// Every node key here that can be read. The policy says which may sign.
    pub fn node_keys(&self) -> Vec<SigningKey> {
        let listed = fs::read_dir(self.join("keys")).inspect_err(|error| {
            if error.kind() != std::io::ErrorKind::NotFound {
                tracing::warn!("{}", Error::storage(&self.join("keys"), error));
            }
        });
        let paths = listed.into_iter().flatten().flatten().map(|entry| entry.path());
        let load = |path: PathBuf| {
            keys::load(&path, || Err(Error::input("a node key cannot have a passphrase")))
                .inspect_err(|error| tracing::warn!("{error}"))
                .ok()
        };
        paths
            .filter(|path| path.extension().is_some_and(|extension| extension == "key"))
            .filter_map(load)
            .collect()
    }

    /// Keeps `key` as a node key, and returns the path of its public half.
    pub fn add_node_key(&self, key: &SigningKey) -> Result<PathBuf> {
        self.require_open()?;
        self.refuse_backup()?;
        files::create_private_dir(&self.path)?;
        files::create_private_dir(&self.join("keys"))?;
        keys::save(key, &self.join("keys").join(format!("node-{:.16}.key", PublicKey::of(key))))
    }

    /// The head in the marker file, unless that is missing or torn.
    pub fn marked_head(&self) -> Result<Option<Head>> {
        let decode = |bytes: Vec<u8>| {
            let (length, rest) = bytes.split_first_chunk()?;
            Head::decode(rest.get(..usize::from(u16::from_le_bytes(*length)))?).ok()
        };
        match files::read(&self.join("head"), 64 << 10) {
            Err(error) if error.is_shortage() => Err(error),
            read => Ok(read.ok().and_then(decode).filter(Head::is_self_consistent)),
        }
    }

    /// The last head that was acknowledged by the process which holds the ledger now.
    pub fn live_head(&self) -> Result<Head> {
        // A read that meets a write may be torn.
        for _ in 0..20 {
            if let Some(head) = self.marked_head()? {
                return Ok(head);
            }
            std::thread::sleep(LOCK_PAUSE);
        }
        Err(Error::unavailable(format!(
            "{} cannot be read while another process holds the ledger; try again once that has ended",
            self.join("head").display()
        )))
    }

    pub(crate) fn marker(&self, disk: &Arc<dyn Disk>) -> Result<Marker> {
        self.open_file("head").storing(&self.join("head")).map(|file| Marker { file, disk: disk.clone() })
    }
}

/// A path to the socket, valid while this lives.
pub struct SocketPath {
    path: PathBuf,
    _folder: Option<File>,
}

impl SocketPath {
    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// The marker file. It is written after the journal's sync, so it can lag but never lead.
pub(crate) struct Marker {
    file: File,
    disk: Arc<dyn Disk>,
}

impl Marker {
    pub fn set(&self, head: &Head) {
        let bytes = head.to_bytes();
        if let Err(error) =
            self.disk.mark(&self.file, &[&(bytes.len() as u16).to_le_bytes(), bytes.as_slice()].concat())
        {
            tracing::warn!("the head marker was not updated: {error}");
        }
    }
}
