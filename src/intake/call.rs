//! One authenticated request that has been read whole, and its answer.

use std::{collections::HashMap, fmt::Display, ops::RangeInclusive, str::FromStr, sync::Arc};

use axum::{body::Bytes, http::StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{
    Intake,
    failure::{Answer, Cause, Failure},
};
use crate::{
    base::{json, text},
    node::tokens::{Holder, Role},
};

pub(crate) type Handler = fn(&Intake, &Call) -> Answer<Reply>;

pub(crate) struct Call {
    pub holder: Arc<Holder>,
    /// Whether the body was sent as `application/json`.
    pub is_json: bool,
    pub path: HashMap<String, String>,
    pub query: HashMap<String, String>,
    pub body: Bytes,
}

/// The answer to a call.
pub(crate) struct Reply {
    pub status: StatusCode,
    pub header: Option<(&'static str, String)>,
    pub body: Option<Value>,
}

impl Reply {
    pub const NO_CONTENT: Self = Self { status: StatusCode::NO_CONTENT, header: None, body: None };

    pub fn json(status: StatusCode, body: Value) -> Self {
        Self { status, header: None, body: Some(body) }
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
        let mut fields: serde_json::Map<String, Value> =
            json::parse_body(&self.body).map_err(|error| Failure::malformed(error).because(Cause::Syntax))?;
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
    intake: &Intake,
    field: &'static str,
    text: Option<&str>,
    characters_max: usize,
) -> Answer<Option<String>> {
    let Some(text) = text.map(str::trim).filter(|text| !text.is_empty()) else { return Ok(None) };
    check_length(field, text, characters_max).map(|()| Some(intake.node.redactor().redact(text)))
}
