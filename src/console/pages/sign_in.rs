//! Signing in with a token, and out again.

use askama::Template;
use axum::{
    body::Body,
    http::{HeaderMap, HeaderValue, Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Redirect, Response},
};

use crate::{
    console::{
        Console, State,
        fields::Fields,
        session::{Credential, Session},
        visit::{Frame, check_secret, read_form},
        words::render,
    },
    names::pasted::unwrapped,
    protocol::status::BadRequest,
    web::auth,
};

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "sign_in.html")]
struct SignIn<'a> {
    /// The page to go on to.
    next: &'a str,
    problem: &'a str,
    /// The provider's host, and the link that leads there.
    provider: Option<(String, String)>,
}

pub(super) fn form(console: &Console, status: StatusCode, next: &str, problem: &str) -> Response {
    let link = || Fields::of("next", next).link("/sign-in/start");
    let provider = console.site.provider.as_ref().map(|provider| (provider.host(), link()));
    let page = render(&SignIn { next, problem, provider });
    let mut response = page
        .map(|body| Frame { title: "Sign in", body: &body, visitor: None }.respond(status))
        .into_response();
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

/// The answer to a request from someone who has not signed in.
pub(in crate::console) fn demand(console: &Console, parts: &Parts) -> Response {
    match parts.uri.path_and_query().filter(|_| parts.method != Method::POST) {
        Some(wanted) => form(console, StatusCode::UNAUTHORIZED, wanted.as_str(), ""),
        None => form(console, StatusCode::UNAUTHORIZED, "/", "Your session has ended, so nothing was done."),
    }
}

pub(in crate::console) async fn show(console: State) -> Response {
    form(&console, StatusCode::OK, "/", "")
}

/// `next` if it is a path on this server; a browser would take `//host` or `/\host` elsewhere.
pub(super) fn local_path(next: &str) -> &str {
    let is_plain = next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_plain && next.starts_with('/') && !next.starts_with("//") { next } else { "/" }
}

pub(in crate::console) async fn enter(console: State, headers: HeaderMap, body: Body) -> Response {
    let fields = match read_form(&console, &headers, body).await {
        Ok(fields) => fields,
        Err(BadRequest(status, error)) => return form(&console, status, "/", &error.to_string()),
    };
    let token = unwrapped(fields.text("token"));
    let next = local_path(fields.text("next"));
    // The token may be newer than the server's last look at the file.
    let reloaded = async || console.node.blocking(|node| node.tokens().reload()).await;
    if console.node.tokens().holder_of(token).is_none() {
        reloaded().await.ok();
    }
    let Some(holder) = console.node.tokens().holder_of(token) else {
        return form(
            &console,
            StatusCode::UNAUTHORIZED,
            next,
            "That token is unknown or revoked, or has expired.",
        );
    };
    if holder.only_fetches() {
        return form(&console, StatusCode::FORBIDDEN, next, "That token is only for installing packages.");
    }
    let cookie = Session::begin(&console, &headers, Credential::Token(holder.fingerprint()));
    cookie.map(|cookie| ([(header::SET_COOKIE, cookie)], Redirect::to(next))).into_response()
}

pub(in crate::console) async fn leave(console: State, headers: HeaderMap, body: Body) -> Response {
    let ended = async {
        let fields = read_form(&console, &headers, body).await?;
        let session = Session::find(&console, &headers);
        if session.is_some() || auth::bearer(&headers).is_some() {
            check_secret(session.as_ref(), &fields)?;
        }
        // After a double click, or in an old tab, there is nothing left to end.
        let Some(session) = session else { return Ok(Ok(())) };
        Ok(console.node.blocking(move |node| session.end(node)).await)
    };
    let page = match ended.await {
        Err(BadRequest(status, error)) => return form(&console, status, "/", &error.to_string()),
        Ok(Ok(())) => Redirect::to("/sign-in").into_response(),
        Ok(Err(error)) => {
            let problem =
                format!("This browser is signed out, but a copy of its cookie might still work: {error}");
            form(&console, StatusCode::SERVICE_UNAVAILABLE, "/", &problem)
        }
    };
    ([(header::SET_COOKIE, Session::removal(&console, &headers))], page).into_response()
}
