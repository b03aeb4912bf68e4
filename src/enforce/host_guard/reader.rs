//! The one thread that reads the kernel's events. Every open on the host waits for it, the guard's own too,
//! so it opens no file and reads no disk.
//!
//! A thread that holds a lock which the reader takes must only change the data behind it. Nearly all else can wait
//! for an open: even a log line or a thread-local value waits for a library that a name service is loading.

use std::{
    collections::HashMap,
    mem::ManuallyDrop,
    os::fd::AsFd,
    sync::{Arc, Barrier, Weak},
    thread::JoinHandle,
    time::{Duration, Instant, SystemTime},
};

use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, poll},
    sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor},
};
use parking_lot::Mutex;

use super::{
    Guard,
    judge::Judge,
    kernel::{self, Listener, Writers},
    lanes::prepare_to_wait,
    open::Open,
    process::Process,
    standby::Standby,
    version::{FileId, Version},
};
use crate::Result;

const TICK: Duration = Duration::from_millis(50);
/// Deciding the opens in hand may take opens of the guard's own, so a guard that is to end reads on for this long.
const READING_ON: Duration = Duration::from_secs(1);
/// How long the opens in hand may take after that.
const DRAIN_PATIENCE: Duration = Duration::from_secs(2);
const KERNEL_PASSES_MAX: usize = 4_096;
/// A younger file is often removed again, which would cost every pass.
const PASSED_AGE_SECONDS_MIN: i64 = 2;

/// How the reader is to end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Drain {
    /// No more events will come, so those that are queued are answered too.
    Everything,
    /// The standby will read the rest.
    OnlyInHand,
}

pub(super) struct Reader {
    listener: Arc<Listener>,
    judge: Arc<Judge>,
    standby: Arc<Standby>,
    drain: Arc<Mutex<Option<Drain>>>,
    /// The kernel's pass hides a writer's open, and outlives a change of owner. These watches tell of both.
    /// Without them no file gets a pass.
    ///
    /// Closing it waits until every open of a watched file is answered, and the next guard first needs the ledger.
    inotify: ManuallyDrop<Option<Inotify>>,
    watched: HashMap<WatchDescriptor, FileId>,
    in_hand: Vec<Weak<Open>>,
}

