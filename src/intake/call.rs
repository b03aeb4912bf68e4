//! One authenticated request, read whole and answered away from the async threads.

use std::{collections::HashMap, fmt::Display, ops::RangeInclusive, str::FromStr, sync::Arc};

use axum::{
    body::Bytes,
    extract::{FromRequestParts, Path, Query, Request},
    http::{HeaderMap, StatusCode, request::Parts},
    response::Response,
};
use futures_util::{FutureExt, future::BoxFuture};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::failure::{Answer, Cause, Failure};
use crate::{
    http::{App, State, auth::Denial, extract},
    text,
    tokens::{Holder, Role},
    wire::BODY_BYTES_MAX,
};

pub(super) type Handler = fn(&App, &Call) -> Answer<Response>;

/// How a protocol finds its token and words its errors.
pub(super) trait Dialect: 'static {
    fn identify(app: &App, parts: &Parts) -> Result<Arc<Holder>, Denial>;

    fn word(failure: Failure) -> Response;
}

pub(super) struct Call {
    pub holder: Arc<Holder>,
    pub headers: HeaderMap,
    path: HashMap<String, String>,
    query: HashMap<String, String>,
    body: Bytes,
}

/// Makes a route of a blocking handler.
pub(super) fn serve<D: Dialect>(
    handler: Handler,
) -> impl Fn(State, Request) -> BoxFuture<'static, Response> + Clone + Send + Sync + 'static {
    move |app: State, request| {
        let answer = async move {
            let call = Call::read::<D>(&app, request).await?;
            // A client that wrote through another node expects to read that here. If the cluster does
            // not answer, the authorizer judges whether the old head will do.
            if app.node.peers.is_some() {
                app.ledger().renew().await.ok();
            }
            app.blocking(move |app| Ok(handler(app, &call))).await?
        };
        answer.map(|answer| answer.unwrap_or_else(D::word)).boxed()
    }
}

/// The token must have one of `roles`.
pub(super) fn require(holder: &Holder, roles: &[Role]) -> Answer<()> {
    if roles.iter().any(|role| holder.has(*role)) {
        return Ok(());
    }
    let names = roles.iter().map(|role| role.name()).collect::<Vec<_>>().join(" or ");
    Err(Failure::forbidden(format!("this needs a token with the role {names}")).because(Cause::TokenRole))
}

impl Call {
    async fn read<D: Dialect>(app: &App, request: Request) -> Answer<Self> {
        let (mut parts, body) = request.into_parts();
        let holder = D::identify(app, &parts).map_err(|_| {
            Failure::new(
                StatusCode::UNAUTHORIZED,
                "the bearer token is missing, unknown or revoked; make one with `lazaret token new`",
            )
        })?;
        let path = Path::from_request_parts(&mut parts, &()).await;
        Ok(Self {
            holder,
            path: path.map_err(|rejection| Failure::malformed(rejection.body_text()))?.0,
            query: Query::try_from_uri(&parts.uri)
                .map_err(|rejection| Failure::malformed(rejection.body_text()))?
                .0,
            body: extract::read_body(body, BODY_BYTES_MAX).await?,
            headers: parts.headers,
        })
    }

    /// A variable part of the route's path.
    pub fn segment(&self, name: &str) -> &str {
        self.path.get(name).map_or("", String::as_str)
    }

    /// A query parameter. An empty one is absent.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.query.get(name).map(String::as_str).filter(|text| !text.is_empty())
    }

    pub fn parsed<T, E: Display>(
        &self,
        name: &'static str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Answer<Option<T>> {
        let invalid = |problem| Failure::invalid(name, problem).because(Cause::Field("query", name));
        self.text(name).map(parse).transpose().map_err(invalid)
    }

    pub fn number<T: FromStr + PartialOrd + Display>(
        &self,
        name: &'static str,
        range: RangeInclusive<T>,
    ) -> Answer<Option<T>> {
        self.parsed(name, |text| {
            let number = text.trim().parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| format!("give a number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn flag(&self, name: &'static str) -> Answer<Option<bool>> {
        self.parsed(name, |text| match text.to_ascii_lowercase().as_str() {
            "true" | "1" | "yes" | "on" => Ok(true),
            "false" | "0" | "no" | "off" => Ok(false),
            _ => Err("give true or false"),
        })
    }

    /// The JSON body, in which a null field is an absent one.
    pub fn body<T: DeserializeOwned>(&self) -> Answer<T> {
        let mut fields: serde_json::Map<String, Value> = extract::parse_json(&self.body)
            .map_err(|error| Failure::malformed(error).because(Cause::Syntax))?;
        fields.retain(|_, value| !value.is_null());
        serde_json::from_value(fields.into()).map_err(|error| {
            let problem =
                format!("the body is not what this route takes: {}", text::visible(&error.to_string()));
            Failure::unprocessable(problem).because(Cause::Field("body", ""))
        })
    }
}

/// Refuses text of more than `characters_max`.
pub(super) fn check_length(field: &'static str, text: &str, characters_max: usize) -> Answer<()> {
    match text.chars().nth(characters_max) {
        Some(_) => Err(Failure::invalid(field, format!("give at most {characters_max} characters"))),
        None => Ok(()),
    }
}

/// Free text as it is kept: trimmed and redacted, and absent if blank.
pub(super) fn free_text(
    app: &App,
    field: &'static str,
    text: Option<&str>,
    characters_max: usize,
) -> Answer<Option<String>> {
    let Some(text) = text.map(str::trim).filter(|text| !text.is_empty()) else { return Ok(None) };
    check_length(field, text, characters_max).map(|()| Some(app.redactor.redact(text)))
}
