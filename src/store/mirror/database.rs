//! sled, held at arm's length: every value is checksummed, and a panic inside it is just damage.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use crate::{Error, Result, base::shortage, env::owner, store::record};

const CACHE_BYTES: u64 = 1 << 20;
/// sled's file lock can outlive the handle that was dropped.
const LOCK_WAIT: Duration = Duration::from_secs(5);

/// A value's name. Runs are written in ascending order, since sled is slow under random keys.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Run(u64),
    Head,
    /// How many bytes of entries are here.
    Filled,
}

impl Place {
    fn key(self) -> Vec<u8> {
        let (table, group, number): (u8, u64, u32) = match self {
            Self::Run(number) => (0, number, 0),
            Self::Head => (3, 0, 0),
            Self::Filled => (3, 0, 2),
        };
        [&[table][..], &group.to_be_bytes(), &number.to_be_bytes()].concat()
    }
}

/// sled remembers a write error for as long as it is open, so one that has failed is dropped and opened again.
pub(super) struct Database {
    path: PathBuf,
    /// `None` only while it is being dropped.
    handle: Option<Handle>,
}

/// Separate trees keep small, often rewritten values away from large ones.
struct Handle {
    db: sled::Db,
    runs: sled::Tree,
    latest: sled::Tree,
}

impl Handle {
    fn tree(&self, place: Place) -> &sled::Tree {
        if matches!(place, Place::Run(_)) { &self.runs } else { &self.latest }
    }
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

fn connect(path: &Path) -> Result<Handle> {
    shortage::require_ledger_threads()?;
    let _acting = owner::act_in(path);
    let deadline = Instant::now() + LOCK_WAIT;
    loop {
        let opened = guarded(|| {
            let db = sled::Config::new().path(path).cache_capacity(CACHE_BYTES).open()?;
            Ok(Handle { runs: db.open_tree("entries")?, latest: db.open_tree("latest")?, db })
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
    pub fn open(path: PathBuf) -> Result<Self> {
        Ok(Self { handle: Some(connect(&path)?), path })
    }

    fn with<T>(&self, call: impl FnOnce(&Handle) -> sled::Result<T>) -> Result<T> {
        let handle = self.handle.as_ref().ok_or_else(|| Error::damaged("the sled log is closed"))?;
        let _acting = owner::act_in(&self.path);
        guarded(|| call(handle))
    }

    /// `None` if it is absent.
    pub fn get<T>(&self, place: Place, decode: impl FnOnce(&[u8]) -> Option<T>) -> Result<Option<T>> {
        let key = place.key();
        let Some(sealed) = self.with(|handle| handle.tree(place).get(&key))? else { return Ok(None) };
        let decoded = record::unseal(&key, &sealed).and_then(decode).map(Some);
        decoded
            .ok_or_else(|| Error::damaged(format!("the sled log's record {} is damaged", hex::encode(key))))
    }

    pub fn put(&self, place: Place, payload: &[u8]) -> Result<()> {
        let key = place.key();
        self.with(|handle| handle.tree(place).insert(&key, record::seal(&key, payload))).map(drop)
    }

    /// Hands everything to the operating system. It is no sync: only the journal is durable.
    pub fn flush(&self) -> Result<()> {
        self.with(|handle| handle.db.flush()).map(drop)
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // sled writes as it closes.
        let _acting = owner::act_in(&self.path);
        self.handle = None;
    }
}
