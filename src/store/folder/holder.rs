//! Telling a stopped process, which will never give up a lock by itself, from a busy one.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    time::{Duration, Instant},
};

use super::Folder;
use crate::{Error, Result};

const LOOK_INTERVAL: Duration = Duration::from_secs(1);

/// Keeps an eye on whoever holds a folder's lock, for a process that waits for it.
pub(super) struct HolderWatch<'a> {
    folder: &'a Folder,
    looked: Instant,
    stopped_for: Duration,
}

impl<'a> HolderWatch<'a> {
    pub fn new(folder: &'a Folder) -> Self {
        Self { folder, looked: Instant::now(), stopped_for: Duration::ZERO }
    }

    /// Fails once the holder has long been stopped.
    pub fn check(&mut self) -> Result<()> {
        if self.looked.elapsed() < LOOK_INTERVAL {
            return Ok(());
        }
        self.looked = Instant::now();
        let holder = stopped_holder(&self.folder.join("lock"));
        self.stopped_for = if holder.is_some() { self.stopped_for + LOOK_INTERVAL } else { Duration::ZERO };
        match holder.filter(|_| self.stopped_for >= Folder::STOPPED_PATIENCE) {
            Some(process) => Err(Error::unavailable(format!(
                "the process {process} holds the ledger at {}, and is stopped; continue it with `kill -CONT {process}`, or end it",
                self.folder.path().display()
            ))),
            None => Ok(()),
        }
    }
}

/// The id of the process that holds the lock on `path`, if the kernel shows it to be stopped.
fn stopped_holder(path: &Path) -> Option<u32> {
    let inode = format!(":{}", path.metadata().ok()?.ino());
    let locks = fs::read_to_string("/proc/locks").ok()?;
    // Some file systems show another device here than `stat` does, so every lock on that number counts.
    let holders: Vec<u32> = locks
        .lines()
        .filter_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
            [_, "FLOCK", _, _, process, file, ..] if file.ends_with(&inode) => process.parse().ok(),
            _ => None,
        })
        .collect();
    holders.first().copied().filter(|_| holders.iter().all(|process| is_stopped(*process)))
}

fn is_stopped(process: u32) -> bool {
    let status = fs::read_to_string(format!("/proc/{process}/stat")).unwrap_or_default();
    status.rsplit_once(") ").is_some_and(|(_, state)| state.starts_with(['T', 't']))
}
