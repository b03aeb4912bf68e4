//! Finishes a command whose server has ended, by answering its remaining requests from the folder.

use std::{io, sync::Arc};

use axum::body::Body;
use futures_util::StreamExt;
use reqwest::blocking::Request;
use tower::ServiceExt;

use super::{Exposure, Server, config::Config};
use crate::{
    Error, Ledger, Options, Result,
    base::shortage,
    client::{Chunks, StandIn, cosigning},
    ledger::Role,
    node::Node,
    store::Lock,
    web::auth::ViaSocket,
};

/// Holds the ledger until it is dropped, as a command that had found no server would.
pub(crate) fn open(lock: Lock) -> Result<StandIn> {
    let ledger = Ledger::open_locked(lock, Options::default(), Role::Writer)?;
    let answer =
        in_process(&Server::new(Node::alone(ledger.clone())?, Config::default(), Exposure::default())?)?;
    Ok(Arc::new(move |request| {
        // No thread keeps the cosignatures fresh here.
        cosigning::gather_if_required(&ledger);
        let mut request = as_received(&request)?;
        request.extensions_mut().insert(ViaSocket);
        Ok(answer(request))
    }))
}

/// Answers requests as `server` would, with no connection in between.
pub(crate) fn in_process(
    server: &Arc<Server>,
) -> Result<impl Fn(hyper::Request<Body>) -> hyper::Response<Chunks> + Send + Sync + use<>> {
    let router = super::router(server);
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    let runtime = runtime.map_err(|error| shortage::of_threads(&error))?;
    Ok(move |request: hyper::Request<Body>| {
        let Ok(answer) = runtime.block_on(router.clone().oneshot(request));
        answer.map(|body| {
            let mut stream = body.into_data_stream();
            let next = move || Some(pollster::block_on(stream.next())?.map_err(io::Error::other));
            Box::new(std::iter::from_fn(next)) as Chunks
        })
    })
}

pub(crate) fn as_received(request: &Request) -> Result<hyper::Request<Body>> {
    let body = request.body().and_then(|body| body.as_bytes()).unwrap_or_default().to_vec();
    let mut received = hyper::Request::builder()
        .method(request.method())
        .uri(request.url().as_str())
        .header(hyper::header::HOST, "localhost")
        .body(Body::from(body))
        .map_err(Error::unavailable)?;
    received.headers_mut().extend(request.headers().clone());
    Ok(received)
}
