//! One process's open or start of a file, while it waits for the guard.

use std::{
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use nix::sys::fanotify::{FanotifyEvent, MaskFlags};
use parking_lot::Mutex;

use super::{
    kernel::{Listener, path_of},
    process::Process,
};

/// No open waits longer than this, unless a large file is being hashed for it.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

/// Only the first answer counts. Dropping it unanswered refuses, so no failure lets a file through or leaves it waiting.
pub(super) struct Open {
    listener: Arc<Listener>,
    event: FanotifyEvent,
    is_answered: AtomicBool,
    is_refusal_told: AtomicBool,
    deadline: Mutex<Option<Instant>>,
}

impl Open {
    /// `None` for an event that is about no file.
    pub fn of(event: FanotifyEvent, listener: &Arc<Listener>) -> Option<Self> {
        event.fd()?;
        let deadline = Mutex::new(Some(Instant::now() + PATIENCE));
        Some(Self {
            listener: listener.clone(),
            event,
            is_answered: false.into(),
            is_refusal_told: false.into(),
            deadline,
        })
    }

    /// A start is followed by an ordinary open of the same file.
    pub fn is_start(&self) -> bool {
        self.event.mask().contains(MaskFlags::FAN_OPEN_EXEC_PERM)
    }

    pub fn asker(&self) -> Process {
        Process(self.event.pid())
    }

    /// The path by which the asker reached the file; through an overlay, the path within its layer.
    pub fn path(&self) -> PathBuf {
        path_of(self.as_fd()).read_link().unwrap_or_default()
    }

    pub fn allow(&self) {
        self.answer(true);
    }

    pub fn refuse(&self) {
        self.answer(false);
    }

    fn answer(&self, is_allowed: bool) {
        if !self.is_answered.swap(true, Ordering::AcqRel) {
            // It fails only if the asker was killed meanwhile.
            self.listener.answer(self.as_fd().as_raw_fd(), is_allowed);
        }
    }

    pub fn is_answered(&self) -> bool {
        self.is_answered.load(Ordering::Acquire)
    }

    pub fn is_awaited(&self) -> bool {
        !self.is_answered() && !self.asker().has_ended()
    }

    /// `None` lets it wait for as long as it takes.
    pub fn wait_at_most(&self, patience: Option<Duration>) {
        *self.deadline.lock() = patience.map(|patience| Instant::now() + patience);
    }

    /// It is to be refused within `patience`, and the caller tells of that. Returns false if another caller was first.
    pub fn refuse_within(&self, patience: Duration) -> bool {
        let is_first = !self.is_refusal_told.swap(true, Ordering::AcqRel);
        if is_first {
            self.wait_at_most(Some(patience));
        }
        is_first
    }

    pub fn is_overdue(&self, now: Instant) -> bool {
        self.deadline.lock().is_some_and(|deadline| deadline < now)
    }
}

impl AsFd for Open {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.fd().expect("an event without a file makes no `Open`")
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.refuse();
    }
}
