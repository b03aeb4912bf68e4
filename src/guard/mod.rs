//! Guards: things that are done only under a permit, or only after secrets are removed.

pub(crate) mod redact;
pub(crate) mod run;

use std::sync::Arc;

use crate::{Result, http::App};

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DnsSettings {}

pub(crate) fn routes() -> axum::Router<Arc<App>> {
    axum::Router::new()
}

pub(crate) fn run_background(_: &Arc<App>) {}

/// The kind and payload under which `/events` shows an entry, if a guard noted it.
pub(crate) fn event_of(_: &App, _: &lazaret_format::Entry) -> Result<Option<(String, serde_json::Value)>> {
    Ok(None)
}
