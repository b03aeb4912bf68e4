//! Bodies and queries, within limits, and with errors that say what was wrong.

use std::time::Duration;

use axum::{
    body::{Body, Bytes, HttpBody},
    extract::{FromRequest, FromRequestParts, Request},
    http::{HeaderMap, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use futures_util::FutureExt;
use serde::de::DeserializeOwned;

use super::failure;
use crate::{
    Error,
    base::json,
    protocol::{bodies::BODY_BYTES_MAX, status::BadRequest},
};

/// How long a body may take to arrive.
pub(crate) const BODY_PATIENCE: Duration = Duration::from_secs(30);

impl IntoResponse for BadRequest {
    fn into_response(self) -> Response {
        failure(self.0, self.1)
    }
}

pub(crate) fn too_large(bytes_max: usize) -> BadRequest {
    BadRequest(
        StatusCode::PAYLOAD_TOO_LARGE,
        Error::input(format!(
            "the body is larger than {bytes_max} bytes, or was cut off; send less at a time"
        )),
    )
}

pub(crate) fn too_slow() -> BadRequest {
    BadRequest(StatusCode::REQUEST_TIMEOUT, Error::input("the body did not arrive in time; send it again"))
}

/// A whole body of at most `bytes_max`. One that declares more is refused unread.
pub(crate) async fn read_body(body: Body, bytes_max: usize) -> Result<Bytes, BadRequest> {
    if body.size_hint().lower() > bytes_max as u64 {
        return Err(too_large(bytes_max));
    }
    let mut reading = std::pin::pin!(axum::body::to_bytes(body, bytes_max));
    // Most bodies come with their headers, and need no timer.
    let read = match reading.as_mut().now_or_never() {
        Some(read) => read,
        None => tokio::time::timeout(BODY_PATIENCE, reading).await.map_err(|_| too_slow())?,
    };
    read.map_err(|_| too_large(bytes_max))
}

pub(crate) fn is_json(headers: &HeaderMap) -> bool {
    let media_type =
        headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case("application/json"))
}

/// A JSON body.
pub(crate) struct JsonBody<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for JsonBody<T> {
    type Rejection = BadRequest;

    async fn from_request(request: Request, _: &S) -> Result<Self, BadRequest> {
        if !is_json(request.headers()) {
            return Err(BadRequest(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                Error::input("send the body with Content-Type: application/json"),
            ));
        }
        Ok(Self(json::parse_body(&read_body(request.into_body(), BODY_BYTES_MAX).await?)?))
    }
}

/// A query string.
pub(crate) struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        axum::extract::Query::try_from_uri(&parts.uri)
            .map(|query| Self(query.0))
            .map_err(|rejection| Error::input(rejection.body_text()))
    }
}

/// The one variable part of a path.
pub(crate) struct Segment(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Segment {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Error> {
        axum::extract::Path::from_request_parts(parts, state)
            .await
            .map(|path| Self(path.0))
            .map_err(|rejection| Error::input(rejection.body_text()))
    }
}
