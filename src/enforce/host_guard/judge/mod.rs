//! From an open to its answer: what it is asked about as, the file's digests, and the lanes in which it waits.

mod deciding;

use std::{
    os::fd::AsFd,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use lazaret_format::{Hash, Request, Subject};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{
    actors::Actors,
    coverage::{Ask, Coverage},
    digests::{Digests, Hashed},
    kernel::{Listener, Writers, writers_of},
    known::Known,
    lanes::{Lane, Lanes},
    open::{Open, PATIENCE},
    own_files::OwnFiles,
    passes::Passes,
    process::Process,
    refused::Recent,
    version::{FileId, Version},
};
use crate::{
    Error, Result,
    base::{at_path::AtPath, lately::Lately},
    client::marks::Marks,
    node::Node,
};

/// A larger file is hashed in a lane of its own.
const PROMPT_BYTES_MAX: u64 = 1 << 20;
/// A child that has yet to start its own program may still hold its parent's descriptor for writing.
const WRITER_PATIENCE: Duration = Duration::from_secs(1);
const HASHINGS_MAX: usize = 3;
const TELLING_PATIENCE: Duration = Duration::from_millis(500);
const UNCHECKED_FILES_KEPT: usize = 10_000;

/// What the operator chose about decisions.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub host: String,
    pub consumer: Option<String>,
    pub coverage: Coverage,
    /// The ledgers whose marks bind here.
    #[serde(default)]
    pub obeyed: Vec<Hash>,
}

impl Settings {
    pub(super) fn request(&self, action: &str, file: &Subject, actor: Option<String>) -> Result<Request> {
        Ok(Request::to(action, file.clone())
            .optional_actor(actor)
            .optional_consumer(self.consumer.clone())
            .build()?)
    }
}

/// An open ledger, and what is kept in its folder.
pub(super) struct Bench {
    pub node: Arc<Node>,
    pub known: Known,
    pub marks: Option<Marks>,
}

enum Standing {
    /// These wait for the ledger.
    Opening(Vec<Case>),
    Open(Arc<Bench>),
    Failed(Error),
}

/// An open, and what has been found out about it.
struct Case {
    open: Arc<Open>,
    version: Version,
    writers: Writers,
    path: PathBuf,
    asks: Vec<Ask>,
}

pub(super) struct Judge {
    pub settings: Settings,
    pub passes: Arc<Passes>,
    pub digests: Digests,
    pub own_files: OwnFiles,
    pub actors: Actors,
    pub recent: Recent,
    pub lanes: Arc<Lanes>,
    /// How many files have passed unchecked because of their size.
    pub unchecked: AtomicU64,
    /// How many opens were refused without a decision that could be recorded.
    pub undecided: AtomicU64,
    has_warned_of_leases: AtomicBool,
    unchecked_files: Mutex<Lately<FileId, ()>>,
    is_audit: bool,
    /// The guard that this one replaces, while it closes the ledger.
    predecessor: Mutex<Option<Process>>,
    standing: Mutex<Standing>,
}

impl Judge {
    pub fn new(settings: Settings, listener: &Arc<Listener>, lanes: Arc<Lanes>) -> Result<Self> {
        Ok(Self {
            settings,
            passes: Passes::new(listener.clone()).into(),
            digests: Digests::new(),
            own_files: OwnFiles::find()?,
            actors: Actors::default(),
            recent: Recent::default(),
            lanes,
            undecided: 0.into(),
            has_warned_of_leases: false.into(),
            unchecked: 0.into(),
            unchecked_files: Mutex::new(Lately::new(UNCHECKED_FILES_KEPT)),
            is_audit: listener.is_audit(),
            predecessor: Mutex::default(),
            standing: Mutex::new(Standing::Opening(Vec::new())),
        })
    }

    pub fn set_predecessor(&self, process: Option<Process>) {
        *self.predecessor.lock() = process;
    }

    /// Decides by `bench` from now on, or refuses for want of it.
    pub fn sit(self: &Arc<Self>, bench: Result<Arc<Bench>>) {
        let standing = bench.map_or_else(Standing::Failed, Standing::Open);
        let before = std::mem::replace(&mut *self.standing.lock(), standing);
        if let Standing::Opening(waiting) = before {
            waiting.into_iter().for_each(|case| self.in_lane(Lane::Prompt, case, Self::find_ledger));
        }
    }

    pub fn bench(&self) -> Result<Arc<Bench>> {
        match &*self.standing.lock() {
            Standing::Open(bench) => Ok(bench.clone()),
            Standing::Opening(_) => {
                Err(Error::unavailable("the guard is still opening its ledger; try again"))
            }
            Standing::Failed(error) => Err(error.clone()),
        }
    }

    /// Forgets what a writer may change. It never waits.
    pub fn notice_writer(&self, version: &Version, writers: Writers) {
        self.digests.forget(&version.file);
        if version.bytes == 0 {
            // A new file may have the number of one that is gone.
            self.unchecked_files.lock().remove(&version.file);
        }
        if writers == Writers::Unknown && !self.has_warned_of_leases.swap(true, Ordering::Relaxed) {
            self.lanes.warn(
                "files are hashed at every open where the kernel gives no leases; check fs.leases-enable"
                    .into(),
            );
        }
    }

