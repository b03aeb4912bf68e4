//! Threads for whatever may wait. Each kind of wait has a lane of its own, so none holds up another.

use std::{
    collections::{HashMap, VecDeque},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, mpsc},
    time::Duration,
};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::version::FileId;

const IDLE_LIFE: Duration = Duration::from_secs(30);
/// A further job is dropped, which refuses its open.
const WAITING_JOBS_MAX: usize = 1_024;
const SHARED_WAITING_JOBS_MAX: usize = 16_384;
/// Each job holds a descriptor, so all the files' lanes together have limits too.
const FILE_JOBS_PER_USER_MAX: usize = 2_048;
const FILE_JOBS_MAX: usize = 8_192;
const ERRANDS_WAITING_MAX: usize = 1_024;
/// One user's further files share a lane.
const FILE_LANES_PER_USER_MAX: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Lane {
    /// Waits only for the disk, and reads little.
    Prompt,
    /// Waits for one file: for its hashing, if it is large, or for its writers to finish.
    File { user: Option<u32>, file: FileId },
    /// Waits for a name service, or for a newer head.
    Asking,
    /// Waits for refusals to be durable.
    Recording,
    /// Tells of opens that have waited too long.
    Overdue,
    /// Writes the list of known files.
    Known,
    /// Answers one user's questions.
    Control { user: u32 },
}

impl Lane {
    /// How many jobs may run at once, and how many more may wait.
    fn limits(self) -> (usize, usize) {
        match self {
            Self::Prompt | Self::Asking => (32, SHARED_WAITING_JOBS_MAX),
            Self::Recording | Self::Overdue | Self::Known => (1, SHARED_WAITING_JOBS_MAX),
            Self::File { .. } => (1, WAITING_JOBS_MAX),
            Self::Control { .. } => (2, 64),
        }
    }
}

/// A thread's first wait waits for any library that is being loaded, and that loading waits for the reader.
/// So a thread that reads events, hands them over, or sleeps on the reader's locks gets it over with at its start.
pub(super) fn prepare_to_wait() {
    Condvar::new().wait_for(&mut Mutex::new(()).lock(), Duration::from_nanos(1));
}

type Job = Box<dyn FnOnce() + Send>;

pub(super) struct Lanes {
    state: Mutex<State>,
    arrived: Condvar,
    errands: mpsc::SyncSender<Errand>,
}

/// Starting a thread, or a thread's first line of log, waits for any library that is being loaded. That loading
/// waits for the reader, so the reader leaves both to a thread of their own.
pub(super) enum Errand {
    StartThread,
    Warn(String),
}

#[derive(Default)]
struct State {
    /// For each lane in use, how many jobs are ready or running, and those that wait behind them.
    lanes: HashMap<Lane, (usize, VecDeque<Job>)>,
    ready: VecDeque<(Lane, Job)>,
    idle_threads: usize,
}

impl Lanes {
    /// Some thread must then [run its errands](Self::run_errands).
    pub fn new() -> (Arc<Self>, mpsc::Receiver<Errand>) {
        let (errands, received) = mpsc::sync_channel(ERRANDS_WAITING_MAX);
        (Arc::new(Self { state: Mutex::default(), arrived: Condvar::new(), errands }), received)
    }

    /// Never waits. Returns whether there was room.
    pub fn run(&self, lane: Lane, job: impl FnOnce() + Send + 'static) -> bool {
        let mut state = self.state.lock();
        let Some(lane) = state.within_share(lane) else { return false };
        let (width, waiting_max) = lane.limits();
        let (running, waiting) = state.lanes.entry(lane).or_default();
        if *running >= width {
            // A job with no room is dropped only after the lock, since it may hold the last of a ledger.
            let has_room = waiting.len() < waiting_max;
            if has_room {
                waiting.push_back(Box::new(job));
            }
            return has_room;
        }
        *running += 1;
        state.ready.push_back((lane, Box::new(job)));
        let has_thread = state.idle_threads >= state.ready.len();
        drop(state);
        if has_thread {
            self.arrived.notify_one();
        } else {
            // If the queue is full, any errand in it does as well.
            self.errands.try_send(Errand::StartThread).ok();
        }
        true
    }

    /// Never waits. In a flood of warnings, some are left out.
    pub fn warn(&self, text: String) {
        self.errands.try_send(Errand::Warn(text)).ok();
    }

    pub fn run_errands(self: &Arc<Self>, errands: &mpsc::Receiver<Errand>) {
        for errand in errands {
            if let Errand::Warn(text) = errand {
                tracing::warn!("{text}");
            }
            if self.state.lock().ready.is_empty() {
                continue;
            }
            let lanes = self.clone();
            if let Err(error) =
                std::thread::Builder::new().name("deciding".into()).spawn(move || lanes.work())
            {
                tracing::warn!("an open waits for a free thread, since no more can be started: {error}");
            }
        }
    }

    fn work(&self) {
        prepare_to_wait();
        let mut state = self.state.lock();
        loop {
            let Some((lane, job)) = state.ready.pop_front() else {
                state.idle_threads += 1;
                let waited = self.arrived.wait_for(&mut state, IDLE_LIFE);
                state.idle_threads -= 1;
                if waited.timed_out() && state.ready.is_empty() {
                    return;
                }
                continue;
            };
            MutexGuard::unlocked(&mut state, || {
                if catch_unwind(AssertUnwindSafe(job)).is_err() {
                    tracing::error!("the guard failed over one open, and refused it");
                }
            });
            state.finish(lane);
        }
    }
}

impl State {
    fn within_share(&self, lane: Lane) -> Option<Lane> {
        let Lane::File { user, .. } = lane else { return Some(lane) };
        let (mut lanes_of_user, mut jobs_of_user, mut jobs) = (0, 0, 0);
        for (other, (running, waiting)) in &self.lanes {
            let Lane::File { user: owner, .. } = other else { continue };
            jobs += running + waiting.len();
            if *owner == user {
                (lanes_of_user, jobs_of_user) = (lanes_of_user + 1, jobs_of_user + running + waiting.len());
            }
        }
        let has_own = self.lanes.contains_key(&lane) || lanes_of_user < FILE_LANES_PER_USER_MAX;
        let lane = if has_own { lane } else { Lane::File { user, file: FileId::default() } };
        (jobs_of_user < FILE_JOBS_PER_USER_MAX && jobs < FILE_JOBS_MAX).then_some(lane)
    }

    fn finish(&mut self, lane: Lane) {
        let Some((running, waiting)) = self.lanes.get_mut(&lane) else { return };
        match waiting.pop_front() {
            Some(next) => self.ready.push_front((lane, next)),
            None if *running > 1 => *running -= 1,
            None => drop(self.lanes.remove(&lane)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stuck_lane_holds_up_only_itself() {
        let (lanes, errands) = Lanes::new();
        let helping = lanes.clone();
        std::thread::spawn(move || helping.run_errands(&errands));
        let of_file = |inode| Lane::File { user: Some(7), file: FileId { device: 1, inode } };
        let (release, released) = mpsc::channel::<()>();
        let (done, finished) = mpsc::channel();
        let tell = |name: &'static str| {
            let done = done.clone();
            move || done.send(name).unwrap()
        };
        lanes.run(of_file(1), move || _ = released.recv());
        lanes.run(of_file(1), tell("behind"));
        lanes.run(of_file(2), || panic!("one job fails"));
        lanes.run(of_file(2), tell("beside"));
        assert_eq!(finished.recv(), Ok("beside"));
        drop(release);
        assert_eq!(finished.recv(), Ok("behind"));
    }
}
