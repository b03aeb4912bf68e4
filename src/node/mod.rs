//! A running ledger: its followers and witnesses, the ledgers that it consults, its tokens, its catalogue and
//! its timed work. It knows nothing of the server that may stand in front of it.

pub(crate) mod catalogue;
pub(crate) mod erasure;
pub(crate) mod etcd;
mod feeding;
mod follower;
mod health;
mod metrics;
mod misconduct;
pub(crate) mod notify;
mod pace;
mod reading;
mod recording;
mod schedule;
mod tasks;
pub(crate) mod tokens;
pub(crate) mod upstream;
pub(crate) mod witness;

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use lazaret_format::Request;
use parking_lot::Mutex;
use tokio::sync::watch;

pub use follower::Follower;
pub(crate) use tasks::Task;

use crate::{
    Authorizer, Ledger, Permit, Refusal, Result, View,
    base::reloadable::Reloadable,
    env::Stop,
    ledger::{permits::Door, redaction::Redactor},
};
use catalogue::Catalogue;
use etcd::Peers;
use feeding::Followers;
use health::Problems;
use metrics::Metrics;
use tokens::Tokens;
use witness::Witness;

/// An open ledger, and its links to other machines.
pub(crate) struct Links {
    pub ledger: Ledger,
    /// Set if the ledger is a copy that follows a source.
    pub follower: Option<Follower>,
    /// Other ledgers whose quarantines bind here too.
    pub consulted: Vec<Follower>,
    pub witness: Option<Witness>,
    /// The other nodes of a cluster.
    pub peers: Option<Arc<Peers>>,
}

impl Links {
    pub fn alone(ledger: Ledger) -> Self {
        Self { ledger, follower: None, consulted: Vec::new(), witness: None, peers: None }
    }

    pub fn following(follower: Follower) -> Self {
        let ledger = follower.ledger().clone();
        Self { follower: Some(follower), ..Self::alone(ledger) }
    }

    /// Its own ledger, then those that it keeps copies of.
    fn ledgers(&self) -> impl Iterator<Item = &Ledger> {
        [&self.ledger].into_iter().chain(self.consulted.iter().map(Follower::ledger))
    }
}

pub(crate) struct Node {
    links: Links,
    authorizer: Authorizer,
    tokens: Tokens,
    redactor: Reloadable<Arc<Redactor>>,
    catalogue: Catalogue,
    metrics: Arc<Metrics>,
    problems: Problems,
    followers: Followers,
    deliveries: notify::Deliveries,
    /// What its recorded permits call it.
    point: Mutex<String>,
    /// Held while an erasure is asked for or carried out.
    erasing: Mutex<()>,
    /// The view that witnesses are being asked to cosign.
    candidate: ArcSwapOption<View>,
    /// Marked whenever a head is published, and on stopping.
    changed: watch::Sender<()>,
    stop: Stop,
}

impl Node {
    /// Nothing runs by itself until the node's [`tasks`](Self::tasks) are run.
    pub fn new(links: Links, redactor: Arc<Redactor>) -> Result<Arc<Self>> {
        let changed = watch::Sender::new(());
        let metrics = Arc::new(Metrics::new());
        links.ledger.watch(Box::new({
            let changed = changed.clone();
            let metrics = metrics.clone();
            move |_, took| {
                took.into_iter().for_each(|took| metrics.commit_seconds.observe(took.as_secs_f64()));
                changed.send_replace(());
            }
        }));
        let consulted = links.consulted.iter().map(|follower| follower.ledger().clone());
        let folder = links.ledger.folder();
        Ok(Arc::new(Self {
            authorizer: consulted
                .fold(Authorizer::new(links.ledger.clone()), Authorizer::also_consulting)
                .recording_via(None),
            tokens: Tokens::load(folder.clone(), links.peers.clone())?,
            catalogue: Catalogue::new(folder.path().into()),
            redactor: Reloadable::new(redactor),
            problems: Problems::default(),
            followers: Followers::default(),
            deliveries: Default::default(),
            point: Mutex::new("server".into()),
            erasing: Mutex::default(),
            candidate: ArcSwapOption::empty(),
            stop: Stop::default(),
            links,
            metrics,
            changed,
        }))
    }

    /// A node for a command that holds a folder itself, under the folder's own redaction rules.
    pub fn alone(ledger: Ledger) -> Result<Arc<Self>> {
        let redactor = Redactor::of_folder(ledger.folder())?;
        Self::new(Links::alone(ledger), redactor.into())
    }

    pub fn ledger(&self) -> &Ledger {
        &self.links.ledger
    }

    pub fn follower(&self) -> Option<&Follower> {
        self.links.follower.as_ref()
    }

    pub fn witness(&self) -> Option<&Witness> {
        self.links.witness.as_ref()
    }

    pub fn peers(&self) -> Option<&Peers> {
        self.links.peers.as_deref()
    }

    /// For previews. A decision goes through [`Self::authorize`], which counts it.
    pub fn authorizer(&self) -> &Authorizer {
        &self.authorizer
    }

    pub fn tokens(&self) -> &Tokens {
        &self.tokens
    }

    pub fn redactor(&self) -> &Arc<Redactor> {
        &self.redactor
    }

    /// The timed work then notes the new rules on the chain.
    pub fn set_redactor(&self, redactor: Arc<Redactor>) {
        self.redactor.replace(redactor);
    }

    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// Decides, records any refusal, and counts the outcome. A permit is recorded only if it came by a `door`.
    pub async fn authorize(
        &self,
        request: &Request,
        size_min: u64,
        door: Option<Door<'_>>,
    ) -> Result<Permit, Refusal> {
        let decided = self.authorizer.authorize_async(request, size_min).await;
        self.take_note(&decided, door);
        decided
    }

    pub async fn authorize_all(
        &self,
        requests: &[Request],
        size_min: u64,
        door: Option<Door<'_>>,
    ) -> Vec<Result<Permit, Refusal>> {
        let decisions = self.authorizer.authorize_all(requests, size_min).await;
        decisions.iter().for_each(|decided| self.take_note(decided, door));
        decisions
    }

    fn take_note(&self, decided: &Result<Permit, Refusal>, door: Option<Door>) {
        self.metrics.count(decided);
        if let (Ok(permit), Some(door)) = (decided, door) {
            self.ledger().note_permit(permit, &door);
        }
    }

    /// Wakes whenever a head is published, and when the node stops.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Ends the timed work, and every wait for a change.
    pub fn stop(&self) {
        self.stop.raise();
        self.changed.send_replace(());
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.is_raised()
    }
}
