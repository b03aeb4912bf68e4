//! Keeps the right file systems guarded while mounts come and go.

use std::{collections::HashSet, fs::File, os::fd::AsFd, path::Path};

use nix::poll::{PollFd, PollFlags, poll};

use super::{
    Guard,
    mounts::{FileSystem, Sweep},
    process::Process,
    version::Version,
};
use crate::{Result, base::error::AtPath};

/// No event tells of a mount in another namespace.
const SWEEP_INTERVAL_MS: u16 = 1_000;

impl Guard {
    /// Guards what the plan names, as it is mounted now.
    pub(super) fn sweep(&self) -> Sweep {
        let mut sweep = Sweep::default();
        // A mark that came after the guard had let go would leave opens waiting.
        let is_ending = self.is_ending.lock();
        if *is_ending {
            return sweep;
        }
        match &self.plan.mounts {
            None => {
                sweep.guard_all_of(Process::this(), &self.listener);
                sweep.guard_other_namespaces(&self.listener);
            }
            Some(points) => {
                for point in points {
                    let guard = |found: FileSystem| found.guard(&self.listener).map(|()| found.device());
                    match FileSystem::at_root(point.as_ref()).and_then(guard) {
                        Ok(device) => _ = sweep.devices.insert(device),
                        Err(error) => sweep.problems.push(error.within("a file system is not guarded")),
                    }
                }
            }
        }
        self.devices.lock().clone_from(&sweep.devices);
        sweep
    }

    /// Runs for as long as the process does.
    pub(super) fn follow_mounts(&self) -> Result<()> {
        let path = Process::this().path("mountinfo");
        let table = File::open(&path).storing(&path)?;
        let root = Version::at(Path::new("/")).ok().map(|root| root.file.device);
        let (mut has_changed, mut told) = (true, HashSet::new());
        loop {
            if has_changed || self.plan.mounts.is_none() {
                let problems = HashSet::from_iter(self.sweep().problems.iter().map(ToString::to_string));
                problems.difference(&told).for_each(|problem| tracing::warn!("{problem}"));
                told = problems;
            }
            self.judge.own_files.notice_upgrades();
            has_changed =
                poll(&mut [PollFd::new(table.as_fd(), PollFlags::POLLPRI)], SWEEP_INTERVAL_MS) != Ok(0);
            if has_changed {
                // Another disk image can show the same numbers and times for other bytes.
                self.judge.digests.forget_all_but(root);
            }
        }
    }
}
