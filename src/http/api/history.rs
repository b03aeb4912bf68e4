//! The history, unproven, for commands on the folder's own socket. It is no part of the API.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::FromRequestParts,
    http::request::Parts,
    routing::{get, post},
};
use lazaret_format::{Body, History, Key, Subject, export::head_json};

use super::lookup::About;
use crate::{
    Error, Result, View, clock,
    http::{
        App, State,
        auth::ViaSocket,
        extract::{JsonBody, Query},
        no_such_route,
    },
    inspect::Resolution,
    ledger::record,
    log::Log,
    wire::{EventOrder, LineageOrder, Outline, Resolved, check_batch},
};

/// An answer ends once it is this large, and the command asks for the rest.
const PAGE_BYTES_MAX: usize = 4 << 20;

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/local/outline", post(outline))
        .route("/local/lineages", post(lineages))
        .route("/local/events", post(events))
        .route("/local/resolve", get(resolve))
}

/// A caller on the socket. To any other, these routes do not exist.
struct Owner;

impl<S: Sync> FromRequestParts<S> for Owner {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts.extensions.get::<ViaSocket>().map(|_| Self).ok_or_else(no_such_route)
    }
}

async fn outline(app: State, _: Owner) -> Result<Json<Outline>> {
    app.read(|view| {
        Ok(Json(Outline { ledger: view.ledger(), size: view.size(), governing: governing(view)? }))
    })
    .await
}

fn governing(view: &View) -> Result<Vec<u64>> {
    let mut indexes = Vec::new();
    for term in view.governance().terms() {
        if let Body::Enacted { proposal, .. } = view.event(term.index)?.body() {
            let proposed = view.governance().index_of(proposal);
            indexes.push(
                proposed.ok_or_else(|| Error::damaged(format!("entry {} enacts no proposal", term.index)))?,
            );
        }
        indexes.push(term.index);
    }
    Ok(indexes)
}

async fn lineages(
    app: State,
    _: Owner,
    JsonBody(order): JsonBody<LineageOrder>,
) -> Result<Json<Vec<Vec<u64>>>> {
    check_batch(&order.keys)?;
    app.read(move |view| {
        if view.size() < order.size {
            return Err(Error::unavailable(
                "the ledger was replaced while it was read; run the command again",
            ));
        }
        let indexes = |key: &Key| {
            let lineage = view.lineage(key)?;
            Ok(lineage
                .events()
                .iter()
                .map(|cited| cited.index)
                .take_while(|index| *index < order.size)
                .collect())
        };
        order.keys.iter().map(indexes).collect::<Result<_>>().map(Json)
    })
    .await
}

/// Each event is a big-endian 16-bit length and that many bytes.
async fn events(app: State, _: Owner, JsonBody(order): JsonBody<EventOrder>) -> Result<Vec<u8>> {
    check_batch(&order.indexes)?;
    app.read(move |view| {
        let mut page = Vec::new();
        for index in &order.indexes {
            record::pack(&mut page, [view.event(*index)?.to_bytes()]);
            if page.len() >= PAGE_BYTES_MAX {
                break;
            }
        }
        Ok(page)
    })
    .await
}

/// What `/api/v1/resolve` answers, without the bundle.
async fn resolve(app: State, _: Owner, Query(about): Query<About>) -> Result<Json<Resolved>> {
    let subject: Subject = about.subject.parse()?;
    let binding = app.authorizer.fresh_views().await?;
    app.read_attested(move |view| {
        let now = clock::now();
        let resolution = Resolution::of(view, &subject, now)?.also_held_in(&binding, now)?;
        Ok(Json(Resolved { resolution, head: head_json(view.head()) }))
    })
    .await
}
