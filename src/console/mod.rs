//! The web console, and the regulator's report.

mod amendments;
mod catalogue;
mod chart;
mod narrator;
pub(crate) mod report;
mod timeline;
mod words;

use std::sync::Arc;

use crate::http::App;

#[derive(Default)]
pub(crate) struct Console {}

pub(crate) fn routes() -> axum::Router<Arc<App>> {
    axum::Router::new()
}

pub(crate) fn run_background(_: &Arc<App>) {}
