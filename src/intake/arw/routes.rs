//! ARW's six `/admin` routes.

use std::sync::Arc;

use axum::{
    Json, Router,
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde::de::DeserializeOwned;
use serde_json::json;

use super::{ADMIT_PATH, BEFORE_HEADER, DecisionBody, MEMORY_PATH, Selection, decision, listing};
use crate::{
    http::{
        App,
        auth::{self, Denial},
        extract,
    },
    intake::{
        call::{Call, Dialect, serve},
        failure::{Answer, Cause, Failure},
        item::ItemKind,
    },
    tokens::Holder,
};

pub(in crate::intake) fn routes() -> Router<Arc<App>> {
    let on = serve::<Arw>;
    Router::new()
        .route(MEMORY_PATH, get(on(list_memory)).post(on(queue_memory)))
        .route(ADMIT_PATH, post(on(admit)))
        .route("/admin/world_diffs", get(on(list_world_diffs)))
        .route("/admin/world_diffs/queue", post(on(queue_world_diff)))
        .route("/admin/world_diffs/decision", post(on(decide_world_diff)))
}

struct Arw;

impl Dialect for Arw {
    fn identify(app: &App, parts: &Parts) -> Result<Arc<Holder>, Denial> {
        let mut tokens = auth::presented(&parts.headers);
        auth::identify(app, parts, tokens.next())
            .or_else(|denial| tokens.find_map(|token| app.tokens.holder_of(token)).ok_or(denial))
    }

    fn word(failure: Failure) -> Response {
        let status =
            if failure.cause == Cause::TokenRole { StatusCode::UNAUTHORIZED } else { failure.status };
        let mut problem =
            json!({ "type": "about:blank", "title": status.canonical_reason(), "status": status.as_u16() });
        if failure.status != StatusCode::UNAUTHORIZED {
            problem["detail"] = failure.message.into();
        }
        (status, Json(problem)).into_response()
    }
}

fn body<T: DeserializeOwned>(call: &Call) -> Answer<T> {
    if extract::is_json(&call.headers) {
        call.body()
    } else {
        Err(Failure::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send the body with Content-Type: application/json",
        ))
    }
}

fn ok((): ()) -> Response {
    Json(json!({ "ok": true })).into_response()
}

fn list(app: &App, call: &Call, kind: ItemKind) -> Answer<Response> {
    let page = listing::list(app, &call.holder, kind, &Selection::of(call)?)?;
    let older = page.before.map(|before| [(BEFORE_HEADER, before.to_string())]);
    Ok((older, Json(page.entries)).into_response())
}

fn list_memory(app: &App, call: &Call) -> Answer<Response> {
    list(app, call, ItemKind::Memory)
}

fn queue_memory(app: &App, call: &Call) -> Answer<Response> {
    super::queue_memory(app, &call.holder, body(call)?).map(ok)
}

fn admit(app: &App, call: &Call) -> Answer<Response> {
    let answer = super::admit(app, &call.holder, &body(call)?)?;
    let status = if answer.get("missing").is_some() { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok((status, Json(answer)).into_response())
}

fn list_world_diffs(app: &App, call: &Call) -> Answer<Response> {
    list(app, call, ItemKind::WorldDiff)
}

fn queue_world_diff(app: &App, call: &Call) -> Answer<Response> {
    super::queue_world_diff(app, &call.holder, body(call)?).map(ok)
}

fn decide_world_diff(app: &App, call: &Call) -> Answer<Response> {
    let body: DecisionBody = body(call)?;
    let word = body.decision.as_deref().unwrap_or_default();
    match decision(ItemKind::WorldDiff, word, &body)?.make(app, &call.holder) {
        Ok(decided) if decided.missing.is_empty() => Ok(ok(())),
        Ok(decided) => {
            Ok((decided.http_status(), Json(json!({ "ok": true, "missing": decided.missing })))
                .into_response())
        }
        Err(failure) if failure.status == StatusCode::NOT_FOUND => Err(Failure::not_found("diff not found")),
        Err(failure) => Err(failure),
    }
}
