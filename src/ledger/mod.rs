//! The embedded ledger: a journal that is durable, a sled log that is read, and one writer.

mod content;
mod disk;
mod export;
mod folder;
mod journal;
mod maintenance;
mod mirror;
mod pending;
mod rebuild;
pub(crate) mod record;
mod recovery;
pub(crate) mod sequencer;
mod shared;
pub(crate) mod spool;
mod staged;
mod store;
mod view;
mod writer;

use std::{
    path::Path,
    sync::{Arc, OnceLock, atomic::Ordering, mpsc},
    thread::JoinHandle,
    time::Duration,
};

use lazaret_format::{Body, Citation, Head, Missing, RefusalRecord, Statement};
use serde::{Deserialize, Serialize};

pub use content::ContentStore;
pub use disk::Disk;
pub use export::{ExportOptions, Exporter};
pub(crate) use folder::{Folder, Lock, SocketPath};
pub use pending::Pending;
pub(crate) use pending::Reply;
pub(crate) use rebuild::Supply;
pub(crate) use store::BLOCK_ENTRIES;
pub use view::View;

use crate::{Clock, Error, ErrorKind, Result};
use shared::Shared;
use writer::{Chore, Group, Outcomes, Write, Writer};

/// How soon sled gets a new entry.
const MIRROR_INTERVAL: Duration = Duration::from_millis(100);
/// Entries that opening may have to replay after a kill.
const INDEX_LAG_MAX: u64 = 32_768;
/// A file of this name marks a folder whose entries are ordered by a cluster.
pub(crate) const CLUSTER_MARK: &str = "cluster";

/// What a ledger takes from its surroundings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    pub clock: Clock,
    #[doc(hidden)]
    pub disk: Arc<dyn Disk>,
}

impl Default for Options {
    fn default() -> Self {
        Self { clock: Clock::default(), disk: Arc::new(disk::RealDisk) }
    }
}

/// Where a node's entries come from.
pub(crate) enum Role {
    /// It alone orders them.
    Writer,
    /// It copies them from another node, and signs nothing.
    Follower,
    /// It writes them in an order shared with other nodes.
    Replica(Box<dyn sequencer::Sequencer>),
}

/// The acknowledgement of a durable entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    #[serde(flatten)]
    pub entry: Citation,
    /// Whether the statement had been recorded before.
    #[serde(rename = "repeat")]
    pub is_repeat: bool,
    /// For a release attempt, what it lacked; empty if it succeeded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing: Option<Vec<Missing>>,
}

/// Asks a follower's source for its newest head.
pub(crate) type Refresher = Box<dyn Fn(Reply<()>) + Send + Sync>;

enum Renewal {
    Sign,
    AskCluster,
    AskSource(OnceLock<Refresher>),
}

/// An open ledger. Clones share it; dropping the last one finishes pending work and frees the folder.
#[derive(Clone)]
pub struct Ledger(Arc<Handle>);

struct Handle {
    shared: Arc<Shared>,
    renewal: Renewal,
    writer: Option<JoinHandle<()>>,
    mirror: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    _lock: Lock,
}

