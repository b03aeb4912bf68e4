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

use super::{
    App, State,
    auth::{AUDIT, Caller, Denial},
    extract::{BadRequest, read_body},
};
use crate::{
    Error, ErrorKind, Result,
    cluster::{
        tiles::Tile,
        witness::{Declined, REQUEST_BYTES_MAX},
    },
    log::Log,
    portable,
};

const TEXT: &str = "text/plain; charset=utf-8";

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/log/checkpoint", get(checkpoint))
        .route("/log/head", get(head))
        .route("/log/tile/{*path}", get(tile))
        .route("/add-checkpoint", post(add_checkpoint))
}

/// Anyone on a public server; otherwise an auditor.
struct LogReader;

impl FromRequestParts<Arc<App>> for LogReader {
    type Rejection = Denial;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Denial> {
        if app.is_public { Ok(Self) } else { Caller::<AUDIT>::of(app, parts).map(|_| Self) }
    }
}

async fn checkpoint(app: State, _: LogReader) -> Result<impl IntoResponse> {
    let note = app.read_attested(|view| Ok(view.head().checkpoint_note(view.governance().policy()))).await?;
    Ok(([(header::CONTENT_TYPE, TEXT), (header::CACHE_CONTROL, "no-cache")], note))
}

async fn head(app: State, _: LogReader) -> Result<impl IntoResponse> {
    let file = app.read_attested(|view| Ok(portable::head_file(view.head()))).await?;
    Ok(([(header::CONTENT_TYPE, "application/json"), (header::CACHE_CONTROL, "no-cache")], file))
}

async fn tile(app: State, _: LogReader, uri: Uri) -> Result<Response> {
    let tile = uri.path().strip_prefix("/log/").and_then(Tile::parse);
    let Some(bytes) = app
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
    let caching = if app.is_public {
        "public, max-age=31536000, immutable"
    } else {
        "private, max-age=31536000, immutable"
    };
    Ok(([(header::CONTENT_TYPE, "application/octet-stream"), (header::CACHE_CONTROL, caching)], bytes)
        .into_response())
}

/// The checkpoint's own signature is the credential.
async fn add_checkpoint(app: State, body: Body) -> Result<Response, BadRequest> {
    let request = read_body(body, REQUEST_BYTES_MAX).await?;
    let cosign = move |app: &Arc<App>| {
        let witness = app.node.witness.as_ref().ok_or_else(|| {
            Error::new(ErrorKind::NotFound, "this node is no witness; start a follower with --witness NAME")
        })?;
        witness.add_checkpoint(app.ledger(), &request)
    };
    Ok(match app.blocking(cosign).await? {
        Ok(line) => ([(header::CONTENT_TYPE, TEXT)], line).into_response(),
        Err(Declined::KnownSize(size)) => {
            (StatusCode::CONFLICT, [(header::CONTENT_TYPE, "text/x.tlog.size")], format!("{size}\n"))
                .into_response()
        }
        Err(Declined::Because(status, reason)) => (status, format!("{reason}\n")).into_response(),
    })
}
