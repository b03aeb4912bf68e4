//! What every route shares, the console's too: who is calling, reading a request, and answering with an error.

pub(crate) mod auth;
pub(crate) mod extract;
pub(crate) mod layer;
pub(crate) mod provider;

use std::sync::Arc;

use axum::{
    Json,
    http::{HeaderMap, StatusCode, header, uri::Authority},
    response::{IntoResponse, Response},
};

use crate::{Error, Result, base::reloadable::Reloadable, protocol::status::status_of};

/// How clients reach this server.
pub(crate) struct Site {
    /// The address that they use, where a proxy makes it differ from the one that they reach us at.
    pub public_url: Reloadable<Option<String>>,
    pub provider: Reloadable<Option<Arc<provider::Provider>>>,
    pub is_tls: bool,
}

impl Site {
    /// The address at which the caller reached this server.
    pub fn base_url(&self, headers: &HeaderMap) -> Result<String> {
        let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()?.parse::<Authority>().ok());
        let reached = host.map(|host| format!("{}://{host}", if self.is_tls { "https" } else { "http" }));
        let base = self
            .public_url
            .clone()
            .or(reached)
            .ok_or_else(|| Error::input("the request has no valid Host header"))?;
        Ok(base.trim_end_matches('/').into())
    }
}

/// An error under a status of the caller's choice.
pub(crate) fn failure(status: StatusCode, error: Error) -> Response {
    (status, Json(error)).into_response()
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        failure(status_of(&self), self)
    }
}
