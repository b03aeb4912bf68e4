//! The host guard: the kernel asks it before any process starts or opens a file, and it asks the authorizer.
//!
//! `reader` takes the kernel's events and answers those about cleared files. `judge` decides the rest, in `lanes`.
//! `passes` says when a cleared file needs no new decision, and `standby` carries the guard over a crash.

mod actors;
mod control;
mod coverage;
mod digests;
mod duties;
mod everyone;
mod in_use;
mod judge;
mod kernel;
mod known;
mod lanes;
mod last_head;
mod lockout;
mod mounts;
mod open;
mod outbox;
mod own_files;
mod passes;
mod process;
mod reader;
mod refused;
mod remounts;
mod standby;
mod version;

use std::{
    ffi::OsString,
    net::Shutdown,
    os::unix::net::UnixStream,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, mpsc},
    thread::JoinHandle,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

pub(crate) use control::{Running, recent_refusals, subject_of_refused};
pub(crate) use coverage::{Coverage, ReadFolder};
pub(crate) use duties::OnDuty;
pub(crate) use judge::Settings;
pub(crate) use kernel::Listener;
pub(crate) use mounts::FileSystem;
pub(crate) use refused::Refused;
pub(crate) use standby::Heir;
pub(crate) use version::Version;

use crate::{Error, Result, base::shortage};
use judge::Judge;
use lanes::Lanes;
use process::Process;
use reader::{Drain, Reader};
use standby::Standby;

const THREAD_PAUSE: Duration = Duration::from_millis(50);

/// What a guard is to do. Its standby is handed the same.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub settings: Settings,
    /// The roots of the file systems; `None` for every local one.
    pub mounts: Option<Vec<OsString>>,
    pub is_audit: bool,
    /// The folder or the URL, by which a later guard knows this one for its predecessor.
    pub ledger: String,
    /// Whether a server holds that folder, so that the guard follows it.
    pub follows_server: bool,
}

impl Plan {
    pub fn guarded(&self) -> Vec<String> {
        match &self.mounts {
            Some(points) => points.iter().map(|point| point.to_string_lossy().into()).collect(),
            None => vec!["every local file system".into()],
        }
    }
}

/// Why a guard's process ends.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Ending {
    /// The host is to be unguarded.
    Stop,
    /// The standby is to go on.
    Restart,
    /// Another guard has taken its place.
    Replaced,
    Failed(Error),
}

pub(crate) struct Guard {
    plan: Plan,
    is_successor: bool,
    listener: Arc<Listener>,
    judge: Arc<Judge>,
    standby: Arc<Standby>,
    post: Mutex<remounts::Post>,
    is_ending: Mutex<bool>,
    endings: mpsc::Sender<Ending>,
    drain: Arc<Mutex<Option<Drain>>>,
    /// The lines to the guards that wait for this one's ledger.
    successors: Mutex<Vec<Arc<UnixStream>>>,
    /// The reader, and the keeper of the standby.
    threads: Mutex<Option<(JoinHandle<Reader>, JoinHandle<()>)>>,
}

impl Guard {
    /// Starts a thread without which the host would hang or be half guarded. If it panics, the standby takes over.
    pub fn spawn<T: Send + 'static>(
        name: &str,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<JoinHandle<T>> {
        let work = Arc::new(Mutex::new(Some(work)));
        let began = Instant::now();
        loop {
            let work = work.clone();
            let run = move || {
                let work = work.lock().take();
                work.and_then(|work| catch_unwind(AssertUnwindSafe(work)).ok())
                    .unwrap_or_else(|| std::process::abort())
            };
            // A successor that gave up would leave the host unguarded, and its predecessor's threads are still going.
            match std::thread::Builder::new().name(name.into()).spawn(run) {
                Err(_) if began.elapsed() < open::PATIENCE => std::thread::sleep(THREAD_PAUSE),
                started => return started.map_err(|error| shortage::of_threads(&error)),
            }
        }
    }

