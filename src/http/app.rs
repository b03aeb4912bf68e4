//! What a running server holds.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use axum::http::{HeaderMap, header, uri::Authority};
use lazaret_format::{Hash, History, Request};
use tokio::sync::watch;

use super::{
    background::Faults, config::Config, feed::Followers, metrics::Metrics, ration::Budget, reload::Reloadable,
};
use crate::{
    Authorizer, Error, ErrorKind, Ledger, Permit, Refusal, Result, View,
    catalogue::Catalogue,
    cluster::{Follower, Stop, etcd::Peers, witness::Witness},
    console::Console,
    guard::redact::Redactor,
    intake::Intake,
    log::Log,
    tokens::Tokens,
};

/// A head that a route hands out is signed afresh once it is this old.
const SERVED_HEAD_AGE_MS_MAX: u64 = 50;

/// An open ledger, and its place among other machines.
pub(crate) struct Node {
    pub ledger: Ledger,
    /// Set if the ledger is a copy that follows a source.
    pub follower: Option<Follower>,
    /// Other ledgers whose quarantines bind here too.
    pub consulted: Vec<Follower>,
    pub witness: Option<Witness>,
    /// The other nodes of a cluster.
    pub peers: Option<Arc<Peers>>,
}

impl Node {
    pub fn alone(ledger: Ledger) -> Self {
        Self { ledger, follower: None, consulted: Vec::new(), witness: None, peers: None }
    }

    /// Its own ledger, then those that it consults.
    pub fn ledgers(&self) -> impl Iterator<Item = &Ledger> {
        [&self.ledger].into_iter().chain(self.consulted.iter().map(Follower::ledger))
    }
}

pub(crate) struct App {
    pub node: Node,
    pub config: Reloadable<Config>,
    pub tokens: Tokens,
    pub redactor: Reloadable<Arc<Redactor>>,
    pub intake: Intake,
    pub catalogue: Catalogue,
    pub console: Console,
    pub metrics: Arc<Metrics>,
    pub faults: Faults,
    pub followers: Followers,
    pub budget: Budget,
    /// Whether the transparency log needs no token.
    pub is_public: bool,
    /// Whether clients reach it over TLS.
    pub is_tls: bool,
    /// The view that witnesses are being asked to cosign.
    pub candidate: ArcSwapOption<View>,
    /// Marked whenever a head is published, and on stopping.
    pub changed: watch::Sender<()>,
    pub stop: Stop,
    pub authorizer: Authorizer,
}

impl App {
    pub fn new(
        node: Node,
        config: Config,
        redactor: Arc<Redactor>,
        is_public: bool,
        is_tls: bool,
    ) -> Result<Arc<Self>> {
        let (changed, metrics) = (watch::Sender::new(()), Arc::new(Metrics::new()));
        let (notify, timed) = (changed.clone(), metrics.clone());
        node.ledger.watch(Box::new(move |_, took| {
            took.into_iter().for_each(|took| timed.commit_seconds.observe(took.as_secs_f64()));
            notify.send_replace(());
        }));
        Ok(Arc::new(Self {
            authorizer: node
                .ledgers()
                .skip(1)
                .cloned()
                .fold(Authorizer::new(node.ledger.clone()), Authorizer::also_consulting),
            tokens: Tokens::load(
                node.ledger.folder().clone(),
                node.peers.as_ref().map(|peers| peers.secret()),
            )?,
            intake: Intake::new(&config)?,
            catalogue: Catalogue::new(node.ledger.folder().path().into()),
            console: Console::default(),
            followers: Followers::default(),
            budget: Budget::default(),
            candidate: ArcSwapOption::empty(),
            stop: Stop::default(),
            node,
            config: Reloadable::new(config),
            redactor: Reloadable::new(redactor),
            faults: Faults::default(),
            metrics,
            is_public,
            is_tls,
            changed,
        }))
    }

    pub fn ledger(&self) -> &Ledger {
        &self.node.ledger
    }

    /// The address at which the caller reached this server.
    pub fn base_url(&self, headers: &HeaderMap) -> Result<String> {
        let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()?.parse::<Authority>().ok());
        let reached = host.map(|host| format!("{}://{host}", if self.is_tls { "https" } else { "http" }));
        let base = self
            .config
            .public_url
            .clone()
            .or(reached)
            .ok_or_else(|| Error::input("the request has no valid Host header"))?;
        Ok(base.trim_end_matches('/').into())
    }

    /// Decides, records any refusal, and counts the outcome.
    pub async fn authorize(&self, request: &Request, size_min: u64) -> Result<Permit, Refusal> {
        let decided = self.authorizer.authorize_async(request, size_min).await;
        self.metrics.count(&decided);
        decided
    }

    pub async fn authorize_all(&self, requests: &[Request], size_min: u64) -> Vec<Result<Permit, Refusal>> {
        let decisions = self.authorizer.authorize_all(requests, size_min).await;
        decisions.iter().for_each(|decided| self.metrics.count(decided));
        decisions
    }

    /// Runs work that may touch the disk, away from the async threads.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let app = self.clone();
        tokio::task::spawn_blocking(move || work(&app))
            .await
            .unwrap_or_else(|_| Err(Error::unavailable("the server failed while answering; see its log")))
    }

    /// Reads the newest state, away from the async threads.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnMut(&View) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.blocking(|app| app.ledger().read(read)).await
    }

    /// Reads under a head that an outsider would accept, dated as near to now as this node can manage.
    pub async fn read_attested<T: Send + 'static>(
        self: &Arc<Self>,
        mut read: impl FnMut(&View) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let view = self.ledger().view()?;
        let (now, signed) = (self.ledger().clock().now(), view.head().time);
        if view.governance().policy().witnesses.threshold > 0 {
            self.await_witnesses(view.size()).await;
        } else if self.node.peers.is_some()
            || now.since(signed).max(signed.since(now)) > SERVED_HEAD_AGE_MS_MAX
        {
            // If this fails the old head is served, and its date says so.
            if let Err(error) = self.ledger().renew().await {
                tracing::debug!("an older head is served: {error}");
            }
        }
        self.read(move |view| read(view.acceptable()?)).await
    }

    /// Gives the witnesses a moment to reach `size`, so that a caller sees its own write.
    async fn await_witnesses(&self, size: u64) {
        let mut changed = self.changed.subscribe();
        let is_reached = |(): &()| {
            self.ledger().view().is_ok_and(|view| view.acceptable().is_ok_and(|view| view.size() >= size))
        };
        tokio::time::timeout(std::time::Duration::from_secs(2), changed.wait_for(is_reached)).await.ok();
    }

    /// Stored content, fetched from another node of the cluster if this one lacks it. It blocks.
    pub fn content(&self, digest: &Hash) -> Result<Vec<u8>> {
        match (self.ledger().content().get(digest), &self.node.peers) {
            (Err(absent), Some(peers)) if absent.kind() == ErrorKind::NotFound => {
                peers.fetch_content(digest)?.ok_or(absent)
            }
            (found, _) => found,
        }
    }
}
