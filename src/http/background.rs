//! What a server does unasked: it keeps its head fresh, its cache warm, and lifts what is due.

use std::{
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    thread::Scope,
    time::{Duration, Instant},
};

use lazaret_format::History;
use parking_lot::Mutex;

use super::App;
use crate::{Error, Result, cluster::cosigning::Gatherer, due::Schedule, shortage};

const CHORE_INTERVAL: Duration = Duration::from_millis(200);
const RENEWAL_INTERVAL_MIN: Duration = Duration::from_millis(20);
const RENEWAL_INTERVAL_MAX: Duration = Duration::from_millis(500);
/// A cluster's node learns of the others' entries when it renews.
const CLUSTER_RENEWAL_INTERVAL_MAX: Duration = Duration::from_millis(50);
const PEER_INTERVAL: Duration = Duration::from_secs(1);
const PRUNING_INTERVAL: Duration = Duration::from_secs(5);

/// Failures of background work that make the node unready, each under its word at `/readyz`.
#[derive(Default)]
pub(crate) struct Faults(Mutex<BTreeMap<&'static str, Error>>);

impl Faults {
    pub fn list(&self) -> Vec<(&'static str, String)> {
        self.0.lock().iter().map(|(word, error)| (*word, error.to_string())).collect()
    }

    /// Keeps `outcome`'s error under `word` until a later outcome has none, and passes it on.
    fn track(&self, word: &'static str, outcome: Result<()>) -> Result<()> {
        match &outcome {
            Ok(()) => self.0.lock().remove(word),
            Err(error) => self.0.lock().insert(word, error.clone()),
        };
        outcome
    }
}

pub(super) fn start<'scope>(scope: &'scope Scope<'scope, '_>, app: &'scope Arc<App>) -> Result<()> {
    let spawn = |name: &'static str, work: fn(&Arc<App>)| {
        let watched = move || {
            if catch_unwind(AssertUnwindSafe(|| work(app))).is_err() {
                let error = Error::unavailable(format!("the thread {name:?} has failed; restart the server"));
                tracing::error!("{error}");
                app.faults.0.lock().insert("thread-failed", error);
            }
        };
        let spawned = std::thread::Builder::new().name(name.into()).spawn_scoped(scope, watched);
        spawned.map(drop).map_err(|error| shortage::of_threads(&error))
    };
    spawn("tokens", |app| {
        repeat(app, CHORE_INTERVAL, || app.faults.track("tokens-unreadable", app.tokens.reload()));
    })?;
    spawn("schedule", |app| warm_then_lift(app))?;
    spawn("intake", crate::intake::run_background)?;
    spawn("guards", crate::guard::run_background)?;
    spawn("catalogue", |app| {
        repeat(app, CHORE_INTERVAL, || {
            app.ledger().read(|view| app.catalogue.follow(view, || app.stop.is_raised()))
        });
    })?;
    if !app.ledger().is_follower() {
        spawn("head", |app| keep_head_fresh(app))?;
    }
    if app.node.peers.is_some() {
        spawn("reporting", |app| {
            let Some(peers) = &app.node.peers else { return };
            repeat(app, PEER_INTERVAL, || app.faults.track("cannot-write", peers.report(app.ledger())));
        })?;
        spawn("pruning", |app| {
            let Some(peers) = &app.node.peers else { return };
            repeat(app, PRUNING_INTERVAL, || {
                let pruned = peers.prune(app.ledger());
                app.metrics.compaction_delay_seconds.set(peers.compaction_delay().as_secs() as i64);
                pruned
            });
        })?;
        spawn("content", |app| {
            let Some(peers) = &app.node.peers else { return };
            repeat(app, PEER_INTERVAL, || peers.copy_content(app.ledger()));
        })?;
    }
    Ok(())
}

/// Runs `chore` until the server stops, logging when it starts and stops failing.
pub(crate) fn repeat(app: &App, interval: Duration, mut chore: impl FnMut() -> Result<()>) {
    let mut failure = None;
    loop {
        let outcome = chore().err();
        match (&failure, &outcome) {
            (before, Some(error)) if before.as_ref() != Some(error) => tracing::error!("{error}"),
            (Some(error), None) => tracing::info!("recovered from: {error}"),
            _ => {}
        }
        failure = outcome;
        if app.stop.wait(interval) {
            return;
        }
    }
}

fn warm_then_lift(app: &App) {
    for ledger in app.node.ledgers() {
        match ledger.read(|view| view.warm(|| app.stop.is_raised())) {
            Ok(()) => tracing::info!("every lineage is replayed and cached"),
            Err(error) => tracing::error!("{error}"),
        }
    }
    let mut schedule = Schedule::default();
    let mut recorded_rules = None;
    repeat(app, CHORE_INTERVAL, || {
        // A cluster's node cannot record anything with content until a second node is up.
        let rules = Arc::clone(&app.redactor);
        if !recorded_rules.as_ref().is_some_and(|recorded| Arc::ptr_eq(recorded, &rules)) {
            rules.adopt(app.ledger())?;
            recorded_rules = Some(rules);
        }
        if app.ledger().is_follower() {
            Ok(())
        } else {
            schedule.lift_due(app.ledger(), || app.stop.is_raised())
        }
    });
}

fn keep_head_fresh(app: &App) {
    let ledger = app.ledger();
    let interval_max =
        if app.node.peers.is_some() { CLUSTER_RENEWAL_INTERVAL_MAX } else { RENEWAL_INTERVAL_MAX };
    let mut gatherer = Gatherer::default();
    let mut renewed_at = None::<Instant>;
    // Each outcome stands until the next try, so that a round that tries nothing is no recovery.
    let mut renewed = Ok(());
    let mut gathered = Ok(());
    repeat(app, Duration::from_millis(5), || {
        let view = ledger.view()?;
        let policy = view.governance().policy();
        let interval = Duration::from_millis(policy.strictest_freshness_ms() / 5)
            .clamp(RENEWAL_INTERVAL_MIN, interval_max);
        let needs_witnesses = gatherer.is_due(&view, ledger.clock().now());
        if (needs_witnesses && renewed.is_ok()) || renewed_at.is_none_or(|at| at.elapsed() >= interval) {
            renewed_at = Some(Instant::now());
            renewed = ledger.renew().wait();
            if needs_witnesses && renewed.is_ok() {
                let view = ledger.view()?;
                app.candidate.store(Some(view.clone()));
                app.changed.send_replace(());
                gathered = gatherer.gather(ledger, &view);
            }
        }
        if policy.witnesses.list.is_empty() {
            gathered = Ok(());
        }
        renewed.clone().and(gathered.clone())
    });
}