impl Ledger {
    /// Opens the ledger in `folder`, waiting for any other process that has it open.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(folder, Options::default())
    }

    pub fn open_with(folder: impl AsRef<Path>, options: Options) -> Result<Self> {
        let folder = Folder::new(folder.as_ref());
        folder.require_ledger()?;
        Self::open_locked(folder.lock()?, options, Role::Writer)
    }

    pub(crate) fn open_locked(lock: Lock, options: Options, role: Role) -> Result<Self> {
        let folder = lock.folder().clone();
        // A cluster's node must not write or vouch alone, or it would fork the ledger.
        let role = if matches!(role, Role::Writer) && folder.join(CLUSTER_MARK).exists() {
            Role::Follower
        } else {
            role
        };
        let (renewal, keys) = match role {
            Role::Writer => (Renewal::Sign, folder.node_keys()),
            Role::Replica(_) => (Renewal::AskCluster, folder.node_keys()),
            Role::Follower => (Renewal::AskSource(OnceLock::new()), Vec::new()),
        };
        let opened = recovery::open(&folder, &options)?;
        let shared = Arc::new(Shared::new(folder, options, keys, &opened)?);
        let writer = Writer::new(shared.clone(), role, opened.journal, &opened.head)?;
        let writer = spawn("writer", &shared, |shared| {
            // Whatever stops the writer, nobody may wait on it or be permitted by its last view.
            if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| writer.run())).is_err() {
                shared.current.store(Arc::new(Err(Error::unavailable(
                    "the ledger's writer has failed; restart the process",
                ))));
            }
            shared.queue.abandon();
        })?;
        let (stop, stopped) = mpsc::channel();
        let mirror = spawn("mirror", &shared, move |shared| mirror_until(shared, &stopped))?;
        Ok(Self(Arc::new(Handle {
            shared,
            renewal,
            writer: Some(writer),
            mirror: Some((stop, mirror)),
            _lock: lock,
        })))
    }

    /// The newest durable state.
    pub fn view(&self) -> Result<Arc<View>> {
        self.0.shared.view()
    }

    /// The newest state, without touching its reference count.
    pub(crate) fn current(&self) -> arc_swap::Guard<Arc<Result<Arc<View>>>> {
        self.0.shared.current.load()
    }

    /// Reads from the newest state. Damage met on the way is repaired, and the read runs again.
    pub fn read<T>(&self, mut read: impl FnMut(&View) -> Result<T>) -> Result<T> {
        let view = self.view()?;
        match read(&view) {
            Err(damage) if damage.kind() == ErrorKind::Damaged => {
                self.heal(view, damage).wait().and_then(|()| read(&*self.view()?))
            }
            done => done,
        }
    }

    /// Records all of the statements, in order, or none of them.
    pub fn submit(&self, statements: Vec<Statement>) -> Pending<Vec<Receipt>> {
        self.write(vec![Group::Signed(statements)], only_outcome)
    }

    /// Records batches of refusals that were decided elsewhere, each by itself.
    pub(crate) fn deliver(&self, batches: Vec<lazaret_format::Refusals>) -> Pending<Vec<Result<Receipt>>> {
        self.write(
            batches.into_iter().map(|batch| Group::Vouched(vec![Body::Refused(batch)])).collect(),
            each_outcome,
        )
    }

    /// Records each statement that the rules accept, whatever becomes of the others.
    pub fn submit_each(&self, statements: Vec<Statement>) -> Pending<Vec<Result<Receipt>>> {
        let groups = statements.into_iter().map(|statement| Group::Signed(vec![statement])).collect();
        self.write(groups, each_outcome)
    }

    /// Whether the rules would accept the statements just now. Nothing is recorded.
    pub(crate) fn rehearse(&self, statements: Vec<Statement>) -> Result<()> {
        let statements = Statement::authenticate(statements)
            .into_iter()
            .collect::<Option<Vec<_>>>()
            .ok_or_else(Error::bad_signature)?;
        self.read(|view| {
            let mut staged = staged::Staged::on(view.chain.clone(), view.store.clone());
            let time = self.clock().now().max(view.chain.last().time());
            // What follows a successful attempt is the node's to sign, so the rehearsal ends there.
            for statement in &statements {
                match staged.append(statement.clone(), time, time) {
                    Ok(_) if staged.chain().owed().is_some() => break,
                    Ok(_) | Err(lazaret_format::Rejection::Duplicate(_)) => {}
                    Err(rejection) => return Err(rejection.into()),
                }
            }
            Ok(())
        })
    }

    /// Signs all of the bodies with the node's key and records them, or none of them.
    pub(crate) fn vouch(&self, bodies: Vec<Body>) -> Pending<Vec<Receipt>> {
        self.write(vec![Group::Vouched(bodies)], only_outcome)
    }

    fn write<T: Send + 'static>(&self, groups: Vec<Group>, shape: fn(Outcomes) -> Result<T>) -> Pending<T> {
        let (reply, pending) = Pending::new();
        let reply = Box::new(move |outcomes: Result<Outcomes>| reply.send(outcomes.and_then(shape)));
        self.0.shared.queue.add(|work| work.writes.push_back(Write { groups, reply }));
        pending
    }

    /// Resolves to the entry's index, or to `None` if the refusal will be recorded later.
    pub(crate) fn record_refusal(&self, refusal: RefusalRecord) -> Pending<Option<u64>> {
        let (reply, pending) = Pending::new();
        if self.0.shared.queue.add_refusal((refusal, reply)) {
            return pending;
        }
        self.0.shared.overflowed.fetch_add(1, Ordering::Relaxed);
        Pending::ready(Ok(None))
    }

    fn chore(&self, chore: Chore) -> Pending<()> {
        let (reply, pending) = Pending::new();
        self.0.shared.queue.add(|work| work.chores.push((chore, reply)));
        pending
    }

    /// Gets a head as of now: by signing one, or by asking the cluster or the source.
    pub fn renew(&self) -> Pending<()> {
        match &self.0.renewal {
            Renewal::Sign => Pending::ready(self.0.shared.renew(self.clock().now())),
            Renewal::AskCluster => self.chore(Chore::Renew),
            Renewal::AskSource(refresher) => {
                let (reply, pending) = Pending::new();
                match refresher.get() {
                    Some(refresher) => refresher(reply),
                    None => reply.send(Err(Error::unavailable("this folder belongs to a cluster or a follower, whose server is not running; start it"))),
                }
                pending
            }
        }
    }

    pub(crate) fn heal(&self, view: Arc<View>, damage: Error) -> Pending<()> {
        self.chore(Chore::Heal { view, damage })
    }

    /// Verifies and takes entries that another node committed, up to `head`.
    pub(crate) fn ingest(&self, first: u64, entries: Vec<record::EntryBytes>, head: Head) -> Pending<()> {
        self.chore(Chore::Ingest { first, entries, head: Box::new(head) })
    }

    /// Like [`ingest`](Self::ingest), for more entries than memory should hold.
    pub(crate) fn restock(
        &self,
        supply: impl FnOnce() -> Result<Supply<'static>> + Send + 'static,
    ) -> Pending<()> {
        self.chore(Chore::Restock(Box::new(supply)))
    }

    /// Takes a head of `view`'s state that carries cosignatures, or is newer.
    pub(crate) fn attest(&self, view: &View, head: Head) -> Result<()> {
        self.0.shared.attest(view, head)
    }

    pub(crate) fn set_refresher(&self, refresher: Refresher) {
        if let Renewal::AskSource(slot) = &self.0.renewal {
            slot.set(refresher).ok();
        }
    }

    /// Whether its entries come from another node, and it signs none.
    pub(crate) fn is_follower(&self) -> bool {
        matches!(self.0.renewal, Renewal::AskSource(_))
    }

    /// Calls `watcher` with each new view. It must return at once.
    pub(crate) fn watch(&self, watcher: shared::Watcher) {
        self.0.shared.watchers.write().push(watcher);
    }

    pub(crate) fn spool(&self) -> parking_lot::MutexGuard<'_, spool::Spool> {
        self.0.shared.spool.lock()
    }

    /// Refusals that were answered and are not yet on the chain.
    pub fn unrecorded_refusals(&self) -> u64 {
        self.0.shared.unrecorded_refusals()
    }

    /// Why the ledger cannot be written just now, if it cannot.
    pub fn write_failure(&self) -> Option<Error> {
        self.0.shared.write_failure.lock().clone()
    }

    pub fn content(&self) -> ContentStore {
        ContentStore::of(self.folder())
    }

    pub(crate) fn folder(&self) -> &Folder {
        &self.0.shared.folder
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.0.shared.options.clock
    }

    /// The chain up to `head`, which must be one of its heads.
    pub fn exporter(&self, head: Head) -> Result<Exporter> {
        self.read(|view| {
            if !view.extends(&head)? {
                return Err(Error::rejected(
                    "that head is not on this ledger's chain; check it with `lazaret verify --head`",
                ));
            }
            Ok(Exporter { journal: view.store.journal_path(), content: self.content(), head: head.clone() })
        })
    }
}

