//! The server. Routes are thin: they parse, call the library and render.

pub(crate) mod api;
mod app;
pub(crate) mod auth;
mod authzen;
pub(crate) mod background;
pub(crate) mod config;
mod events;
pub(crate) mod extract;
mod feed;
pub(crate) mod gate;
mod health;
pub(crate) mod layer;
mod listen;
mod metrics;
mod ration;
mod reload;
mod stall;
pub(crate) mod stand_in;
mod tlog;
mod tls;

use std::sync::Arc;

use axum::{
    Json, Router,
    http::StatusCode,
    response::{IntoResponse, Response},
};

pub(crate) use app::{App, Node};
pub(crate) use listen::{Listeners, defer_hangups};
pub(crate) use reload::Reloader;

use crate::{Error, ErrorKind, Result, shortage};

/// For background work, and for a few requests that read the disk.
const OTHER_THREADS_MIN: usize = 12;

/// The state that every handler takes.
pub(crate) type State = axum::extract::State<Arc<App>>;

fn router(app: &Arc<App>) -> Router {
    Router::new()
        .merge(api::routes())
        .merge(authzen::routes())
        .merge(gate::routes())
        .merge(events::routes())
        .merge(health::routes())
        .merge(tlog::routes())
        .merge(crate::intake::routes())
        .merge(crate::console::routes())
        .fallback(async || no_such_route())
        .method_not_allowed_fallback(async || {
            let error = Error::input(
                "this route does not take that method; the Allow header lists those that it does",
            );
            failure(StatusCode::METHOD_NOT_ALLOWED, error)
        })
        .with_state(app.clone())
}

fn no_such_route() -> Error {
    Error::new(ErrorKind::NotFound, "there is no such route; /api/v1/openapi.json lists the API's")
}

/// Serves until SIGTERM or SIGINT, then finishes what is in flight.
pub(crate) fn serve(app: &Arc<App>, listeners: Listeners) -> Result<()> {
    // tokio waits for ever for a worker that it could not start.
    let workers = std::thread::available_parallelism().map_or(1, usize::from);
    shortage::require_threads(workers + OTHER_THREADS_MIN)?;
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().max_blocking_threads(64).build();
    let runtime = runtime.map_err(|error| shortage::of_threads(&error))?;
    let router = router(app);
    std::thread::scope(|scope| {
        let served =
            background::start(scope, app).and_then(|()| runtime.block_on(listeners.run(app, router)));
        app.stop.raise();
        runtime.shutdown_timeout(std::time::Duration::from_secs(1));
        served
    })
}

/// An error under a status of the caller's choice.
pub(crate) fn failure(status: StatusCode, error: Error) -> Response {
    (status, Json(error)).into_response()
}

pub(crate) fn status_of(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::Input => StatusCode::BAD_REQUEST,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::Rejected => StatusCode::UNPROCESSABLE_ENTITY,
        ErrorKind::Unavailable | ErrorKind::Damaged | ErrorKind::NewerRelease => {
            StatusCode::SERVICE_UNAVAILABLE
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        failure(status_of(&self), self)
    }
}
