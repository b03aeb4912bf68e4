//! What the writer and the readers of one open ledger share: above all, the published view.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
use lazaret_format::{Head, History, Policy, PublicKey, SigningKey, Timestamp};
use parking_lot::{Mutex, RwLock};

use super::{View, freshness::Attestation, writer::Queue};
use crate::{
    Error, Options, Result,
    env::clock::Moment,
    store::{Folder, entries::Store, lineages::Chain, recovery::Opened, spool::Spool},
};

/// How far a wall clock may drift ahead of the monotonic one before we take it to have jumped.
const DRIFT_MS_MAX: u64 = 60_000;

/// Told of each new view, on the thread that made it, with the time that its commit took.
pub(crate) type Watcher = Box<dyn Fn(&Arc<View>, Option<Duration>) + Send + Sync>;

/// Is handed the publishing of each view under which a request may be held that was not before. It must run that.
pub(crate) type ChangeHook = Box<dyn Fn(&dyn Fn()) + Send + Sync>;

pub(super) struct Shared {
    pub folder: Folder,
    pub options: Options,
    /// An error here is damage that could not be repaired yet.
    pub current: ArcSwap<Result<Arc<View>>>,
    publishing: Mutex<()>,
    started: Moment,
    /// The newest attestation. It outlives a withdrawn view, so that no repair makes an old head young.
    known: Mutex<Option<Attestation>>,
    pub keys: RwLock<Vec<SigningKey>>,
    pub queue: Queue,
    pub spool: Mutex<Spool>,
    /// Refusals that were answered while the writer's queue was full.
    pub overflowed: AtomicU64,
    /// Why the last commit failed, if it did.
    pub write_failure: Mutex<Option<Error>>,
    pub watchers: RwLock<Vec<Watcher>>,
    pub change_hook: RwLock<Option<ChangeHook>>,
}

impl Shared {
    pub fn new(folder: Folder, options: Options, keys: Vec<SigningKey>, opened: &Opened) -> Result<Self> {
        let shared = Self {
            current: ArcSwap::from_pointee(Err(Error::unavailable("the ledger is opening"))),
            publishing: Mutex::new(()),
            started: options.clock.moment(),
            known: Mutex::new(None),
            keys: RwLock::new(keys),
            queue: Queue::default(),
            spool: Mutex::new(Spool::open(folder.join("spool"), &options)?),
            overflowed: AtomicU64::new(0),
            write_failure: Mutex::new(None),
            watchers: RwLock::default(),
            change_hook: RwLock::default(),
            folder,
            options,
        };
        shared.publish_commit(opened.chain.clone(), opened.store.clone(), opened.head.clone(), None);
        Ok(shared)
    }

    pub fn view(&self) -> Result<Arc<View>> {
        (**self.current.load()).clone()
    }

    /// The node key that `policy` accepts.
    pub fn signer(&self, policy: &Policy) -> Result<SigningKey> {
        self.keys.read().iter().find(|key| policy.nodes.contains(&PublicKey::of(key))).cloned().ok_or_else(|| {
            Error::unavailable(format!(
                "{} holds no node key that the policy accepts, so nothing can be signed here; restore the key, or make one with `lazaret key node` and have the governors add it under [nodes]; sign that amendment with --out, and record it with one `lazaret submit`",
                self.folder.join("keys").display()
            ))
        })
    }

    pub fn sign_head(&self, chain: &Chain, time: Timestamp) -> Result<Head> {
        let policy = chain.governance().policy();
        Ok(Head::sign_in(
            chain.governance().format(),
            &self.signer(policy)?,
            &policy.origin,
            chain.position(),
            time,
        ))
    }

    pub fn publish_commit(&self, chain: Chain, store: Arc<Store>, head: Head, took: Option<Duration>) {
        let _publishing = self.publishing.lock();
        self.publish(View::of(chain, store, head), took);
    }

    /// A repair brings no news, so the stored head counts as no younger than the last one that was known.
    pub fn publish_repaired(&self, chain: Chain, store: Arc<Store>, head: Head) {
        let _publishing = self.publishing.lock();
        let view = self.with_attestation(View::of(chain, store, head), self.view().ok().as_ref());
        let now = self.options.clock.moment();
        let both = view.attestation.zip(*self.known.lock());
        let older = both.map(|(stored, known)| std::cmp::max_by_key(stored, known, |one| one.age(now)));
        self.announce(View { attestation: older, ..view }, None);
    }

    /// Withdraws the view. The lock keeps a renewal that is under way from putting it back.
    pub fn fail(&self, error: Error) {
        let _publishing = self.publishing.lock();
        self.replace(Err(error));
    }

