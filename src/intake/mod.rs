//! What comes in from outside to be held for review: facts, memory entries and world diffs.

use std::sync::Arc;

use lazaret_format::Entry;

use crate::{
    Result,
    http::{App, config::Config},
    tokens::Holder,
};

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct IntakeSettings {}

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GardenSettings {}

pub(crate) struct Intake;

impl Intake {
    pub fn new(_: &Config) -> Result<Self> {
        Ok(Self)
    }
}

pub(crate) fn routes() -> axum::Router<Arc<App>> {
    axum::Router::new()
}

pub(crate) fn run_background(_: &Arc<App>) {}

/// The kind and payload under which `/events` shows an entry to `reader`, if intake has its own for it.
pub(crate) fn event_of(_: &App, _reader: &Holder, _: &Entry) -> Result<Option<(String, serde_json::Value)>> {
    Ok(None)
}
