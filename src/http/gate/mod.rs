//! The gates' route. Only the status counts: 200 allows, anything else refuses.

pub(super) mod verdict;

use std::sync::Arc;

use axum::{
    Router,
    http::request::Parts,
    response::{IntoResponse, Response},
    routing::any,
};

use super::{Server, State};
use crate::{
    Error, Result,
    enforce::gate::only_header,
    ledger::permits::Door,
    node::tokens::Holder,
    web::auth::{self, DECIDE, Denial},
};

/// For a proxy that must leave `Authorization` to the client and the mirror.
const TOKEN_HEADER: &str = "x-lazaret-token";
/// No gate can have this name.
const REPEAT_REFUSAL: &str = ".refusal";

pub(super) fn routes() -> Router<Arc<Server>> {
    Router::new().route("/gate/{*rest}", any(check))
}

fn check_token(server: &Server, parts: &Parts) -> Result<Arc<Holder>, Denial> {
    // Another proxy may pass on a client's own header of this name, which must not displace its token.
    let holder = auth::identify(&server.node, parts, auth::bearer(&parts.headers)).or_else(|denial| {
        only_header(&parts.headers, TOKEN_HEADER)
            .ok()
            .and_then(|token| server.node.tokens().holder_of(token))
            .ok_or(denial)
    })?;
    auth::require(&holder, DECIDE).map(|()| holder)
}

async fn check(server: State, parts: Parts) -> Response {
    let holder = match check_token(&server, &parts) {
        Ok(holder) => holder,
        Err(denial) => return denial.into_response(),
    };
    // The raw path: Envoy appends the original target to it, dot segments and all.
    let path = parts.uri.path().strip_prefix("/gate/").unwrap_or_default();
    let (name, appended) = path.split_at(path.find('/').unwrap_or(path.len()));
    if name == REPEAT_REFUSAL {
        return verdict::repeat(&parts.headers);
    }
    let gate = server.config.gates.get(name).ok_or_else(|| {
        Error::input("no gate of this name is configured; add [gates.NAME] to the server's configuration")
    });
    let door = Door { name: Some(name), token: Some(&holder.name), ..Door::of("gate") };
    let request = gate.and_then(|gate| gate.request(&parts.headers, appended));
    match request.and_then(|request| request.map(|request| holder.bind(request)).transpose()) {
        Err(error) => verdict::refuse("unrecognised", &error.to_string()),
        Ok(None) => verdict::allow("it names no package"),
        Ok(Some(request)) => match server.node.authorize(&request, 0, Some(door)).await {
            Ok(_) => verdict::allow("no quarantine holds it"),
            Err(refusal) => verdict::refuse(
                refusal.reason.code(),
                &format!("{}: {}", request.subjects()[0], refusal.explanation()),
            ),
        },
    }
}
