//! Reading the chain itself.

use std::{io::Write, ops::ControlFlow};

use axum::{
    Json,
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use lazaret_format::{
    History, Kind,
    export::{Form, entry_json, head_json},
    log_tree::Subtrees,
};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::mpsc;
use utoipa::IntoParams;

use super::page_length;
use crate::{
    Error, ErrorKind, ExportOptions, Result,
    http::State,
    ledger::log::{Log, Order},
    protocol::{bodies::ConsistencyProof, status::BadRequest},
    web::{
        auth::{self, AUDIT, AUDIT_OR_DECIDE, CONTENT, Caller},
        extract::{Query, Segment},
    },
};

/// A page of entries ends once it is this large.
const PAGE_BYTES_MAX: usize = 4 << 20;

/// A signed head, dated now. `bytes` is its encoding, in base64.
#[utoipa::path(get, path = "/api/v1/head", security(("token" = ["audit"]), ("token" = ["decide"])), responses((status = 200, description = "The head.", body = Object)))]
pub(super) async fn head(server: State, _: Caller<AUDIT_OR_DECIDE>) -> Result<Json<Value>> {
    server.node.read_attested(|view| Ok(Json(head_json(view.head())))).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct EntryRange {
    /// The first index; 0 by default.
    from: Option<u64>,
    /// 1 to 1,000; 100 by default.
    limit: Option<usize>,
}

/// `entries` in order, as the readable export has them, with the `head` and the `next` index to ask for.
#[utoipa::path(get, path = "/api/v1/entries", security(("token" = ["audit"])), params(EntryRange), responses((status = 200, description = "One page.", body = Object)))]
pub(super) async fn entries(
    server: State,
    _: Caller<AUDIT>,
    Query(range): Query<EntryRange>,
) -> Result<Json<Value>> {
    let first = range.from.unwrap_or(0);
    let limit = page_length(range.limit)?;
    server
        .node
        .read_attested(move |view| {
            let mut entries = Vec::new();
            let mut bytes = 0;
            view.scan(
                first..first.saturating_add(limit as u64),
                Kind::ALL,
                Order::OldestFirst,
                &mut |entry| {
                    entries.push(json!(entry_json(entry)));
                    bytes += entry.bytes().len();
                    Ok(if bytes < PAGE_BYTES_MAX {
                        ControlFlow::Continue(())
                    } else {
                        ControlFlow::Break(())
                    })
                },
            )?;
            let next = Some(first + entries.len() as u64).filter(|next| *next < view.size());
            Ok(Json(json!({ "entries": entries, "next": next, "head": head_json(view.head()) })))
        })
        .await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Sizes {
    from: u64,
    to: u64,
}

/// Proof that the log at one size extends the log at a smaller one.
#[utoipa::path(get, path = "/api/v1/consistency", security(("token" = ["audit"]), ("token" = ["decide"])), params(Sizes),
    responses((status = 200, description = "The proof.", body = ConsistencyProof)))]
pub(super) async fn consistency(
    server: State,
    _: Caller<AUDIT_OR_DECIDE>,
    Query(sizes): Query<Sizes>,
) -> Result<Json<ConsistencyProof>> {
    server
        .node
        .read(move |view| match 1 <= sizes.from && sizes.from <= sizes.to && sizes.to <= view.size() {
            true => Ok(Json(ConsistencyProof { proof: view.prove_consistency(sizes.from, sizes.to)? })),
            false => Err(Error::input(format!("give sizes with 1 <= from <= to <= {}", view.size()))),
        })
        .await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct ExportOrder {
    /// The size of an earlier export.
    since: Option<u64>,
    /// Needs the role `content` too.
    with_content: Option<bool>,
    /// `binary` (the default) or `jsonl`.
    format: Option<String>,
}

/// The chain as an export, streamed.
#[utoipa::path(get, path = "/api/v1/export", security(("token" = ["audit"])), params(ExportOrder),
    responses((status = 200, description = "The export.", content_type = "application/octet-stream", body = Vec<u8>)))]
pub(super) async fn export(
    server: State,
    Caller(holder): Caller<AUDIT>,
    Query(order): Query<ExportOrder>,
) -> Result<Response, BadRequest> {
    let form = match order.format.as_deref() {
        None | Some("binary") => Form::Binary,
        Some("jsonl") => Form::Jsonl,
        Some(_) => return Err(Error::input("format must be binary or jsonl").into()),
    };
    let options = ExportOptions {
        since: order.since.unwrap_or(0),
        with_content: order.with_content.unwrap_or(false),
        form,
    };
    if let (true, Err(denial)) = (options.with_content, auth::require(&holder, CONTENT)) {
        return Ok(denial.into_response());
    }
    if options.with_content {
        server.intake.authorize_content_reader(&holder).await?;
    }
    let signed = server.node.read_attested(|view| Ok(view.export_head().clone())).await?;
    let exporter = server.node.blocking(|node| node.ledger().exporter(signed)).await?;
    exporter.check(options)?;
    let (sender, mut receiver) = mpsc::channel(4);
    let out = Chunks(sender);
    let server = std::sync::Arc::downgrade(&server);
    // Its own thread, so that slow readers cannot use up those that look-ups share.
    let export = move || {
        let failures = out.0.clone();
        if let Err(error) = exporter.write(std::io::BufWriter::with_capacity(128 << 10, out), options, |_| ())
        {
            // The reader sees only that the export breaks off. One that has gone away is no news.
            if failures.blocking_send(Err(std::io::Error::other(error.clone()))).is_ok() {
                tracing::error!("an export broke off: {error}");
            }
            if let (ErrorKind::Damaged, Some(server)) = (error.kind(), server.upgrade())
                && let Err(error) = server.node.ledger().scrub()
            {
                tracing::error!("{error}");
            }
        }
    };
    std::thread::Builder::new().spawn(export).map_err(|error| crate::base::shortage::of_threads(&error))?;
    let body = Body::from_stream(futures_util::stream::poll_fn(move |context| receiver.poll_recv(context)));
    Ok(([(header::CONTENT_TYPE, "application/octet-stream")], body).into_response())
}

struct Chunks(mpsc::Sender<std::io::Result<Vec<u8>>>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let sent = self.0.blocking_send(Ok(bytes.to_vec()));
        sent.map(|()| bytes.len()).map_err(|_| std::io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Stored content, by its BLAKE3 digest.
#[utoipa::path(get, path = "/api/v1/content/{digest}", security(("token" = ["content"])), params(("digest" = String, Path)),
    responses((status = 200, description = "The content.", content_type = "application/octet-stream", body = Vec<u8>)))]
pub(super) async fn content(
    server: State,
    Caller(holder): Caller<CONTENT>,
    Segment(digest): Segment,
) -> Result<impl IntoResponse, BadRequest> {
    server.intake.authorize_content_reader(&holder).await?;
    let digest = digest.parse().map_err(Error::input)?;
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream"),
        (header::CONTENT_DISPOSITION, "attachment"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    // Only this node's own store: peers that lack it would otherwise ask each other in a circle.
    Ok((headers, server.node.blocking(move |node| node.ledger().content().get(&digest)).await?))
}
