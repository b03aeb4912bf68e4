//! Liveness, readiness and metrics.

use std::sync::Arc;

use axum::{
    Json, Router,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};

use super::{Server, State};
use crate::web::auth::{AUDIT, Caller};

pub(super) fn routes() -> Router<Arc<Server>> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}

async fn ready(server: State) -> impl IntoResponse {
    let problems: Vec<_> = server.node.health().problems.into_iter().map(|(word, _)| word).collect();
    let status = if problems.is_empty() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, Json(serde_json::json!({ "ready": problems.is_empty(), "problems": problems })))
}

async fn metrics(server: State, _: Caller<AUDIT>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        server.node.metrics().render(&server.node.health(), &server.node.receivers()),
    )
}
