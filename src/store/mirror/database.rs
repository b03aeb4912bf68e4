//! sled, held at arm's length: every value is checksummed, and a panic inside it is just damage.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::RwLock;

use crate::{Disk, Error, Result, base::shortage, env::owner, store::record};

const CACHE_BYTES: u64 = 16 << 20;
/// Each of sled's 256 shards evicts only after this many reads, so its cache runs far past its limit.
const READS_PER_EVICTION: usize = 64;
/// Reading each value that we use several times brings an eviction sooner.
const READS_PER_USE: usize = 16;
/// sled's file lock can outlive the handle that was dropped.
const LOCK_WAIT: Duration = Duration::from_secs(5);

/// Separate trees keep small, often rewritten values away from large ones.
#[derive(Clone, Copy)]
pub(super) enum Table {
    Entries,
    Index,
    Blocks,
    Latest,
}

impl Table {
    fn reads_per_get(self) -> usize {
        match self {
            // Its pages are large and read in no order.
            Self::Entries => READS_PER_EVICTION,
            Self::Index | Self::Blocks | Self::Latest => READS_PER_USE,
        }
    }
}

/// A table, a group within it and a number within the group. Each table is written in ascending order.
#[derive(Clone, Copy)]
pub(super) struct Place(pub Table, pub u64, pub u32);

impl Place {
    fn key(self) -> Vec<u8> {
        [&[self.0 as u8][..], &self.1.to_be_bytes(), &self.2.to_be_bytes()].concat()
    }
}

struct Handle {
    db: sled::Db,
    trees: Vec<sled::Tree>,
}

impl Handle {
    fn read(&self, table: Table, key: &[u8], times: usize) -> sled::Result<Option<sled::IVec>> {
        (0..times).try_fold(None, |_, _| self.trees[table as usize].get(key))
    }
}

pub(super) struct Database {
    path: PathBuf,
    disk: Arc<dyn Disk>,
    /// An error says why sled is not open.
    handle: RwLock<Result<Handle>>,
}

/// The disk turns writes away, which says nothing against what it holds.
fn is_unwritable(error: &std::io::Error) -> bool {
    use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge | ReadOnlyFilesystem)
}

fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(error))) if is_unwritable(&error) => {
            Err(Error::storage(Path::new("the sled log"), &error))
        }
        Ok(Err(error)) => Err(shortage::named_in(&error.to_string())
            .unwrap_or_else(|| Error::damaged(format!("the sled log failed: {error}")))),
        Err(panic) => Err(shortage::behind_panic(&*panic)
            .unwrap_or_else(|| Error::damaged("the sled log holds data that sled cannot read"))),
    }
}

fn closed() -> Error {
    Error::damaged("the sled log is closed")
}

fn connect(path: &Path) -> Result<Handle> {
    shortage::require_ledger_threads()?;
    let _acting = owner::act_in(path);
    let deadline = Instant::now() + LOCK_WAIT;
    loop {
        let opened = guarded(|| {
            let db = sled::Config::new().path(path).cache_capacity(CACHE_BYTES).open()?;
            let trees = ["entries", "index", "blocks", "latest"]
                .into_iter()
                .map(|name| db.open_tree(name))
                .collect::<Result<_, _>>()?;
            Ok(Handle { db, trees })
        });
        match opened {
            Err(error)
                if error.to_string().contains("could not acquire lock") && Instant::now() < deadline =>
            {
                std::thread::sleep(Duration::from_millis(1))
            }
            opened => return opened,
        }
    }
}

impl Database {
    pub fn open(path: PathBuf, disk: Arc<dyn Disk>) -> Result<Self> {
        Ok(Self { handle: RwLock::new(Ok(connect(&path)?)), path, disk })
    }

    /// sled remembers a write error for as long as it is open. Opening also writes the snapshot
    /// that spares the next process a scan of its whole log.
    pub fn reopen(&self) -> Result<()> {
        let _acting = owner::act_in(&self.path);
        let mut handle = self.handle.write();
        *handle = Err(closed());
        *handle = connect(&self.path);
        handle.as_ref().map(drop).map_err(Error::clone)
    }

    pub fn close(&self) {
        let _acting = owner::act_in(&self.path);
        *self.handle.write() = Err(closed());
    }

    fn with<T>(&self, call: impl FnOnce(&Handle) -> sled::Result<T>) -> Result<T> {
        let handle = self.handle.read();
        let handle = handle.as_ref().map_err(Error::clone)?;
        let _acting = owner::act_in(&self.path);
        guarded(|| call(handle))
    }

    fn change<T>(&self, call: impl FnOnce(&Handle) -> sled::Result<T>) -> Result<()> {
        self.disk.before_mirror_write().map_err(|error| Error::storage(&self.path, &error))?;
        self.with(call).map(drop)
    }

    /// Reads a value that must be there.
    pub fn get<T>(&self, place: Place, decode: impl FnOnce(&[u8]) -> Option<T>) -> Result<T> {
        let key = place.key();
        let value = self.with(|handle| handle.read(place.0, &key, place.0.reads_per_get()))?;
        let decoded = value.and_then(|sealed| decode(record::unseal(&key, &sealed)?));
        decoded.ok_or_else(|| {
            Error::damaged(format!("the sled log's record {} is missing or damaged", hex::encode(key)))
        })
    }

    pub fn put(&self, place: Place, payload: &[u8]) -> Result<()> {
        let key = place.key();
        self.change(|handle| {
            handle.trees[place.0 as usize].insert(&key, record::seal(&key, payload))?;
            handle.read(place.0, &key, READS_PER_USE)
        })
    }

    pub fn remove(&self, place: Place) -> Result<()> {
        self.change(|handle| handle.trees[place.0 as usize].remove(place.key()))
    }

    /// Hands everything to the operating system. It is no sync: only the journal is durable.
    pub fn flush(&self) -> Result<()> {
        self.change(|handle| handle.db.flush())
    }
}
