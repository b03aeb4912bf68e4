//! The server. Routes are thin: they parse, call the library and render.

mod admission;
pub(crate) mod api;
mod authzen;
mod body_budget;
pub(crate) mod config;
mod events;
mod feed;
pub(crate) mod gate;
mod health;
mod intake;
mod listen;
mod proxy;
mod reload;
mod server;
pub(crate) mod stand_in;
mod tlog;
mod tls;
mod write_timeout;

use std::sync::Arc;

use axum::{
    Router,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};

pub(crate) use listen::{Listeners, defer_hangups};
pub(crate) use reload::Reloader;
pub(crate) use server::{Exposure, Server};

use crate::{Error, ErrorKind, Result, base::shortage, console, node::Task, web::failure};

/// For background work, and for a few requests that read the disk.
const OTHER_THREADS_MIN: usize = 12;

/// The state that every handler takes.
pub(crate) type State = axum::extract::State<Arc<Server>>;

fn router(server: &Arc<Server>) -> Router {
    Router::new()
        .merge(api::routes())
        .merge(authzen::routes())
        .merge(gate::routes())
        .merge(proxy::routes())
        .merge(admission::routes())
        .merge(events::routes())
        .merge(health::routes())
        .merge(tlog::routes())
        .merge(intake::routes())
        .merge(console::routes(
            server.node.clone(),
            server.intake.clone(),
            server.hosts.clone(),
            server.site.clone(),
        ))
        .fallback(not_found)
        .method_not_allowed_fallback(async || {
            let error = Error::input(
                "this route does not take that method; the Allow header lists those that it does",
            );
            failure(StatusCode::METHOD_NOT_ALLOWED, error)
        })
        .with_state(server.clone())
}

/// A browser gets a page, and a program the usual JSON.
async fn not_found(headers: HeaderMap) -> Response {
    let is_browser = headers
        .get(header::ACCEPT)
        .is_some_and(|wanted| wanted.as_bytes().starts_with(b"text/html,application/xhtml"));
    if is_browser { console::no_such_page().await } else { no_such_route().into_response() }
}

fn no_such_route() -> Error {
    Error::new(ErrorKind::NotFound, "there is no such route; /api/v1/openapi.json lists the API's")
}

/// Serves until SIGTERM or SIGINT, then finishes what is in flight.
pub(crate) fn serve(server: &Arc<Server>, listeners: Listeners) -> Result<()> {
    let workers = std::thread::available_parallelism().map_or(1, usize::from);
    run(server, workers, server.tasks(), listeners.run(server, router(server)))
}

/// Serves only the folder's socket, so that commands work in a folder that this process holds. It runs just `tasks`,
/// and ends when the node is stopped.
pub(crate) fn serve_folder(server: &Arc<Server>, tasks: Vec<Task>) -> Result<()> {
    run(server, 1, tasks, listen::run_socket(server, router(server)))
}

fn run(
    server: &Arc<Server>,
    workers: usize,
    tasks: Vec<Task>,
    listening: impl Future<Output = Result<()>>,
) -> Result<()> {
    // tokio waits for ever for a worker that it could not start.
    shortage::require_threads(workers + OTHER_THREADS_MIN)?;
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(workers).enable_all().max_blocking_threads(64).build();
    let runtime = runtime.map_err(|error| shortage::of_threads(&error))?;
    let served = server.node.run_beside(tasks, || runtime.block_on(listening));
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    served
}
