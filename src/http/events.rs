//! Server-sent events. Each reader has its own cursor into the log, so a slow one holds up nobody.

use std::{convert::Infallible, ops::ControlFlow, sync::Arc, time::Duration};

use axum::{
    Router,
    http::{HeaderMap, request::Parts},
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
    routing::get,
};
use futures_util::{StreamExt, stream};
use lazaret_format::{Body, Entry, History, Kind};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Server, State};
use crate::{
    Result, View,
    inspect::{EventView, RefusalView},
    ledger::log::{Log, Order},
    node::tokens::Holder,
    web::{
        auth::{self, AUDIT, Denial},
        extract::Query,
    },
};

/// Entries read at a time for one reader.
const STEP_ENTRIES: u64 = 64;
const REPLAY_MAX: u64 = 1_000;

#[derive(Deserialize)]
struct Subscription {
    /// Comma-separated beginnings of the kinds wanted.
    prefix: Option<String>,
    /// Resume after this id, unless the `Last-Event-ID` header gives one.
    after: Option<u64>,
    /// Without an id to resume from, start with this many recent events.
    replay: Option<u64>,
}

pub(super) fn routes() -> Router<Arc<Server>> {
    Router::new().route("/events", get(subscribe))
}

#[derive(Clone)]
struct Reader {
    server: Arc<Server>,
    holder: Arc<Holder>,
    prefixes: Option<Arc<[String]>>,
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

fn reader_of(server: &Server, parts: &Parts) -> Result<Arc<Holder>, Denial> {
    let holder = auth::identify(&server.node, parts, auth::presented(&parts.headers).next())?;
    auth::require(&holder, AUDIT).map(|()| holder)
}

async fn subscribe(
    server: State,
    parts: Parts,
    subscription: Result<Query<Subscription>>,
) -> Result<Response> {
    let holder = match reader_of(&server, &parts) {
        Ok(holder) => holder,
        Err(denial) => return Ok(denial.into_response()),
    };
    let Query(Subscription { prefix, after, replay }) = subscription?;
    // A client that reconnects repeats its first address, and only the header says how far it has read.
    let after = header(&parts.headers, "last-event-id").and_then(|id| id.trim().parse().ok()).or(after);
    let prefixes = prefix.map(|list| {
        list.split(',')
            .map(str::trim)
            .filter(|prefix| !prefix.is_empty())
            .map(String::from)
            .collect::<Arc<[_]>>()
    });
    let reader = Reader {
        server: server.0.clone(),
        holder,
        prefixes: prefixes.filter(|prefixes| !prefixes.is_empty()),
    };
    let count = replay.filter(|_| after.is_none()).unwrap_or(0).min(REPLAY_MAX);
    let recent = reader.clone();
    let first = match after {
        Some(after) => after.saturating_add(1),
        None => server.node.read(move |view| recent.start_of_last(view, count)).await?,
    };

    let request_id =
        header(&parts.headers, "x-request-id").map_or_else(|| uuid::Uuid::new_v4().to_string(), String::from);
    let mode = match (after, count) {
        (Some(_), _) => "after",
        (None, 0) => "live",
        (None, _) => "recent",
    };
    let greeting = json!({
        "request_id": request_id, "resume_from": after.map(|after| after.to_string()), "replay": { "mode": mode, "count": count },
        "prefixes": reader.prefixes.as_deref(), "kernel_replay": true,
    });
    // It has no id, which would move a reconnecting client's position.
    let connection = uuid::Uuid::new_v4().to_string();
    let greeting = frame("service.connected", &connection, &crate::env::clock::now().to_string(), greeting);
    let steps = stream::unfold((reader, first), async |(reader, next)| {
        reader.step(next).await.map(|(events, next)| (stream::iter(events), (reader, next)))
    });
    let events = stream::iter([greeting]).chain(steps.flatten()).map(Ok::<_, Infallible>);
    let keep_alive = KeepAlive::new().interval(Duration::from_secs(10)).text("keep-alive");
    Ok(([("x-request-id", request_id)], Sse::new(events).keep_alive(keep_alive)).into_response())
}

/// CloudEvents consumers drop an event whose `id` they have seen, so no other event may have it.
fn frame(kind: &str, id: &str, time: &str, payload: Value) -> Event {
    let cloud_event = json!({ "specversion": "1.0", "type": kind, "source": "lazaret", "id": id, "time": time, "datacontenttype": "application/json" });
    Event::default()
        .event(kind)
        .data(json!({ "time": time, "kind": kind, "payload": payload, "ce": cloud_event }).to_string())
}

impl Reader {
    /// Waits for entries from `next` on. `None` ends the stream.
    async fn step(&self, next: u64) -> Option<(Vec<Event>, u64)> {
        let mut changed = self.server.node.changes();
        let size = loop {
            if self.server.node.is_stopping() || !self.server.node.tokens().still_accepts(&self.holder) {
                return None;
            }
            let size = self
                .server
                .node
                .ledger()
                .view()
                .inspect_err(|error| tracing::error!("an event stream ends: {error}"))
                .ok()?
                .size();
            if size > next {
                break size;
            }
            tokio::time::timeout(Duration::from_secs(1), changed.changed()).await.ok();
        };
        let end = size.min(next + STEP_ENTRIES);
        let reader = self.clone();
        let read = move |view: &View| {
            let mut events = Vec::new();
            (view as &dyn Log).scan(next..end, Kind::ALL, Order::OldestFirst, &mut |entry| {
                events.extend(reader.event(view, entry)?);
                Ok(ControlFlow::Continue(()))
            })?;
            Ok((events, end))
        };
        self.server
            .node
            .read(read)
            .await
            .inspect_err(|error| tracing::error!("an event stream ends: {error}"))
            .ok()
    }

