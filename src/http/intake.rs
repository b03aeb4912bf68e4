//! The routes of intake's two protocols. Each request is read whole, and answered away from the async threads.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{FromRequestParts, Path, Query, Request},
    http::{HeaderMap, StatusCode, request::Parts},
    response::{IntoResponse, Response},
    routing::{MethodFilter, get, on},
};
use serde_json::Value;

use super::{Server, State};
use crate::{
    Result,
    intake::{
        WELL_KNOWN_PATH, arw,
        call::{Call, Handler, Reply, Route},
        failure::{Answer, Failure},
        stigmem,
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
    routes: &'static [Route],
    identify: fn(&Node, &Parts) -> Result<Arc<Holder>, Denial>,
    word: fn(Failure) -> Reply,
}

const STIGMEM: Protocol = Protocol {
    routes: stigmem::ROUTES,
    identify: |node, parts| auth::identify(node, parts, auth::bearer(&parts.headers)),
    word: stigmem::word,
};

const ARW: Protocol = Protocol {
    routes: arw::ROUTES,
    identify: |node, parts| {
        let mut tokens = auth::presented(&parts.headers);
        auth::identify(node, parts, tokens.next())
            .or_else(|denial| tokens.find_map(|token| node.tokens().holder_of(token)).ok_or(denial))
    },
    word: arw::word,
};

pub(super) fn routes() -> Router<Arc<Server>> {
    let mut router = Router::new().route(WELL_KNOWN_PATH, get(well_known));
    for protocol in [STIGMEM, ARW] {
        for (method, path, handler) in protocol.routes.iter().cloned() {
            let method = MethodFilter::try_from(method).expect("the routes use standard methods");
            let serve = async move |server: State, request: Request| {
                answer(&server, protocol, handler, request).await.unwrap_or_else(protocol.word)
            };
            router = router.route(path, on(method, serve));
        }
    }
    router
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
    let holder = (protocol.identify)(node, &parts).map_err(|_| {
        Failure::new(
            StatusCode::UNAUTHORIZED,
            "the bearer token is missing, unknown or revoked; make one with `lazaret token new`",
        )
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
