//! An open ledger: its one writer, the views that readers take, and the authorizer that decides by them.

pub mod audit;
pub(crate) mod authorizer;
mod consulted;
mod export;
pub(crate) mod freshness;
pub(crate) mod heeding;
pub(crate) mod log;
mod maintenance;
mod mirroring;
mod pending;
pub(crate) mod permits;
pub mod policy_file;
mod proving;
pub(crate) mod redaction;
mod runner;
pub(crate) mod sequencer;
mod shared;
mod submission;
pub(crate) mod upgrading;
mod view;
mod writer;

use std::{
    path::Path,
    sync::{Arc, OnceLock},
};

use lazaret_format::Head;

pub use export::{ExportOptions, Exporter};
pub use pending::Pending;
pub(crate) use pending::Reply;
pub use submission::Receipt;
pub use view::View;
pub(crate) use writer::unless_held;

use crate::{
    Clock, ContentStore, Error, ErrorKind, Options, Result,
    base::at_path::AtPath,
    store::{CLUSTER_MARK, Folder, Lock, Supply, record, recovery, spool},
};
use runner::Runner;
use shared::Shared;
use writer::{Chore, Writer};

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

/// The fields are dropped in this order, so the folder stays locked until the work is finished.
struct Handle {
    runner: Runner,
    shared: Arc<Shared>,
    renewal: Renewal,
    copies: consulted::Copies,
    heeding: heeding::Heeding,
    permits: permits::Permits,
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
        let (heeding, permits) = (heeding::Heeding::of(&folder), permits::Permits::of(&folder));
        let shared = Arc::new(Shared::new(folder, options, keys, &opened)?);
        let writer = Writer::new(shared.clone(), role, opened.journal, &opened.head)?;
        let runner = Runner::start(&shared, writer)?;
        Ok(Self(Arc::new(Handle {
            runner,
            shared,
            renewal,
            copies: Default::default(),
            heeding,
            permits,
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
                self.repair(view, damage).wait().and_then(|()| read(&*self.view()?))
            }
            done => done,
        }
    }

    /// Makes one commit of what waits. It does nothing unless the ledger was opened to be stepped.
    #[cfg(test)]
    pub(crate) fn step(&self) {
        if let Some(stepped) = self.0.runner.stepped().and_then(|stepped| stepped.upgrade()) {
            stepped.step();
        }
    }

    /// An answer that this ledger's writer will give.
    fn pending<T>(&self) -> (Reply<T>, Pending<T>) {
        let (reply, pending) = Pending::new();
        (reply, pending.stepping(self.0.runner.stepped()))
    }

    fn chore(&self, chore: Chore) -> Pending<()> {
        let (reply, pending) = self.pending();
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
                    None => reply.send(Err(Error::unavailable("this is the copy of a follower, a cluster's node or a consulted ledger, and its server is not running; start it"))),
                }
                pending
            }
        }
    }

    pub(crate) fn repair(&self, view: Arc<View>, damage: Error) -> Pending<()> {
        self.chore(Chore::Repair { view, damage })
    }

    /// Verifies and takes entries that another node committed, up to `head`.
    pub(crate) fn ingest(&self, first: u64, entries: Vec<record::EntryBytes>, head: Head) -> Pending<()> {
        self.chore(Chore::Ingest { first, entries, head: Box::new(head) })
    }

    /// Like [`ingest`](Self::ingest), for more entries than memory should hold.
    pub(crate) fn append_supply(
        &self,
        supply: impl FnOnce() -> Result<Supply<'static>> + Send + 'static,
    ) -> Pending<()> {
        self.chore(Chore::AppendSupply(Box::new(supply)))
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

    /// Whether it alone orders the entries, so that none can be newer than its own.
    fn is_only_writer(&self) -> bool {
        matches!(self.0.renewal, Renewal::Sign)
    }

    /// Calls `watcher` with each new view. It must return at once.
    pub(crate) fn watch(&self, watcher: shared::Watcher) {
        self.0.shared.watchers.write().push(watcher);
    }

    /// Lets a cache of permissions be emptied before anybody can see what outdates it.
    pub(crate) fn set_change_hook(&self, hook: shared::ChangeHook) {
        *self.0.shared.change_hook.write() = Some(hook);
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
        ContentStore::on(self.folder(), self.options().disk.clone())
    }

    pub(crate) fn folder(&self) -> &Folder {
        &self.0.shared.folder
    }

    pub(crate) fn options(&self) -> &Options {
        &self.0.shared.options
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
