//! Gates for proxies in front of a package mirror. Only the status counts: 200 allows, anything else refuses.

pub(crate) mod layout;
mod verdict;

use std::sync::Arc;

use axum::{
    Router,
    http::{HeaderName, request::Parts},
    response::{IntoResponse, Response},
    routing::any,
};
use lazaret_format::{Request, fold_word};
use serde::Deserialize;

use super::{
    App, State,
    auth::{self, DECIDE, Denial},
};
use crate::{Error, Result};
use layout::Layout;

/// For a proxy that must leave `Authorization` to the client and the mirror.
const TOKEN_HEADER: &str = "x-lazaret-token";
/// No gate can have this name.
const REPEAT_REFUSAL: &str = ".refusal";

/// One `[gates.NAME]` section.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Gate {
    proxy: Proxy,
    layout: Layout,
    /// Where the mirror starts in the proxy's paths.
    #[serde(default)]
    prefix: String,
    consumer: Option<String>,
    #[serde(default = "install")]
    action: String,
    /// A header that names the actor. The proxy must overwrite it.
    actor_header: Option<String>,
}

fn install() -> String {
    "install".into()
}

/// Says where the original target is. There is no falling back: clients can send the other proxies' headers.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Proxy {
    Nginx,
    Forward,
    Envoy,
}

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new().route("/gate/{*rest}", any(check))
}

fn check_token(app: &App, parts: &Parts) -> Result<(), Denial> {
    // Another proxy may pass on a client's own header of this name, which must not displace its token.
    let holder = auth::identify(app, parts, auth::bearer(&parts.headers)).or_else(|denial| {
        only_header(parts, TOKEN_HEADER).ok().and_then(|token| app.tokens.holder_of(token)).ok_or(denial)
    })?;
    auth::require(&holder, DECIDE)
}

async fn check(app: State, parts: Parts) -> Response {
    if let Err(denial) = check_token(&app, &parts) {
        return denial.into_response();
    }
    // The raw path: Envoy appends the original target to it, dot segments and all.
    let path = parts.uri.path().strip_prefix("/gate/").unwrap_or_default();
    let (name, appended) = path.split_at(path.find('/').unwrap_or(path.len()));
    if name == REPEAT_REFUSAL {
        return verdict::repeat(&parts.headers);
    }
    let gate = app.config.gates.get(name).ok_or_else(|| {
        Error::input("no gate of this name is configured; add [gates.NAME] to the server's configuration")
    });
    match gate.and_then(|gate| gate.request(&parts, appended)) {
        Err(error) => verdict::refuse("unrecognised", &error.to_string()),
        Ok(None) => verdict::allow("it names no package"),
        Ok(Some(request)) => match app.authorize(&request, 0).await {
            Ok(_) => verdict::allow("no quarantine holds it"),
            Err(refusal) => verdict::refuse(
                refusal.reason.code(),
                &format!("{}: {}", request.subjects()[0], refusal.explanation()),
            ),
        },
    }
}

fn only_header<'a>(parts: &'a Parts, name: &str) -> Result<&'a str> {
    let mut values = parts.headers.get_all(name).iter();
    let only = values
        .next()
        .filter(|_| values.next().is_none())
        .and_then(|value| str::from_utf8(value.as_bytes()).ok());
    only.ok_or_else(|| {
        Error::input(format!(
            "the proxy must set the header {name} exactly once; see the configurations in examples/"
        ))
    })
}

impl Gate {
    pub fn check(&self, name: &str) -> Result<()> {
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        {
            return Err(Error::input("a gate's name is part of a path; use only letters, digits, - and _"));
        }
        if self.actor_header.as_deref().is_some_and(|header| header.parse::<HeaderName>().is_err()) {
            return Err(Error::input("actor_header must be a header's name, such as X-Remote-User"));
        }
        self.consumer.iter().chain([&self.action]).try_for_each(|word| fold_word(word).map(drop))?;
        if self.prefix.is_empty() || self.prefix.starts_with('/') {
            Ok(())
        } else {
            Err(Error::input("the prefix must start with /"))
        }
    }

    /// `None` for one of the mirror's own files, which names no package.
    fn request(&self, parts: &Parts, appended: &str) -> Result<Option<Request>> {
        let target = match self.proxy {
            Proxy::Nginx => only_header(parts, "x-original-uri")?,
            Proxy::Forward => only_header(parts, "x-forwarded-uri")?,
            Proxy::Envoy => appended,
        };
        let mut subjects = self.layout.subjects(&self.prefix, target)?.into_iter();
        // A client that is logging in has no name yet.
        let Some(first) = subjects.next() else { return Ok(None) };
        let actor = self.actor_header.as_ref().map(|name| only_header(parts, name)).transpose()?;
        let request = Request::to(&self.action, first)
            .also_named(subjects)
            .optional_actor(actor.map(String::from))
            .optional_consumer(self.consumer.clone());
        Ok(Some(request.build()?))
    }
}
