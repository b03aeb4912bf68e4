//! Keeps the right file systems guarded while mounts come and go.

use std::{
    collections::HashSet,
    fs::File,
    os::fd::{AsFd, BorrowedFd},
};

use nix::poll::{PollFd, PollFlags, poll};

use super::{
    Guard,
    mounts::{FileSystem, Sweep, table_of},
    process::Process,
};
use crate::{Result, base::at_path::AtPath};

/// No event tells of a mount in another namespace.
const SWEEP_INTERVAL_MS: u16 = 1_000;
/// A sweep holds each file system for a moment, which would fail the next of several unmounts.
const PAUSE_AFTER_UNMOUNT_MS: u16 = 200;

/// What the last sweep found.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Post {
    /// Those of the guarded file systems.
    pub devices: HashSet<u64>,
    /// How many file systems should be guarded and are not.
    pub unguarded: u64,
}

impl Guard {
    /// Guards what the plan names, as it is mounted now. Looking up a path can hang, so no lock is held meanwhile.
    pub(super) fn sweep(&self) -> Sweep {
        let mark = |inside: BorrowedFd| {
            // A mark that came after the guard had let go would leave opens waiting.
            let is_ending = self.is_ending.lock();
            if *is_ending { Ok(()) } else { self.listener.guard(inside) }
        };
        let mut sweep =
            if self.plan.mounts.is_none() { Sweep::of_everything(&mark) } else { Sweep::default() };
        for point in self.plan.mounts.iter().flatten() {
            let guard = |found: FileSystem| found.guard(&mark).map(|()| found.device());
            match FileSystem::at_root(point.as_ref()).and_then(guard) {
                Ok(device) => _ = sweep.devices.insert(device),
                Err(error) => sweep.problems.push(error.within("a file system is not guarded")),
            }
        }
        let unguarded =
            HashSet::<String>::from_iter(sweep.problems.iter().map(ToString::to_string)).len() as u64;
        *self.post.lock() = Post { devices: sweep.devices.clone(), unguarded };
        sweep
    }

    /// Runs for as long as the process does.
    pub(super) fn follow_mounts(&self) -> Result<()> {
        let path = Process::this().path("mountinfo");
        let table = File::open(&path).storing(&path)?;
        let mounted = || Vec::from_iter(table_of(Process::this()).iter().map(|mount| mount.device));
        let mut before = mounted();
        let mut always_mounted = HashSet::from_iter(before.clone());
        let (mut has_changed, mut told) = (true, HashSet::new());
        loop {
            if has_changed || self.plan.mounts.is_none() {
                let problems = HashSet::from_iter(self.sweep().problems.iter().map(ToString::to_string));
                problems.difference(&told).for_each(|problem| tracing::warn!("{problem}"));
                told = problems;
            }
            self.judge.own_files.notice_upgrades();
            let wait = |patience_ms| {
                poll(&mut [PollFd::new(table.as_fd(), PollFlags::POLLPRI)], patience_ms) != Ok(0)
            };
            has_changed = wait(SWEEP_INTERVAL_MS);
            let mut is_settled = !has_changed;
            while !is_settled {
                let now = mounted();
                always_mounted.retain(|device| now.contains(device));
                // Another disk image can show the same numbers and times for other bytes.
                self.judge.digests.forget_all_but(&always_mounted);
                is_settled = now.len() >= before.len() || !wait(PAUSE_AFTER_UNMOUNT_MS);
                before = now;
            }
        }
    }
}