fn each_outcome(outcomes: Outcomes) -> Result<Vec<Result<Receipt>>> {
    Ok(outcomes.into_iter().map(|outcome| outcome.map(|mut receipts| receipts.remove(0))).collect())
}

fn only_outcome(outcomes: Outcomes) -> Result<Vec<Receipt>> {
    outcomes.into_iter().next().unwrap_or(Ok(Vec::new()))
}

fn spawn(
    name: &str,
    shared: &Arc<Shared>,
    work: impl FnOnce(&Shared) + Send + 'static,
) -> Result<JoinHandle<()>> {
    let shared = shared.clone();
    std::thread::Builder::new()
        .name(name.into())
        .spawn(move || work(&shared))
        .map_err(|error| Error::unavailable(format!("cannot start a thread: {error}")))
}

/// Keeps sled close behind the journal, and level with it once `stopped`.
fn mirror_until(shared: &Shared, stopped: &mpsc::Receiver<()>) {
    let mut has_warned = false;
    loop {
        let is_last = stopped.recv_timeout(MIRROR_INTERVAL) != Err(mpsc::RecvTimeoutError::Timeout);
        let Ok(view) = shared.view() else { return };
        let mirrored =
            view.store.catch_up(&view.chain, Some(&view.committed), if is_last { 0 } else { INDEX_LAG_MAX });
        match &mirrored {
            Err(damage) if damage.kind() == ErrorKind::Damaged && !is_last && !has_warned => {
                shared.queue.add(|work| {
                    work.chores
                        .push((Chore::Heal { view: view.clone(), damage: damage.clone() }, Pending::new().0))
                });
            }
            Err(error) if !has_warned => {
                tracing::warn!("the sled log is behind the journal, which holds everything: {error}")
            }
            _ => {}
        }
        has_warned = mirrored.is_err();
        if is_last {
            return view.store.close();
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.shared.queue.add(|work| work.is_closing = true);
        self.writer.take().map(JoinHandle::join);
        if let Some((stop, mirror)) = self.mirror.take() {
            drop(stop);
            mirror.join().ok();
        }
    }
}
