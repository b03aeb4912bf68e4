//! The route that Kubernetes' API server asks.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::Request,
    response::{IntoResponse, Response},
    routing::post,
};

use super::{Server, State};
use crate::{
    Error, ErrorKind,
    web::{
        auth::{Caller, DECIDE, forbidden},
        extract::{Segment, read_body},
    },
};

/// An update has two objects, and the API server takes up to 3 MiB of each.
const REVIEW_BYTES_MAX: usize = 8 << 20;

pub(super) fn routes() -> Router<Arc<Server>> {
    Router::new().route("/admission/{name}", post(review))
}

async fn review(server: State, Segment(name): Segment, request: Request) -> Result<Response, Response> {
    let (parts, body) = request.into_parts();
    let admission = server.config.admission.get(&name);
    if !admission.is_some_and(|admission| admission.anonymous) {
        let Caller(holder) =
            Caller::<DECIDE>::of(&server.node, &parts).map_err(IntoResponse::into_response)?;
        holder.check_speaks_for(None).map_err(|error| forbidden(error).into_response())?;
    }
    let unknown = "nothing of this name is configured; add [admission.NAME] to the server's configuration";
    let admission = admission.ok_or_else(|| Error::new(ErrorKind::NotFound, unknown).into_response())?;
    let body = read_body(body, REVIEW_BYTES_MAX).await.map_err(IntoResponse::into_response)?;
    let review = serde_json::from_slice(&body).map_err(|error| {
        Error::input(format!("the body is no AdmissionReview of admission.k8s.io/v1: {error}"))
            .into_response()
    })?;
    Ok(Json(admission.answer(&server.node, &name, review).await).into_response())
}
