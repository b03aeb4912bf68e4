//! The routes of intake's two protocols. Each request is read whole, and answered away from the async threads.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{FromRequestParts, Path, Query, Request},
    http::{HeaderMap, StatusCode, request::Parts},
    response::{IntoResponse, Response},
    routing::{delete, get, patch, post},
};
use futures_util::future::BoxFuture;
use serde_json::Value;

use super::{Server, State};
use crate::{
    Result,
    intake::{
        WELL_KNOWN_PATH,
        arw::{ADMIT_PATH, MEMORY_PATH, routes as arw},
        call::{Call, Handler, Reply},
        failure::{Answer, Failure},
        stigmem::{
            self, admission, attestation, audit, garden_routes as gardens, held, moderation, query, recall,
        },
    },
    node::{Node, tokens::Holder},
    protocol::bodies::BODY_BYTES_MAX,
    web::{
        auth::{self, Denial},
        extract,
    },
};

/// How a protocol finds its token and words its errors.
#[derive(Clone, Copy)]
struct Protocol {
    identify: fn(&Node, &Parts) -> Result<Arc<Holder>, Denial>,
    word: fn(Failure) -> Reply,
}

const STIGMEM: Protocol = Protocol {
    identify: |node, parts| auth::identify(node, parts, auth::bearer(&parts.headers)),
    word: stigmem::word,
};

const ARW: Protocol = Protocol {
    identify: |node, parts| {
        let mut tokens = auth::presented(&parts.headers);
        auth::identify(node, parts, tokens.next()).or_else(|denial| {
            tokens.find_map(|token| auth::identify(node, parts, Some(token)).ok()).ok_or(denial)
        })
    },
    word: arw::word,
};

pub(super) fn routes() -> Router<Arc<Server>> {
    let on = |handler: Handler| serve(STIGMEM, handler);
    let stigmem = Router::new()
        .route(WELL_KNOWN_PATH, get(well_known))
        .route("/v1/gardens", get(on(gardens::list)).post(on(gardens::create)))
        .route("/v1/gardens/{garden}", get(on(gardens::show)).delete(on(gardens::delete)))
        .route("/v1/gardens/{garden}/members", get(on(gardens::members)).post(on(gardens::add_member)))
        .route(
            "/v1/gardens/{garden}/members/{*entity}",
            patch(on(gardens::change_member)).delete(on(gardens::remove_member)),
        )
        .route("/v1/gardens/{garden}/promote", post(on(moderation::promote_in_garden)))
        .route("/v1/gardens/{garden}/reject", post(on(moderation::reject_in_garden)))
        .route("/v1/quarantine", get(on(held::list)))
        .route("/v1/quarantine/{id}", get(on(held::show)))
        .route("/v1/quarantine/{id}/admit", post(on(moderation::admit)))
        .route("/v1/quarantine/{id}/reject", post(on(moderation::reject)))
        .route("/v1/facts", get(on(query::list)).post(on(admission::assert)))
        .route("/v1/facts/{id}", get(on(query::show)))
        .route("/v1/recall", post(on(recall::recall)))
        .route("/v1/auth/agent-keys", get(on(attestation::list)).post(on(attestation::register)))
        .route("/v1/auth/agent-keys/{id}", delete(on(attestation::revoke)))
        .route("/v1/admin/audit", get(on(audit::list)));
    let on = |handler: Handler| serve(ARW, handler);
    stigmem
        .route(MEMORY_PATH, get(on(arw::list_memory)).post(on(arw::queue_memory)))
        .route(ADMIT_PATH, post(on(arw::admit)))
        .route("/admin/world_diffs", get(on(arw::list_world_diffs)))
        .route("/admin/world_diffs/queue", post(on(arw::queue_world_diff)))
        .route("/admin/world_diffs/decision", post(on(arw::decide_world_diff)))
}

/// Makes a route of a blocking handler.
fn serve(
    protocol: Protocol,
    handler: Handler,
) -> impl Fn(State, Request) -> BoxFuture<'static, Reply> + Clone + Send + Sync + 'static {
    move |server: State, request| {
        Box::pin(
            async move { answer(&server, protocol, handler, request).await.unwrap_or_else(protocol.word) },
        )
    }
}

async fn well_known(server: State, headers: HeaderMap) -> Result<Json<Value>> {
    stigmem::well_known(&server.intake, &server.site.base_url(&headers)?).map(Json)
}

async fn answer(server: &Server, protocol: Protocol, handler: Handler, request: Request) -> Answer<Reply> {
    let call = read(&server.node, protocol, request).await?;
    // A client that wrote through another node expects to read that here. If the cluster does
    // not answer, the authorizer judges whether the old head will do.
    if server.node.peers().is_some() {
        server.node.ledger().renew().await.ok();
    }
    let intake = server.intake.clone();
    server.node.blocking(move |_| Ok(handler(&intake, &call))).await?
}

async fn read(node: &Node, protocol: Protocol, request: Request) -> Answer<Call> {
    let (mut parts, body) = request.into_parts();
    let holder = (protocol.identify)(node, &parts).map_err(|denial| match denial {
        Denial::LacksRole(_) => Failure::forbidden(
            "that token is only for installing packages; make another with `lazaret token new`",
        ),
        Denial::NoToken | Denial::BadToken => Failure::new(
            StatusCode::UNAUTHORIZED,
            "the bearer token is missing, unknown or revoked; make one with `lazaret token new`",
        ),
    })?;
    let path = Path::from_request_parts(&mut parts, &()).await;
    Ok(Call {
        holder,
        is_json: extract::is_json(&parts.headers),
        path: path.map_err(|rejection| Failure::malformed(rejection.body_text()))?.0,
        query: Query::try_from_uri(&parts.uri)
            .map_err(|rejection| Failure::malformed(rejection.body_text()))?
            .0,
        body: extract::read_body(body, BODY_BYTES_MAX).await?,
    })
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        let header = self.header.map(|header| [header]);
        match self.body {
            Some(body) => (self.status, header, Json(body)).into_response(),
            None => (self.status, header, ()).into_response(),
        }
    }
}