    /// Refuses an open that has waited too long, and tells of it if there is time. It never waits.
    pub fn give_up(self: &Arc<Self>, open: Arc<Open>) {
        if !open.refuse_within(TELLING_PATIENCE) {
            return open.refuse();
        }
        let judge = self.clone();
        self.lanes.run(Lane::Overdue, move || {
            let Ok(version) = Version::of(&*open) else { return };
            let case = Case { path: open.path(), open, version, writers: Writers::Unknown, asks: Vec::new() };
            judge.refuse_undecided(
                &case,
                None,
                Error::unavailable("it took too long; check the guard's log, its disk and its source"),
            );
        });
    }

    /// Never waits.
    pub fn take(self: &Arc<Self>, open: Arc<Open>, version: Version, writers: Writers) {
        let case = Case { open, version, writers, path: PathBuf::new(), asks: Vec::new() };
        self.in_lane(Lane::Prompt, case, Self::sort);
    }

    fn in_lane(
        self: &Arc<Self>,
        lane: Lane,
        case: Case,
        step: impl FnOnce(&Arc<Self>, Case) + Send + 'static,
    ) {
        let judge = self.clone();
        let has_room = self.lanes.run(lane, move || {
            if !case.open.is_answered() {
                step(&judge, case);
            }
        });
        if !has_room {
            self.undecided.fetch_add(1, Ordering::Relaxed);
            self.lanes.warn("refused an open, since too many wait for the guard".into());
        }
    }

    /// Answers what needs no ledger.
    fn sort(self: &Arc<Self>, mut case: Case) {
        let open = case.open.clone();
        // A copy within an overlay reads one file during an open that writes another, so both signs are needed.
        let cannot_read = || case.writers == Writers::Some && open.asker().opens_only_to_write();
        if self.own_files.is_needed(&open, case.version.file) || cannot_read() {
            return open.allow();
        }
        case.path = open.path();
        match self
            .settings
            .coverage
            .asks(&*open, &case.version, &case.path, open.is_start())
            .storing(&case.path)
        {
            Ok(asks) if asks.is_empty() => self.pass_unchecked(&case),
            Ok(asks) => self.find_ledger(Case { asks, ..case }),
            Err(error) => self.refuse_undecided(&case, None, error),
        }
    }

    fn pass_unchecked(&self, case: &Case) {
        case.open.allow();
        if self.unchecked_files.lock().insert(case.version.file, ()) {
            self.unchecked.fetch_add(1, Ordering::Relaxed);
            tracing::warn!(
                "{} passes unchecked: it does not look like code, and its {} bytes are more than --hash-up-to; raise that, or name its folder with --read",
                case.path.display(),
                case.version.bytes
            );
        }
    }

    fn find_ledger(self: &Arc<Self>, case: Case) {
        if self.bench().is_err() {
            // Whoever holds the ledger must be able to finish with it, and `lazaret repair` to read it.
            let asker = case.open.asker();
            let is_predecessor = self.predecessor.lock().is_some_and(|other| asker.is_thread_of(other));
            let is_command = self.own_files.runs_in(asker) && case.asks.iter().all(|ask| !ask.is_certain);
            if self.is_audit || is_predecessor || is_command {
                return case.open.allow();
            }
            let failure = match &mut *self.standing.lock() {
                Standing::Opening(waiting) => {
                    waiting.retain(|case| !case.open.is_answered());
                    return waiting.push(case);
                }
                Standing::Failed(error) => Some(error.clone()),
                Standing::Open(_) => None,
            };
            if let Some(error) = failure {
                return self.refuse_undecided(&case, None, error);
            }
        }
        let is_large = case.version.bytes > PROMPT_BYTES_MAX && self.digests.subject(&case.version).is_none();
        if is_large || (case.open.is_start() && case.writers == Writers::Some) {
            case.open.wait_at_most(None);
            self.in_lane(
                Lane::File { user: case.open.asker().user(), file: case.version.file },
                case,
                Self::hash,
            );
        } else {
            self.hash(case);
        }
    }

    fn hash(self: &Arc<Self>, case: Case) {
        // It may have stood in line for long.
        if case.version.bytes > PROMPT_BYTES_MAX && !case.open.is_awaited() {
            return;
        }
        let hashed = self.steady_digests(&case);
        case.open.wait_at_most(Some(PATIENCE));
        match hashed {
            Ok(hashed) => self.decide_at_once(case, hashed),
            Err(error) => self.refuse_undecided(&case, None, error),
        }
    }

    /// A program must hold still while it is hashed. A log or a database need not.
    fn steady_digests(&self, Case { open, path, asks, .. }: &Case) -> Result<Hashed> {
        let began = Instant::now();
        for _ in 0..HASHINGS_MAX {
            while open.is_start()
                && writers_of(open.as_fd()) == Writers::Some
                && began.elapsed() < WRITER_PATIENCE
            {
                std::thread::sleep(Duration::from_millis(2));
            }
            let hashed = self.digests.hash(open.as_fd(), &|| open.is_awaited()).storing(path)?;
            let is_unsteady =
                (hashed.has_changed && asks[0].is_certain) || (hashed.had_writers && open.is_start());
            if !is_unsteady {
                return Ok(hashed);
            }
        }
        Err(Error::unavailable(
            "the file is open for writing, or keeps changing; try again once it is closed",
        ))
    }
}
