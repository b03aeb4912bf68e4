//! The history, unproven, for commands on the folder's own socket. It is no part of the API.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::FromRequestParts,
    http::request::Parts,
    routing::{get, post},
};
use lazaret_format::{Body, History, Key, Subject, export::head_json, internal::proposing_event};

use super::lookup::About;
use crate::{
    Error, Result, View,
    http::{Server, State, no_such_route},
    inspect::Resolution,
    ledger::log::Log,
    protocol::bodies::{EventOrder, LineageOrder, Outline, Resolved, check_batch},
    store::record,
    web::{
        auth::ViaSocket,
        extract::{JsonBody, Query},
    },
};

/// An answer ends once it is this large, and the command asks for the rest.
const PAGE_BYTES_MAX: usize = 4 << 20;

pub(super) fn routes() -> Router<Arc<Server>> {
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

async fn outline(server: State, _: Owner) -> Result<Json<Outline>> {
    server
        .node
        .read(|view| {
            Ok(Json(Outline { ledger: view.ledger(), size: view.size(), governing: governing(view)? }))
        })
        .await
}

fn governing(view: &View) -> Result<Vec<u64>> {
    let mut indexes = Vec::new();
    for term in view.governance().terms() {
        let enactment = view.event(term.index)?;
        if let Body::Enacted { proposal, .. } = enactment.body() {
            let proposed = proposing_event(view, &enactment)?
                .map(|event| event.index())
                .or(view.governance().index_of(proposal));
            indexes.push(
                proposed.ok_or_else(|| Error::damaged(format!("entry {} enacts no proposal", term.index)))?,
            );
        }
        indexes.push(term.index);
        indexes.extend(view.governance().upgraded_at().filter(|index| *index == term.index + 1));
    }
    indexes.extend(view.governance().sweeps().iter().map(|(enacted, _)| enacted.index));
    indexes.sort_unstable();
    Ok(indexes)
}

async fn lineages(
    server: State,
    _: Owner,
    JsonBody(order): JsonBody<LineageOrder>,
) -> Result<Json<Vec<Vec<u64>>>> {
    check_batch(&order.keys)?;
    server
        .node
        .read(move |view| {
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
async fn events(server: State, _: Owner, JsonBody(order): JsonBody<EventOrder>) -> Result<Vec<u8>> {
    check_batch(&order.indexes)?;
    server
        .node
        .read(move |view| {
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
async fn resolve(server: State, _: Owner, Query(about): Query<About>) -> Result<Json<Resolved>> {
    let subject: Subject = about.subject.parse()?;
    let binding = server.node.authorizer().fresh_views().await?;
    let now = server.node.ledger().clock().now();
    server
        .node
        .read_attested(move |view| {
            let resolution = Resolution::of(view, &subject, now)?.also_held_in(&binding, now)?;
            Ok(Json(Resolved { resolution, head: head_json(view.head()) }))
        })
        .await
}