    /// Adds the folder's node keys. One that cannot be read just now stays.
    pub fn add_new_keys(&self) {
        let found = self.folder.node_keys();
        let mut keys = self.keys.write();
        keys.retain(|key| !found.contains(key));
        keys.extend(found);
    }

    /// Signs a new head of the current state, dated `time`.
    pub fn renew(&self, time: Timestamp) -> Result<()> {
        let _publishing = self.publishing.lock();
        let view = self.view()?;
        let mut head = self.sign_head(&view.chain, time)?;
        // They sign the checkpoint, which has not changed, and carry their own dates.
        head.cosignatures.clone_from(&view.head.cosignatures);
        head.ml_dsa_cosignatures.clone_from(&view.head.ml_dsa_cosignatures);
        self.publish(View { head, ..(*view).clone() }, None);
        Ok(())
    }

    /// Takes a head of `view`'s state that was signed or cosigned elsewhere. `view` need not be the newest.
    pub fn attest(&self, view: &View, head: Head) -> Result<()> {
        view.chain.check_head(&head)?;
        let _publishing = self.publishing.lock();
        let current = self.view()?;
        if view.size() == current.size() {
            self.publish(View { head, ..(*current).clone() }, None);
        } else if current.attestation.is_none()
            && current.attested().is_none_or(|(witnessed, _)| witnessed.size() <= view.size())
        {
            let witnessed = self.with_attestation(
                View { head, store: current.store.clone(), ..view.clone() },
                Some(&current),
            );
            if witnessed.attestation.is_some() {
                *self.known.lock() = witnessed.attestation;
                self.announce(View { witnessed: Some(Arc::new(witnessed)), ..(*current).clone() }, None);
            }
        }
        Ok(())
    }

    fn publish(&self, view: View, took: Option<Duration>) {
        let view = self.with_attestation(view, self.view().ok().as_ref());
        if view.attestation.is_some() {
            *self.known.lock() = view.attestation;
        }
        self.announce(view, took);
    }

    fn announce(&self, view: View, took: Option<Duration>) {
        let view = Arc::new(view);
        self.replace(Ok(view.clone()));
        self.watchers.read().iter().for_each(|watcher| watcher(&view, took));
    }

    fn replace(&self, next: Result<Arc<View>>) {
        // Refusals and notes are in no lineage, so they leave this root as it is.
        let state = |view: &Result<Arc<View>>| view.as_ref().ok().map(|view| view.chain.last().state_root());
        let next = Arc::new(next);
        let store = || self.current.store(next.clone());
        match &*self.change_hook.read() {
            Some(hook) if state(&next) != state(&self.current.load()) => hook(&store),
            _ => store(),
        }
    }

    /// Works out from when the view's age runs.
    fn with_attestation(&self, view: View, previous: Option<&Arc<View>>) -> View {
        let policy = view.governance().policy();
        let received = view
            .head
            .attested_at(policy)
            .ok()
            // However young a read-only folder's head is, the ledger may have gone on elsewhere.
            .filter(|_| self.folder.refuse_copy().is_ok())
            .and_then(|time| Attestation::received(&view.head, time, self.options.clock.moment()));
        let Some(received) = received else {
            let witnessed = previous.and_then(|previous| {
                previous.witnessed.clone().or_else(|| previous.attestation.map(|_| previous.clone()))
            });
            let witnessed = witnessed.map(|old| {
                if Arc::ptr_eq(&old.store, &view.store) {
                    old
                } else {
                    Arc::new(View { store: view.store.clone(), ..(*old).clone() })
                }
            });
            return View { attestation: None, witnessed, ..view };
        };
        let is_ours = policy.witnesses.threshold == 0
            && self.keys.read().iter().any(|key| PublicKey::of(key) == view.head.node);
        // A head that is no later than the last one renews nothing, unless that one came while our clock was far ahead.
        let was_ahead = |known: &Attestation| {
            known.time
                > self
                    .started
                    .time
                    .plus(self.options.clock.since(self.started.instant).as_millis() as u64 + DRIFT_MS_MAX)
        };
        let kept = self.known.lock().filter(|known| {
            !is_ours && (received.time == known.time || (received.time < known.time && !was_ahead(known)))
        });
        View { attestation: Some(kept.unwrap_or(received)), witnessed: None, ..view }
    }

    pub fn unrecorded_refusals(&self) -> u64 {
        self.spool.lock().refusals() + self.overflowed.load(Ordering::Relaxed)
    }
}
