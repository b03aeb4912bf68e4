//! What ARW's six `/admin` routes answer.

use axum::http::StatusCode;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::{BEFORE_HEADER, DecisionBody, Selection, decision, listing};
use crate::intake::{
    Intake,
    call::{Call, Reply},
    failure::{Answer, Cause, Failure},
    item::ItemKind,
};

/// A failure as ARW words it.
pub(crate) fn word(failure: Failure) -> Reply {
    let status = if failure.cause == Cause::TokenRole { StatusCode::UNAUTHORIZED } else { failure.status };
    let mut problem =
        json!({ "type": "about:blank", "title": status.canonical_reason(), "status": status.as_u16() });
    if failure.status != StatusCode::UNAUTHORIZED {
        problem["detail"] = failure.message.into();
    }
    Reply::json(status, problem)
}

fn body<T: DeserializeOwned>(call: &Call) -> Answer<T> {
    if call.is_json {
        call.body()
    } else {
        Err(Failure::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send the body with Content-Type: application/json",
        ))
    }
}

fn ok((): ()) -> Reply {
    Reply::json(StatusCode::OK, json!({ "ok": true }))
}

fn list(intake: &Intake, call: &Call, kind: ItemKind) -> Answer<Reply> {
    let page = listing::list(intake, &call.holder, kind, &Selection::of(call)?)?;
    let header = page.before.map(|before| (BEFORE_HEADER, before.to_string()));
    Ok(Reply { header, ..Reply::json(StatusCode::OK, page.entries.into()) })
}

pub(crate) fn list_memory(intake: &Intake, call: &Call) -> Answer<Reply> {
    list(intake, call, ItemKind::Memory)
}

pub(crate) fn queue_memory(intake: &Intake, call: &Call) -> Answer<Reply> {
    super::queue_memory(intake, &call.holder, body(call)?).map(ok)
}

pub(crate) fn admit(intake: &Intake, call: &Call) -> Answer<Reply> {
    let answer = super::admit(intake, &call.holder, &body(call)?)?;
    let status = if answer.get("missing").is_some() { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok(Reply::json(status, answer))
}

pub(crate) fn list_world_diffs(intake: &Intake, call: &Call) -> Answer<Reply> {
    list(intake, call, ItemKind::WorldDiff)
}

pub(crate) fn queue_world_diff(intake: &Intake, call: &Call) -> Answer<Reply> {
    super::queue_world_diff(intake, &call.holder, body(call)?).map(ok)
}

pub(crate) fn decide_world_diff(intake: &Intake, call: &Call) -> Answer<Reply> {
    let body: DecisionBody = body(call)?;
    let word = body.decision.as_deref().unwrap_or_default();
    match decision(ItemKind::WorldDiff, word, &body)?.make(intake, &call.holder) {
        Ok(decided) if decided.missing.is_empty() => Ok(ok(())),
        Ok(decided) => {
            Ok(Reply::json(decided.http_status(), json!({ "ok": true, "missing": decided.missing })))
        }
        Err(failure) if failure.status == StatusCode::NOT_FOUND => Err(Failure::not_found("diff not found")),
        Err(failure) => Err(failure),
    }
}
