//! Gates for proxies in front of a package mirror: which request a proxy's question stands for.

use axum::http::{HeaderMap, HeaderName};
use lazaret_format::{Request, fold_word};
use serde::Deserialize;

use super::{check_route_name, layout::Layout};
use crate::{Error, Result};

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

pub(super) fn install() -> String {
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

impl Gate {
    pub fn check(&self, name: &str) -> Result<()> {
        check_route_name(name)?;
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
    pub fn request(&self, headers: &HeaderMap, appended: &str) -> Result<Option<Request>> {
        let target = match self.proxy {
            Proxy::Nginx => only_header(headers, "x-original-uri")?,
            Proxy::Forward => only_header(headers, "x-forwarded-uri")?,
            Proxy::Envoy => appended,
        };
        let mut subjects = self.layout.subjects(&self.prefix, target)?.into_iter();
        // A client that is logging in has no name yet.
        let Some(first) = subjects.next() else { return Ok(None) };
        let actor = self.actor_header.as_ref().map(|name| only_header(headers, name)).transpose()?;
        let request = Request::to(&self.action, first)
            .also_named(subjects)
            .optional_actor(actor.map(String::from))
            .optional_consumer(self.consumer.clone());
        Ok(Some(request.build()?))
    }
}

pub(crate) fn only_header<'a>(headers: &'a HeaderMap, name: &str) -> Result<&'a str> {
    let mut values = headers.get_all(name).iter();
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
