//! The marks that this machine has seen, so that removing or replacing one frees nothing.
//!
//! Each is a file in `LEDGER/DIGEST/`, named by its hash. A new one is stored before any that it continues is removed.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use lazaret_format::{Hash, Subject};
use parking_lot::Mutex;

use super::mark::{MARK_BYTES_MAX, Mark};
use crate::{
    Error, Result,
    base::{at_path::AtPath, lately::Lately},
    env::files,
};

const VERIFIED_KEPT: usize = 256;

pub(super) struct Memory {
    folder: PathBuf,
    verified: Mutex<Lately<Hash, Arc<Mark>>>,
    /// Those that the disk would not take. They bind for as long as this process lasts.
    unstored: Mutex<Vec<Arc<Mark>>>,
}

impl Memory {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, verified: Mutex::new(Lately::new(VERIFIED_KEPT)), unstored: Mutex::default() }
    }

    /// Like [`Mark::of`], but the same bytes are seldom checked twice.
    pub fn verify(&self, bytes: &[u8]) -> Result<Option<Arc<Mark>>> {
        if let Some(known) = self.verified.lock().get(&Hash::of_content(bytes)) {
            return Ok(Some(known.clone()));
        }
        let mark = Mark::of(bytes)?.map(Arc::new);
        if let Some(mark) = &mark {
            self.verified.lock().insert(mark.id, mark.clone());
        }
        Ok(mark)
    }

    fn place(&self, ledger: Hash, digest: &Subject) -> PathBuf {
        self.folder.join(ledger.to_string()).join(digest.to_string().replace(':', "-"))
    }

    pub fn has_any(&self, ledger: Hash) -> bool {
        !self.unstored.lock().is_empty() || self.folder.join(ledger.to_string()).try_exists().unwrap_or(true)
    }

    /// Those of `ledger` about `digest` that no other continues.
    pub fn recall(&self, ledger: Hash, digest: &Subject) -> Result<Vec<Arc<Mark>>> {
        let place = self.place(ledger, digest);
        let is_about = |mark: &&Arc<Mark>| mark.ledger == ledger && mark.digests.contains(digest);
        let mut marks = Vec::from_iter(self.unstored.lock().iter().filter(is_about).cloned());
        let entries = match place.read_dir() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            listed => listed.and_then(Iterator::collect).storing(&place)?,
        };
        for entry in
            entries.iter().filter(|entry| entry.file_name().to_string_lossy().parse::<Hash>().is_ok())
        {
            match self.load(&entry.path()).filter(|mark| is_about(&mark)) {
                Some(mark) => marks.push(mark),
                // Another process has just replaced it with a later one.
                None if entry.path().symlink_metadata().is_err() => return self.recall(ledger, digest),
                None => {
                    return Err(Error::unavailable(format!(
                        "{} is a mark that was seen here, and cannot be read; put a copy of that mark in its place",
                        entry.path().display()
                    )));
                }
            }
        }
        let mut latest = Vec::<Arc<Mark>>::new();
        marks.sort_by_key(|mark| std::cmp::Reverse((mark.size(), mark.dated())));
        for mark in marks {
            if !latest
                .iter()
                .map(|later| later.continues(&mark, digest))
                .collect::<Result<Vec<_>>>()?
                .contains(&true)
            {
                latest.push(mark);
            }
        }
        Ok(latest)
    }

    fn load(&self, path: &Path) -> Option<Arc<Mark>> {
        self.verify(&files::read(path, MARK_BYTES_MAX).ok()?).ok()?
    }

    /// Keeps `mark`, unless it tells nothing new.
    pub fn keep(&self, mark: &Arc<Mark>, bytes: &[u8]) -> Result<()> {
        for digest in &mark.digests {
            let known = self.recall(mark.ledger, digest)?;
            let is_told =
                known.iter().map(|other| other.continues(mark, digest)).collect::<Result<Vec<_>>>()?;
            if is_told.contains(&true) || mark.quarantines(digest)?.is_empty() && known.is_empty() {
                continue;
            }
            if let Err(error) = self.store(mark, bytes, digest, &known) {
                tracing::warn!("a mark is not remembered, so it binds only while it is there: {error}");
                self.unstored.lock().push(mark.clone());
            }
        }
        Ok(())
    }

    fn store(&self, mark: &Mark, bytes: &[u8], digest: &Subject, known: &[Arc<Mark>]) -> Result<()> {
        let place = self.place(mark.ledger, digest);
        files::create_private_dir(&place)?;
        files::write(&place.join(mark.id.to_string()), files::SECRET, bytes)?;
        for earlier in known {
            if mark.continues(earlier, digest)? {
                files::remove_if_there(&place.join(earlier.id.to_string()))?;
            }
        }
        Ok(())
    }
}
