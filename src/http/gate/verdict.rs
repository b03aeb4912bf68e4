//! A gate's answers. A refusal gives its reason wherever some package client looks for one.

use axum::{
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use hyper::ext::ReasonPhrase;

const REASON_HEADER: &str = "x-lazaret-reason";
const ALLOWED: &str = "allowed";
const MESSAGE_CHARACTERS_MAX: usize = 600;

pub(super) fn allow(message: &str) -> Response {
    (StatusCode::OK, headers(ALLOWED, message)).into_response()
}

/// npm prints the header `npm-notice`, Cargo the body, and pip and pnpm the status line.
pub(super) fn refuse(code: &str, message: &str) -> Response {
    let notice = format!("Refused by Lazaret: {}", printable(message));
    let response =
        (StatusCode::FORBIDDEN, [("npm-notice", notice.clone())], format!("{notice}\n")).into_response();
    with_reason(response, code, message, &notice)
}

/// Adds the header that programs read, and puts `words`, which are printable, in the status line.
pub(in crate::http) fn with_reason(response: Response, code: &str, message: &str, words: &str) -> Response {
    let usual = response.status().canonical_reason().unwrap_or_default();
    let mut response = (headers(&printable(code), &printable(message)), response).into_response();
    if let Ok(phrase) = ReasonPhrase::try_from(format!("{usual}. {words}")) {
        response.extensions_mut().insert(phrase);
    }
    response
}

/// nginx drops all of a refusal but its headers, so it sends the reason back to have it worded again.
/// This decides and records nothing, and never allows.
pub(super) fn repeat(headers: &HeaderMap) -> Response {
    match headers.get(REASON_HEADER).and_then(|reason| reason.to_str().ok()?.split_once("; ")) {
        Some((code, message)) if code != ALLOWED => refuse(code, message),
        _ => (StatusCode::FORBIDDEN, "Forbidden by the mirror's proxy, not by Lazaret.\n").into_response(),
    }
}

fn headers(code: &str, message: &str) -> [(&'static str, String); 2] {
    [(REASON_HEADER, format!("{code}; {message}")), ("cache-control", "no-store".into())]
}

pub(in crate::http) fn printable(text: &str) -> String {
    let plain = |character| if matches!(character, ' '..='~') { character } else { '?' };
    text.chars().take(MESSAGE_CHARACTERS_MAX).map(plain).collect()
}
