//! Finishes a command whose server has ended, by answering its remaining requests from the folder.

use std::{io, sync::Arc};

use axum::body::Body;
use futures_util::StreamExt;
use reqwest::blocking::Request;
use tower::ServiceExt;

use super::{App, Node, auth::ViaSocket, config::Config};
use crate::{
    Error, Ledger, Options, Result,
    client::{Chunks, StandIn},
    cluster::cosigning,
    guard::redact::Redactor,
    ledger::{Lock, Role},
    shortage, source,
};

/// Holds the ledger until it is dropped, as a command that had found no server would.
pub(crate) fn open(lock: Lock) -> Result<StandIn> {
    let ledger = Ledger::open_locked(lock, Options::default(), Role::Writer)?;
    let redactor = Arc::new(Redactor::of_folder(ledger.folder())?);
    let mut app = App::new(Node::alone(ledger.clone()), Config::default(), redactor, false, false)?;
    let unshared = Arc::get_mut(&mut app).ok_or_else(|| Error::unavailable("the folder is in use"))?;
    unshared.authorizer = source::local_authorizer(&ledger);
    let router = super::router(&app);
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    let runtime = runtime.map_err(|error| shortage::of_threads(&error))?;
    Ok(Arc::new(move |request| {
        // No thread keeps the cosignatures fresh here.
        cosigning::gather_if_required(&ledger);
        let Ok(answer) = runtime.block_on(router.clone().oneshot(as_received(&request)?));
        Ok(answer.map(|body| {
            let mut stream = body.into_data_stream();
            let next = move || Some(pollster::block_on(stream.next())?.map_err(io::Error::other));
            Box::new(std::iter::from_fn(next)) as Chunks
        }))
    }))
}

fn as_received(request: &Request) -> Result<hyper::Request<Body>> {
    let body = request.body().and_then(|body| body.as_bytes()).unwrap_or_default().to_vec();
    let mut received = hyper::Request::builder()
        .method(request.method())
        .uri(request.url().as_str())
        .header(hyper::header::HOST, "localhost")
        .extension(ViaSocket)
        .body(Body::from(body))
        .map_err(Error::unavailable)?;
    received.headers_mut().extend(request.headers().clone());
    Ok(received)
}
