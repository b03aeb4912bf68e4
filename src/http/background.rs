//! What a server does unasked: it keeps its head fresh, its cache warm, and lifts what is due.

use std::{
    sync::Arc,
    thread::Scope,
    time::{Duration, Instant},
};

use lazaret_format::History;

use super::App;
use crate::{Result, cluster::cosigning::Gatherer, due::Schedule};

const CHORE_INTERVAL: Duration = Duration::from_millis(200);
const RENEWAL_INTERVAL_MIN: Duration = Duration::from_millis(20);
const RENEWAL_INTERVAL_MAX: Duration = Duration::from_millis(500);
/// A cluster's node learns of the others' entries when it renews.
const CLUSTER_RENEWAL_INTERVAL_MAX: Duration = Duration::from_millis(50);

pub(super) fn start<'scope>(scope: &'scope Scope<'scope, '_>, app: &'scope Arc<App>) {
    scope.spawn(|| repeat(app, CHORE_INTERVAL, || app.tokens.reload()));
    scope.spawn(|| {
        for ledger in app.node.ledgers() {
            match ledger.read(|view| view.warm(|| app.stop.is_raised())) {
                Ok(()) => tracing::info!("every lineage is replayed and cached"),
                Err(error) => tracing::error!("{error}"),
            }
        }
        let (mut schedule, mut are_rules_recorded) = (Schedule::default(), false);
        repeat(app, CHORE_INTERVAL, || {
            // A cluster's node cannot record anything with content until a second node is up.
            if !are_rules_recorded {
                app.redactor.adopt(app.ledger())?;
                are_rules_recorded = true;
            }
            if app.ledger().is_follower() {
                Ok(())
            } else {
                schedule.lift_due(app.ledger(), || app.stop.is_raised())
            }
        });
    });
    scope.spawn(|| crate::intake::run_background(app));
    scope.spawn(|| crate::guard::run_background(app));
    scope.spawn(|| {
        repeat(app, CHORE_INTERVAL, || {
            app.ledger().read(|view| app.catalogue.follow(view, || app.stop.is_raised()))
        })
    });
    if !app.ledger().is_follower() {
        scope.spawn(|| keep_head_fresh(app));
    }
    if let Some(peers) = &app.node.peers {
        scope.spawn(|| repeat(app, Duration::from_secs(1), || peers.tend(app.ledger())));
    }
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

fn keep_head_fresh(app: &App) {
    let (ledger, mut gatherer) = (app.ledger(), Gatherer::default());
    let (mut renewed, mut offered_size, mut outcome) = (None::<Instant>, 0, Ok(()));
    repeat(app, Duration::from_millis(5), || {
        let view = ledger.view()?;
        let policy = view.governance().policy();
        let interval_max =
            if app.node.peers.is_some() { CLUSTER_RENEWAL_INTERVAL_MAX } else { RENEWAL_INTERVAL_MAX };
        let interval = Duration::from_millis(policy.strictest_freshness_ms() / 5)
            .clamp(RENEWAL_INTERVAL_MIN, interval_max);
        let awaits_witnesses = policy.witnesses.threshold > 0 && view.size() != offered_size;
        if awaits_witnesses || renewed.is_none_or(|renewed| renewed.elapsed() >= interval) {
            (renewed, offered_size) = (Some(Instant::now()), view.size());
            outcome = ledger.renew().wait().and_then(|()| ledger.view()).and_then(|view| {
                if view.governance().policy().witnesses.list.is_empty() {
                    return Ok(());
                }
                app.candidate.store(Some(view.clone()));
                app.changed.send_replace(());
                gatherer.gather(ledger, &view)
            });
        }
        outcome.clone()
    });
}
