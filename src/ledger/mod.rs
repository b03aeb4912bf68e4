//! The embedded ledger: a journal that is durable, a sled log that is read, and one writer.

mod consulted;
mod content;
mod disk;
mod export;
mod folder;
mod journal;
mod maintenance;
mod mirror;
mod mirroring;
mod pending;
mod proving;
mod rebuild;
pub(crate) mod record;
mod recovery;
pub(crate) mod sequencer;
mod shared;
pub(crate) mod spool;
mod staged;
mod store;
mod submission;
mod view;
mod writer;

use std::{
    path::Path,
    sync::{Arc, OnceLock, mpsc},
    thread::JoinHandle,
};

use lazaret_format::Head;

pub use content::ContentStore;
pub use disk::Disk;
pub use export::{ExportOptions, Exporter};
pub(crate) use folder::{Folder, Lock, SocketPath};
pub use pending::Pending;
pub(crate) use pending::Reply;
pub(crate) use rebuild::Supply;
pub(crate) use store::BLOCK_ENTRIES;
pub use submission::Receipt;
pub use view::View;
#[cfg(feature = "server")]
pub(crate) use writer::unless_held;

use crate::{Clock, Error, ErrorKind, Result, error::AtPath, shortage};
use shared::Shared;
use writer::{Chore, Writer};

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
    copies: consulted::Copies,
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
        let role = if matches!(role, Role::Writer)
            && folder.join(CLUSTER_MARK).try_exists().storing(folder.path())?
        {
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
                shared.fail(Error::unavailable("the ledger's writer has failed; restart the process"));
            }
            shared.queue.abandon();
        })?;
        let (stop, stopped) = mpsc::channel();
        let mirror = spawn("mirror", &shared, move |shared| mirroring::mirror_until(shared, &stopped))?;
        Ok(Self(Arc::new(Handle {
            shared,
            renewal,
            copies: Default::default(),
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

fn spawn(
    name: &str,
    shared: &Arc<Shared>,
    work: impl FnOnce(&Shared) + Send + 'static,
) -> Result<JoinHandle<()>> {
    let shared = shared.clone();
    std::thread::Builder::new()
        .name(name.into())
        .spawn(move || work(&shared))
        .map_err(|error| shortage::of_threads(&error))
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
