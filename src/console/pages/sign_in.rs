//! Signing in with a token, and out again.

use askama::Template;
use axum::{
    body::Body,
    http::{HeaderMap, HeaderValue, Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Redirect, Response},
};

use crate::{
    console::{
        State, session,
        visit::{Frame, Visit, read_form},
        words::render,
    },
    names::pasted::unwrapped,
    protocol::status::BadRequest,
};

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "sign_in.html")]
struct SignIn<'a> {
    /// The page to go on to.
    next: &'a str,
    problem: &'a str,
}

fn form(status: StatusCode, next: &str, problem: &str) -> Response {
    let page = render(&SignIn { next, problem });
    let mut response = page
        .map(|body| Frame { title: "Sign in", body: &body, visitor: None }.respond(status))
        .into_response();
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

/// The answer to a request from someone who has not signed in.
pub(in crate::console) fn demand(parts: &Parts) -> Response {
    match parts.uri.path_and_query().filter(|_| parts.method != Method::POST) {
        Some(wanted) => form(StatusCode::UNAUTHORIZED, wanted.as_str(), ""),
        None => form(StatusCode::UNAUTHORIZED, "/", "Your session has ended, so nothing was done."),
    }
}

pub(in crate::console) async fn show() -> Response {
    form(StatusCode::OK, "/", "")
}

/// `next` if it is a path on this server; a browser would take `//host` or `/\host` elsewhere.
fn local_path(next: &str) -> &str {
    let is_plain = next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_plain && next.starts_with('/') && !next.starts_with("//") { next } else { "/" }
}

pub(in crate::console) async fn enter(console: State, headers: HeaderMap, body: Body) -> Response {
    let fields = match read_form(&console, &headers, body).await {
        Ok(fields) => fields,
        Err(BadRequest(status, error)) => return form(status, "/", &error.to_string()),
    };
    let token = unwrapped(fields.text("token"));
    let next = local_path(fields.text("next"));
    // The token may be newer than the server's last look at the file.
    let reloaded = async || console.node.blocking(|node| node.tokens().reload()).await;
    if console.node.tokens().holder_of(token).is_none() {
        reloaded().await.ok();
    }
    let Some(holder) = console.node.tokens().holder_of(token) else {
        return form(StatusCode::UNAUTHORIZED, next, "That token is unknown or revoked.");
    };
    if holder.only_fetches() {
        return form(StatusCode::FORBIDDEN, next, "That token is only for installing packages.");
    }
    let cookie =
        console.sessions.open(holder).map(|secret| session::cookie(&console, &headers, Some(&secret)));
    cookie.map(|cookie| ([(header::SET_COOKIE, cookie)], Redirect::to(next))).into_response()
}

pub(in crate::console) async fn leave(visit: Visit, body: Body) -> Response {
    if let Err(denial) = visit.form(body).await {
        return visit.refuse(denial);
    }
    visit.session.iter().for_each(|session| visit.console.sessions.close(session));
    ([(header::SET_COOKIE, session::cookie(&visit.console, &visit.headers, None))], Redirect::to("/sign-in"))
        .into_response()
}