impl Reader {
    pub fn new(
        listener: Arc<Listener>,
        judge: Arc<Judge>,
        standby: Arc<Standby>,
        drain: Arc<Mutex<Option<Drain>>>,
    ) -> Self {
        let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).inspect_err(|error| {
            tracing::warn!("starts are slower, since the kernel gives no inotify: {error}; check fs.inotify.max_user_instances");
        });
        Self {
            listener,
            judge,
            standby,
            drain,
            inotify: ManuallyDrop::new(inotify.ok()),
            watched: HashMap::new(),
            in_hand: Vec::new(),
        }
    }

    /// Returns once the thread needs nothing more of the loader. Until then no library may be loaded.
    pub fn start(mut self) -> Result<JoinHandle<Self>> {
        let ready = Arc::new(Barrier::new(2));
        let telling = ready.clone();
        let thread = Guard::spawn("reader", move || {
            prepare_to_wait();
            telling.wait();
            self.run();
            self
        })?;
        ready.wait();
        Ok(thread)
    }

    /// Reads until it is told to drain, and has done so.
    pub fn run(&mut self) {
        let (mut ticked, mut draining) = (Instant::now(), None::<(Drain, Instant)>);
        loop {
            let reads = draining
                .is_none_or(|(drain, since)| drain == Drain::Everything || since.elapsed() < READING_ON);
            let patience = if draining.is_some() { Duration::from_millis(1) } else { TICK };
            let (has_changes, has_events) = self.wait(reads, patience);
            if has_changes {
                self.notice_changes();
            }
            if has_events {
                self.read();
            }
            // More frequent signs of life could fill the line of a standby that is merely slow, which ends it.
            if ticked.elapsed() >= TICK {
                ticked = Instant::now();
                self.tick(ticked);
                draining = draining.or_else(|| self.drain.lock().map(|drain| (drain, ticked)));
            }
            let Some((drain, since)) = draining else { continue };
            self.in_hand.retain(|open| open.upgrade().is_some_and(|open| !open.is_answered()));
            let is_drained = self.in_hand.is_empty() && (drain == Drain::OnlyInHand || !self.has_events());
            if is_drained || since.elapsed() > READING_ON + DRAIN_PATIENCE {
                break;
            }
        }
        self.in_hand.iter().filter_map(Weak::upgrade).for_each(|open| open.refuse());
    }

    /// Whether a watched file has changed, and whether there are events.
    fn wait(&self, reads: bool, patience: Duration) -> (bool, bool) {
        let wanted = if reads { PollFlags::POLLIN } else { PollFlags::empty() };
        let changes = match &*self.inotify {
            Some(inotify) => PollFd::new(inotify.as_fd(), PollFlags::POLLIN),
            None => PollFd::new(self.listener.as_fd(), PollFlags::empty()),
        };
        let mut sources = [changes, PollFd::new(self.listener.as_fd(), wanted)];
        // It fails only for a signal, and the caller comes back at once.
        poll(&mut sources, patience.as_millis() as u16).ok();
        sources.map(|source| source.any() == Some(true)).into()
    }

    /// It waits a moment, since an open that has passed a mark may not be queued yet.
    fn has_events(&self) -> bool {
        self.wait(true, TICK).1
    }

    fn tick(&mut self, now: Instant) {
        self.judge.passes.revoke_if_spent();
        self.standby.show_life();
        self.in_hand.retain(|open| {
            let Some(open) = open.upgrade().filter(|open| !open.is_answered()) else { return false };
            if open.is_overdue(now) {
                self.judge.give_up(open);
            }
            true
        });
    }

    fn read(&mut self) {
        match self.listener.read() {
            Ok(events) => {
                let listener = self.listener.clone();
                events
                    .into_iter()
                    .filter_map(|event| Open::of(event, &listener))
                    .for_each(|open| self.receive(open));
            }
            Err(Errno::EINTR) => {}
            Err(Errno::EAGAIN) => self.judge.lanes.warn(
                "an open was given up by its process, or refused by the kernel because another process has a write lease on the file".into(),
            ),
            Err(error) => self.judge.lanes.warn(format!("the kernel refused an open that it could not hand to the guard: {error}")),
        }
    }

    fn receive(&mut self, open: Open) {
        let Ok(version) = Version::of(&open) else { return };
        if !version.is_regular() {
            return open.allow();
        }
        let writers = kernel::writers_of(open.as_fd());
        if writers != Writers::None {
            self.judge.notice_writer(&version, writers);
        }
        let cleared_in = self
            .judge
            .passes
            .in_force()
            .filter(|generation| self.judge.digests.is_cleared(&version, *generation));
        if let Some(generation) = cleared_in {
            open.allow();
            return self.leave_to_kernel(&open, version, generation);
        }
        if version.bytes == 0 || open.asker().is_thread_of(Process::this()) {
            return open.allow();
        }
        let open = Arc::new(open);
        self.in_hand.push(Arc::downgrade(&open));
        self.judge.take(open, version, writers);
    }

    /// If anything here fails, the kernel only goes on asking about the file.
    fn leave_to_kernel(&mut self, open: &Open, version: Version, generation: u64) {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as i64;
        if (now - version.changed.0).abs() < PASSED_AGE_SECONDS_MIN {
            return;
        }
        if !version.only_root_can_write() || self.inotify.is_none() {
            return;
        }
        if self.watched.len() >= KERNEL_PASSES_MAX {
            self.forget_watched();
        }
        // A write voids the pass, and opens then pin it. So it is dropped at the first, before the file can start.
        let changes = AddWatchFlags::IN_ATTRIB
            | AddWatchFlags::IN_MODIFY
            | AddWatchFlags::IN_CLOSE_WRITE
            | AddWatchFlags::IN_ONESHOT;
        let watch = |inotify: &Inotify| inotify.add_watch(&kernel::path_of(open.as_fd()), changes);
        let Some(Ok(watch)) = self.inotify.as_ref().map(watch) else { return };
        self.watched.insert(watch, version.file);
        let give = || {
            Version::of(open)
                .is_ok_and(|now| now == version)
                .then(|| self.judge.passes.give(open.as_fd(), generation))
        };
        kernel::while_unwritten(open.as_fd(), give).ok();
    }

    fn notice_changes(&mut self) {
        while let Some(Ok(changes)) = self.inotify.as_ref().map(Inotify::read_events) {
            let has_overflowed =
                changes.iter().any(|change| change.mask.contains(AddWatchFlags::IN_Q_OVERFLOW));
            let mut changed =
                Vec::from_iter(changes.iter().filter_map(|change| self.watched.remove(&change.wd)));
            changed.extend(self.watched.values().filter(|_| has_overflowed));
            if !changed.is_empty() {
                // Taking back one pass would need its file to be open.
                self.judge.passes.take_back();
                changed.iter().for_each(|file| self.judge.digests.forget(file));
            }
        }
    }

    fn forget_watched(&mut self) {
        self.judge.passes.take_back();
        self.notice_changes();
        for (watch, _) in self.watched.drain() {
            // A watch that has just fired is gone already.
            self.inotify.as_ref().map(|inotify| inotify.rm_watch(watch));
        }
    }
}
