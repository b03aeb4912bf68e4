//! The transparency log, and the witness protocol.

use std::sync::Arc;

use axum::{
    Router,
    body::Body,
    extract::FromRequestParts,
    http::{StatusCode, Uri, header, request::Parts},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use lazaret_format::History;

use super::{Server, State};
use crate::{
    Error, ErrorKind, Result,
    ledger::log::Log,
    node::{
        Node,
        witness::{Declined, REQUEST_BYTES_MAX},
    },
    protocol::{small_files, status::BadRequest, tiles::Tile},
    web::{
        auth::{AUDIT, Caller, Denial},
        extract::read_body,
    },
};

const TEXT: &str = "text/plain; charset=utf-8";

pub(super) fn routes() -> Router<Arc<Server>> {
    Router::new()
        .route("/log/checkpoint", get(checkpoint))
        .route("/log/head", get(head))
        .route("/log/tile/{*path}", get(tile))
        .route("/add-checkpoint", post(add_checkpoint))
}

/// Anyone on a public server; otherwise an auditor.
struct LogReader;

impl FromRequestParts<Arc<Server>> for LogReader {
    type Rejection = Denial;

    async fn from_request_parts(parts: &mut Parts, server: &Arc<Server>) -> Result<Self, Denial> {
        if server.is_public { Ok(Self) } else { Caller::<AUDIT>::of(&server.node, parts).map(|_| Self) }
    }
}

async fn checkpoint(server: State, _: LogReader) -> Result<impl IntoResponse> {
    let note =
        server.node.read_attested(|view| Ok(view.head().checkpoint_note(view.governance().policy()))).await?;
    Ok(([(header::CONTENT_TYPE, TEXT), (header::CACHE_CONTROL, "no-cache")], note))
}

async fn head(server: State, _: LogReader) -> Result<impl IntoResponse> {
    let file = server.node.read_attested(|view| Ok(small_files::head_file(view.head()))).await?;
    Ok(([(header::CONTENT_TYPE, "application/json"), (header::CACHE_CONTROL, "no-cache")], file))
}

async fn tile(server: State, _: LogReader, uri: Uri) -> Result<Response> {
    let tile = uri.path().strip_prefix("/log/").and_then(Tile::parse);
    let Some(bytes) = server
        .node
        .read(move |view| {
            tile.filter(|tile| tile.exists_at(view.size())).map(|tile| tile.read(view)).transpose()
        })
        .await?
    else {
        return Ok((
            [(header::CACHE_CONTROL, "no-store")],
            Error::new(ErrorKind::NotFound, "the log has no such tile"),
        )
            .into_response());
    };
    let caching = if server.is_public {
        "public, max-age=31536000, immutable"
    } else {
        "private, max-age=31536000, immutable"
    };
    Ok(([(header::CONTENT_TYPE, "application/octet-stream"), (header::CACHE_CONTROL, caching)], bytes)
        .into_response())
}

/// The checkpoint's own signature is the credential.
async fn add_checkpoint(server: State, body: Body) -> Result<Response, BadRequest> {
    let request = read_body(body, REQUEST_BYTES_MAX).await?;
    let cosign = move |node: &Node| {
        let witness = node.witness().ok_or_else(|| {
            Error::new(ErrorKind::NotFound, "this node is no witness; start a follower with --witness NAME")
        })?;
        witness.add_checkpoint(node.ledger(), &request)
    };
    Ok(match server.node.blocking(cosign).await? {
        Ok(line) => ([(header::CONTENT_TYPE, TEXT)], line).into_response(),
        Err(Declined::KnownSize(size)) => {
            (StatusCode::CONFLICT, [(header::CONTENT_TYPE, "text/x.tlog.size")], format!("{size}\n"))
                .into_response()
        }
        Err(Declined::Because(status, reason)) => (status, format!("{reason}\n")).into_response(),
    })
}