    /// The index of the `count`th last event that this reader wants.
    fn start_of_last(&self, view: &View, mut count: u64) -> Result<u64> {
        let mut first = view.size();
        view.scan(0..if count == 0 { 0 } else { first }, Kind::ALL, Order::NewestFirst, &mut |entry| {
            if self.event(view, entry)?.is_some() {
                (first, count) = (entry.index(), count - 1);
            }
            Ok(if count == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(first)
    }

    fn event(&self, view: &View, entry: &Entry) -> Result<Option<Event>> {
        let named = match crate::intake::event_of(&self.server.intake, &self.holder, entry)? {
            None => crate::enforce::notes::event_of(&self.server.node, entry)?,
            named => named,
        };
        let kind = named.as_ref().map_or(entry.kind().name(), |(kind, _)| kind).to_string();
        if self
            .prefixes
            .as_ref()
            .is_some_and(|prefixes| !prefixes.iter().any(|prefix| kind.starts_with(prefix)))
        {
            return Ok(None);
        }
        let payload = named.map_or_else(|| describe(view, entry), |(_, payload)| Ok(payload))?;
        // Every node gives an entry the same id, and other ledgers have the same `source`.
        let id = format!("{}:{}", view.ledger(), entry.index());
        Ok(Some(frame(&kind, &id, &entry.time().to_string(), payload).id(entry.index().to_string())))
    }
}

fn describe(view: &View, entry: &Entry) -> Result<Value> {
    let mut payload = json!(EventView::of(view.governance(), entry));
    payload["subjects"] = match entry.body().quarantine() {
        Some(cited) => json!(view.cited(cited)?.body().subjects()),
        None => json!(entry.body().subjects()),
    };
    if let Body::Refused(batch) = entry.body() {
        payload["refusals"] = json!(
            batch
                .refusals
                .iter()
                .enumerate()
                .map(|(position, refusal)| RefusalView::of(view, entry, position, refusal))
                .collect::<Result<Vec<_>>>()?
        );
    }
    Ok(payload)
}