    /// Starts to answer the listener's events. They wait until the guard is [on duty](OnDuty).
    /// `heir` is set if this process was a standby. Requests to end are sent to `endings`.
    pub fn start(
        listener: Listener,
        plan: Plan,
        heir: Option<&Heir>,
        endings: mpsc::Sender<Ending>,
    ) -> Result<Arc<Self>> {
        lanes::prepare_to_wait();
        let questions = control::bind()?;
        let listener = Arc::new(listener);
        let (lanes, errands) = Lanes::new();
        let judge = Arc::new(Judge::new(plan.settings.clone(), &listener, lanes.clone())?);
        Self::spawn("errands", move || lanes.run_errands(&errands))?;
        if let Some(heir) = heir {
            listener.drop_passes().map_err(Error::unavailable)?;
            judge.set_predecessor(Some(heir.predecessor()));
            if let count @ 1.. = listener.refuse_abandoned() {
                tracing::warn!("refused {count} opens that the guard before this one had left unanswered");
            }
        }
        let (standby, drain) = (Arc::<Standby>::default(), Arc::default());
        let reader = Reader::new(listener.clone(), judge.clone(), standby.clone(), Arc::clone(&drain));
        let guard = Arc::new(Self {
            plan,
            is_successor: heir.is_some(),
            listener,
            judge,
            standby,
            post: Mutex::default(),
            is_ending: Mutex::new(false),
            endings,
            drain,
            successors: Mutex::default(),
            threads: Mutex::default(),
        });
        let (keeping, answering) = (guard.clone(), guard.clone());
        let reader = reader.start()?;
        let keeper = Self::spawn("standby", move || keeping.standby.keep(&keeping.listener, &keeping.plan))?;
        *guard.threads.lock() = Some((reader, keeper));
        Self::spawn("questions", move || answering.take_questions(&questions))?;
        Ok(guard)
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Has the kernel ask about the plan's file systems from now on.
    pub fn take_post(self: &Arc<Self>) -> Result<()> {
        let is_ready = self.standby.wait_until_ready();
        // A successor's file systems are guarded already, so it goes on whatever has failed.
        if !self.is_successor {
            is_ready?;
            let mut sweep = self.sweep();
            if self.plan.mounts.is_some() || sweep.devices.is_empty() {
                sweep.problems.pop().map_or(Ok(()), Err)?;
            }
        }
        if self.plan.mounts.is_some() && !kernel::sees_below_overlays() {
            tracing::warn!(
                "before Linux 6.5, a file that is used through an overlay passes unseen; name each overlay with --mount, or pass --all"
            );
        }
        let guard = self.clone();
        let follow = move || {
            guard
                .follow_mounts()
                .unwrap_or_else(|error| tracing::error!("later mounts are not guarded: {error}"))
        };
        Self::spawn("mounts", follow).map(drop)
    }

    /// Has an earlier guard end. This one must be at its post, so that there is no gap.
    pub fn relieve(&self, earlier: &Running) -> Result<()> {
        self.judge.set_predecessor(Some(Process(earlier.status.process)));
        let dropped = earlier.status.guarded.iter().filter(|point| !self.plan.guarded().contains(point));
        for point in dropped.filter(|_| self.plan.mounts.is_some()) {
            tracing::warn!("the guard before this one guarded {point}, and this one does not");
        }
        let left = earlier.leave();
        self.judge.set_predecessor(None);
        left
    }

    /// Returns once the guard whose standby this was has closed the ledger.
    pub fn see_off(&self, heir: Heir) {
        heir.see_off();
        self.judge.set_predecessor(None);
    }

    /// Refuses whatever needs the ledger, for this reason.
    pub fn lose_ledger(&self, cause: Error) {
        self.judge.passes.revoke_all();
        self.judge.sit(Err(cause));
    }

    pub fn ask_to_end(&self, ending: Ending) {
        // Nobody listens once the guard is ending.
        self.endings.send(ending).ok();
    }

    /// Whether a [restart](Ending::Restart) would leave no gap. It waits for a standby that is on its way.
    pub fn can_hand_over(&self) -> Result<()> {
        self.standby.wait_until_ready()
    }

    /// Tells the next guard that the ledger is closed. This process cannot end until that one answers the opens which
    /// began under this one's marks, so its end would come too late.
    pub fn yield_ledger(&self) {
        for line in self.successors.lock().drain(..) {
            // It fails only if that guard is gone.
            line.shutdown(Shutdown::Both).ok();
        }
    }

    /// Answers the opens in hand, and leaves later ones to the standby or to nobody.
    pub fn leave_post(&self, ending: &Ending) -> Result<()> {
        *self.is_ending.lock() = true;
        let Some((reader, keeper)) = self.threads.lock().take() else { return Ok(()) };
        let drain = |drain| *self.drain.lock() = Some(drain);
        let stop_guarding = || self.listener.stop_guarding().map_err(Error::unavailable);
        let left = if *ending == Ending::Restart {
            drain(Drain::OnlyInHand);
            let reader = reader.join();
            // With nobody to read events, this process could not even close its ledger, or end.
            self.standby.hand_over().map(|line| self.successors.lock().push(line)).or_else(|error| {
                stop_guarding()?;
                drain(Drain::Everything);
                reader.into_iter().for_each(|mut reader| reader.run());
                Err(error)
            })
        } else {
            stop_guarding().inspect(|()| {
                drain(Drain::Everything);
                reader.join().ok();
            })
        };
        self.standby.dismiss();
        // A thread of the guard's that panics ends the process, so no join fails.
        keeper.join().ok();
        left
    }
}
