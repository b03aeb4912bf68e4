//! Liveness, readiness and metrics.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Json, Router,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use lazaret_format::History;

use super::{
    App, State,
    auth::{AUDIT, Caller},
};
use crate::{Ledger, View, log::Log};

/// Readiness fails below this, so that a filling disk is noticed while there is still room.
const DISK_FREE_BYTES_MIN: u64 = 64 << 20;

/// How the node is doing.
pub(crate) struct Health {
    pub size: u64,
    pub head_age: Option<Duration>,
    /// The names of the witnesses that cosigned that head.
    pub cosigners: Vec<String>,
    pub unrecorded_refusals: u64,
    pub disk_free_bytes: Option<u64>,
    /// Why it is not ready: a fixed word, and the cause for those who may read it.
    pub problems: Vec<(&'static str, String)>,
}

fn head_age(ledger: &Ledger, view: &View) -> Option<Duration> {
    view.attested().map(|(_, attestation)| attestation.age(ledger.clock().now(), Instant::now()))
}

fn problem_of(ledger: &Ledger) -> Option<(&'static str, String)> {
    let view = match ledger.view() {
        Ok(view) => view,
        Err(error) => return Some(("damaged", error.to_string())),
    };
    let bound_ms = view.governance().policy().strictest_freshness_ms();
    let is_fresh = head_age(ledger, &view)
        .is_some_and(|age| age <= Duration::from_millis(if bound_ms == 0 { 1_000 } else { bound_ms }));
    let stale =
        (!is_fresh).then(|| ("stale-head", format!("the ledger {} has no fresh head", view.ledger())));
    ledger.write_failure().map(|error| ("cannot-write", error.to_string())).or(stale)
}

impl App {
    pub fn health(&self) -> Health {
        let (ledger, view) = (self.ledger(), self.ledger().view().ok());
        let links = self.node.follower.iter().chain(&self.node.consulted);
        let disk_free_bytes = nix::sys::statvfs::statvfs(ledger.folder().path())
            .ok()
            .map(|disk| disk.blocks_available() * disk.fragment_size());
        let mut problems: Vec<_> = self.node.ledgers().filter_map(problem_of).collect();
        problems.extend(
            links
                .clone()
                .filter_map(|link| link.misconduct())
                .map(|error| ("source-refused", error.to_string())),
        );
        problems.extend(
            links.filter_map(|link| link.unreadable()).map(|error| ("newer-release", error.to_string())),
        );
        problems.extend(
            disk_free_bytes
                .filter(|free| *free < DISK_FREE_BYTES_MIN)
                .map(|free| ("disk-nearly-full", format!("only {free} bytes are free"))),
        );
        problems.extend(self.intake.problem(ledger));
        for (word, cause) in self.faults.list() {
            if problems.iter().all(|(listed, _)| *listed != word) {
                problems.push((word, cause));
            }
        }
        let cosigners = view.as_ref().and_then(|view| view.attested()).map(|(view, _)| {
            let witnesses = &view.governance().policy().witnesses;
            view.head()
                .cosignatures
                .iter()
                .filter_map(|cosignature| Some(witnesses.by_key(&cosignature.key)?.name.clone()))
                .collect()
        });
        Health {
            size: view.as_ref().map_or(0, |view| view.size()),
            head_age: view.as_ref().and_then(|view| head_age(ledger, view)),
            cosigners: cosigners.unwrap_or_default(),
            unrecorded_refusals: self.node.ledgers().map(Ledger::unrecorded_refusals).sum(),
            disk_free_bytes,
            problems,
        }
    }
}

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}

async fn ready(app: State) -> impl IntoResponse {
    let problems: Vec<_> = app.health().problems.into_iter().map(|(word, _)| word).collect();
    let status = if problems.is_empty() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, Json(serde_json::json!({ "ready": problems.is_empty(), "problems": problems })))
}

async fn metrics(app: State, _: Caller<AUDIT>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        app.metrics.render(&app.health()),
    )
}
