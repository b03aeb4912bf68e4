//! The registry proxies' route.

mod sending;

use std::sync::Arc;

use axum::{
    Router,
    extract::Request,
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
    routing::any,
};
use serde_json::json;

use super::{
    Server, State,
    gate::verdict::{printable, with_reason},
};
use crate::{
    base::text::from_base64,
    enforce::{
        layout::Layout,
        proxy::{Answer, Failure, ProxySettings, Visit},
    },
    node::tokens::Role,
    web::extract::read_body,
};

/// An audit lists every package of a project.
const BODY_BYTES_MAX: usize = 16 << 20;

pub(super) fn routes() -> Router<Arc<Server>> {
    Router::new().route("/proxy/{*rest}", any(serve))
}

async fn serve(server: State, request: Request) -> Response {
    let target = request
        .uri()
        .path_and_query()
        .map_or("", |whole| whole.as_str())
        .trim_start_matches("/proxy/")
        .to_owned();
    let (name, target) = target.split_at(target.find(['/', '?']).unwrap_or(target.len()));
    let settings = server.config.proxies.get(name);
    let headers = request.headers().clone();
    let mut response = match answer(&server, name, settings, target, request).await {
        Ok(answer) => sending::send(answer, &headers),
        Err(failure) => {
            if failure.status.is_server_error() {
                tracing::warn!("the proxy {name} could not answer: {}", failure.message);
            }
            fail(settings.map(|settings| settings.layout), &failure)
        }
    };
    // An upstream's page must not act with the console's rights.
    let safeguards = [
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response.headers_mut().extend(safeguards.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

async fn answer(
    server: &Server,
    name: &str,
    settings: Option<&ProxySettings>,
    target: &str,
    request: Request,
) -> Result<Answer, Failure> {
    let (parts, body) = request.into_parts();
    let holder = presented(&parts.headers).iter().find_map(|token| server.node.tokens().holder_of(token));
    let fetcher = holder.as_ref().filter(|holder| holder.has(Role::Fetch));
    let actor = fetcher.map(|holder| holder.actor.as_ref().unwrap_or(&holder.name).clone());
    if actor.is_none() && !settings.is_some_and(|settings| settings.anonymous) {
        let status = if holder.is_some() { StatusCode::FORBIDDEN } else { StatusCode::UNAUTHORIZED };
        return Err(Failure::new(status, "no-token", "this proxy needs a token with the role fetch"));
    }
    let unknown = || {
        Failure::not_found(
            "no proxy of this name is configured; add [proxies.NAME] to the server's configuration",
        )
    };
    let visit = Visit {
        proxy: settings.and_then(ProxySettings::proxy).ok_or_else(unknown)?.clone(),
        node: server.node.clone(),
        name: name.into(),
        actor,
        base: format!("{}/proxy/{name}", server.site.base_url(&parts.headers)?),
        body: read_body(body, BODY_BYTES_MAX)
            .await
            .map_err(|refused| Failure::new(refused.0, "bad-body", refused.1))?,
        method: parts.method,
        target: target.into(),
        headers: parts.headers,
    };
    Arc::new(visit).answer().await
}

/// npm sends a bearer token, Cargo the bare token, and the others a login with the token as either half.
fn presented(headers: &HeaderMap) -> Vec<String> {
    let value = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()).unwrap_or_default();
    match value.split_once(' ') {
        Some((scheme, login)) if scheme.eq_ignore_ascii_case("basic") => {
            let login = from_base64("login", login.trim()).unwrap_or_default();
            String::from_utf8_lossy(&login).rsplitn(2, ':').map(String::from).collect()
        }
        Some((_, token)) => vec![token.into()],
        None => vec![value.into()],
    }
}

/// Each client has its own place where it looks for words to show.
fn fail(layout: Option<Layout>, failure: &Failure) -> Response {
    let lead = if failure.code == "quarantined" { "Refused by Lazaret" } else { "Lazaret" };
    let words = format!("{lead}: {}", printable(&failure.message));
    let (media_type, body) = match layout {
        Some(Layout::Npm) => ("application/json", json!({ "error": words }).to_string()),
        Some(Layout::Pypi | Layout::Maven) => {
            ("application/problem+json", json!({ "status": failure.status.as_u16(), "title": lead, "detail": printable(&failure.message) }).to_string())
        }
        _ => ("text/plain; charset=utf-8", format!("{words}\n")),
    };
    let mut response = with_reason(
        (failure.status, [(header::CONTENT_TYPE, media_type)], body).into_response(),
        failure.code,
        &failure.message,
        &words,
    );
    if failure.status == StatusCode::UNAUTHORIZED {
        response
            .headers_mut()
            .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"Lazaret\""));
    }
    response
}
