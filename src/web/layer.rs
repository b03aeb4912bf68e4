//! A tower layer that lets a request through only under a permit, and hands the handler that permit.

use std::{
    sync::Arc,
    task::{Context, Poll},
};

use axum::{
    Json,
    extract::{FromRequestParts, Request as HttpRequest},
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
};
use futures_util::future::BoxFuture;
use lazaret_format::Request;

use crate::{Authorizer, Error, Permit, Reason, Result, protocol::bodies::Decision};

type Describe = dyn Fn(&Parts) -> Result<Request> + Send + Sync;

/// Answers 400 if a request cannot be described, 403 if it is quarantined and 503 if it cannot be decided.
/// Otherwise the handler runs, and can take the [`Permit`] as an argument.
#[derive(Clone)]
pub struct PermitLayer {
    authorizer: Authorizer,
    describe: Arc<Describe>,
}

impl PermitLayer {
    /// `describe` says what an HTTP request would do, and to what.
    pub fn new(
        authorizer: Authorizer,
        describe: impl Fn(&Parts) -> Result<Request> + Send + Sync + 'static,
    ) -> Self {
        Self { authorizer, describe: Arc::new(describe) }
    }
}

impl<S> tower::Layer<S> for PermitLayer {
    type Service = RequirePermit<S>;

    fn layer(&self, inner: S) -> RequirePermit<S> {
        RequirePermit { layer: self.clone(), inner }
    }
}

/// The service that [`PermitLayer`] makes.
#[derive(Clone)]
pub struct RequirePermit<S> {
    layer: PermitLayer,
    inner: S,
}

impl<S> tower::Service<HttpRequest> for RequirePermit<S>
where
    S: tower::Service<HttpRequest, Response = Response, Future: Send> + Clone + Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: HttpRequest) -> Self::Future {
        // The service that was polled ready is the one that must be called.
        let Self { layer, mut inner } = std::mem::replace(self, self.clone());
        Box::pin(async move {
            let (mut parts, body) = request.into_parts();
            let described = match (layer.describe)(&parts) {
                Ok(described) => described,
                Err(error) => return Ok(error.into_response()),
            };
            match layer.authorizer.authorize_async(&described, 0).await {
                Ok(permit) => {
                    parts.extensions.insert(permit);
                    inner.call(HttpRequest::from_parts(parts, body)).await
                }
                Err(refusal) => {
                    let status = if matches!(refusal.reason, Reason::Quarantined(_)) {
                        StatusCode::FORBIDDEN
                    } else {
                        StatusCode::SERVICE_UNAVAILABLE
                    };
                    Ok((status, Json(Decision::of(&Err(refusal)))).into_response())
                }
            }
        })
    }
}

impl<S: Sync> FromRequestParts<S> for Permit {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts
            .extensions
            .remove()
            .ok_or_else(|| Error::unavailable("this route has no permit; put it behind a PermitLayer"))
    }
}
