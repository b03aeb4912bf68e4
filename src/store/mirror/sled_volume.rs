//! sled, held at arm's length: a panic inside it is just damage.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use super::database::RUNS;
use crate::{
    Error, Result,
    base::shortage,
    env::{owner, volume::Volume},
};

const CACHE_BYTES: u64 = 1 << 20;
/// sled's file lock can outlive the handle that was dropped.
const LOCK_WAIT: Duration = Duration::from_secs(5);

/// sled remembers a write error for as long as it is open, so one that has failed is dropped and opened again.
struct Sled {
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
    fn tree(&self, key: &[u8]) -> &sled::Tree {
        if key.starts_with(&[RUNS]) { &self.runs } else { &self.latest }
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

pub(super) fn open(path: &Path) -> Result<Box<dyn Volume>> {
    Ok(Box::new(Sled { handle: Some(connect(path)?), path: path.into() }))
}

impl Sled {
    fn with<T>(&self, call: impl FnOnce(&Handle) -> sled::Result<T>) -> Result<T> {
        let handle = self.handle.as_ref().ok_or_else(|| Error::damaged("the sled log is closed"))?;
        let _acting = owner::act_in(&self.path);
        guarded(|| call(handle))
    }
}

impl Volume for Sled {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.with(|handle| handle.tree(key).get(key))?.map(|value| value.to_vec()))
    }

    fn put(&self, key: &[u8], value: Vec<u8>) -> Result<()> {
        self.with(|handle| handle.tree(key).insert(key, value)).map(drop)
    }

    fn flush(&self) -> Result<()> {
        self.with(|handle| handle.db.flush()).map(drop)
    }
}

impl Drop for Sled {
    fn drop(&mut self) {
        // sled writes as it closes.
        let _acting = owner::act_in(&self.path);
        self.handle = None;
    }
}
