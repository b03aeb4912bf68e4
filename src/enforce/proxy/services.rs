//! What clients need of a registry besides packages: audits, searches, checksum databases, and Cargo's settings.

use std::sync::Arc;

use axum::http::{HeaderValue, Method, StatusCode, header};
use serde::Deserialize;
use serde_json::json;

use super::{
    Answer, Visit,
    failure::{Failure, Outcome},
    listings::TEXT,
    upstream::Order,
    with_body,
};
use crate::enforce::layout::{Layout, Target};

const CONFIG_BYTES_MAX: u64 = 64 << 10;

/// The `config.json` of Cargo's index.
#[derive(Clone, Deserialize)]
pub(super) struct CargoConfig {
    pub dl: String,
    api: Option<String>,
}

/// The upstream would take these for the proxy's own acts.
pub(super) fn only_installs() -> Failure {
    Failure::new(
        StatusCode::METHOD_NOT_ALLOWED,
        "not-offered",
        "this proxy is only for installing; log in and publish at the registry itself",
    )
}

impl Visit {
    pub(super) async fn service(self: &Arc<Self>, target: &Target) -> Outcome<Answer> {
        let layout = self.proxy.layout;
        let is_audit = self.method == Method::POST
            && layout == Layout::Npm
            && target.path.starts_with("/-/npm/v1/security/");
        if !is_audit && ![Method::GET, Method::HEAD].contains(&self.method) {
            return Err(only_installs());
        }
        let root = match layout {
            Layout::Cargo if target.path.ends_with("/config.json") => return self.own_cargo_config().await,
            Layout::Cargo => self
                .cargo_config()
                .await?
                .api
                .ok_or_else(|| Failure::not_found("the upstream has no search"))?,
            _ => self.root().into(),
        };
        let query = self.target.find('?').map_or("", |start| &self.target[start..]);
        let mut order = Order::get(format!("{}{}{query}", root.trim_end_matches('/'), target.path));
        for name in [header::ACCEPT, header::CONTENT_TYPE, header::CONTENT_ENCODING] {
            order.headers.extend(self.headers.get(&name).map(|value| (name, value.clone())));
        }
        if is_audit {
            (order.method, order.body) = (Method::POST, self.body.clone());
        }
        let fetched = self.proxy.upstream.fetch(order, self.small_spool()).await?;
        let media_type =
            fetched.headers.get(header::CONTENT_TYPE).cloned().unwrap_or(HeaderValue::from_static(TEXT));
        with_body(self.unpacked(fetched.body, &fetched.headers).await?, |body| Answer::of(body, media_type))
            .await
    }

    pub(super) async fn cargo_config(&self) -> Outcome<CargoConfig> {
        if let Some(config) = self.proxy.memo.cargo_config() {
            return Ok(config);
        }
        let order = Order::get(format!("{}{}/config.json", self.proxy.upstream.base, self.index_prefix()));
        let fetched = self
            .proxy
            .upstream
            .fetch(order, self.proxy.shelf.spool(CONFIG_BYTES_MAX, "an index's settings may be"))
            .await;
        let no_index = |failure: Failure| match failure.is_not_found() {
            true => Failure::of_upstream(
                "the upstream has no config.json; set `upstream` to the address of the sparse index",
            ),
            false => failure,
        };
        let config: CargoConfig = serde_json::from_slice(&fetched.map_err(no_index)?.body.whole()?)?;
        self.proxy.memo.set_cargo_config(config.clone());
        Ok(config)
    }

    /// It sends downloads and searches to the proxy.
    async fn own_cargo_config(&self) -> Outcome<Answer> {
        let has_api = self.cargo_config().await?.api.is_some_and(|api| self.proxy.upstream.may_fetch(&api));
        let dl = format!("{}{}/crates", self.base, self.index_prefix());
        let mut body = self.small_spool();
        serde_json::to_writer(
            &mut body,
            &json!({ "dl": dl, "api": has_api.then_some(&self.base), "auth-required": self.actor.is_some() }),
        )?;
        Answer::of(body, HeaderValue::from_static("application/json"))
    }
}
