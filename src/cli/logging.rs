//! Logs go to stderr, with secrets removed and users' text kept from the terminal's controls.

use std::{
    io::Write,
    sync::{Arc, LazyLock},
};

use arc_swap::ArcSwapOption;
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use super::printer;
use crate::{base::text, ledger::redaction::Redactor};

/// Chooses what is logged, as in `debug` or `lazaret=debug,hyper=info`.
const FILTER_VARIABLE: &str = "LAZARET_LOG";

static CONFIGURED: ArcSwapOption<Redactor> = ArcSwapOption::const_empty();
static BUILT_IN: LazyLock<Option<Redactor>> = LazyLock::new(|| Redactor::new(Vec::new()).ok());

/// Whose log it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Logger {
    Command,
    Server,
    /// It must never wait for its log's reader, who may be waiting for it.
    Guard,
}

/// What runs for long logs with times, as JSON if asked; a command only warns.
pub(super) fn start(logger: Logger, as_json: bool) {
    let is_server = logger != Logger::Command;
    let default = Targets::new().with_target("lazaret", if is_server { Level::INFO } else { Level::WARN });
    let asked = std::env::var_os(FILTER_VARIABLE).map(|text| text.to_string_lossy().parse::<Targets>());
    let filter = asked.iter().flatten().next().cloned().unwrap_or(default);
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(move || Redacted(logger))
        .with_ansi(false)
        .with_target(false);
    let layer = match (is_server, as_json) {
        (true, true) => layer.json().boxed(),
        (true, false) => layer.boxed(),
        (false, _) => layer.without_time().boxed(),
    };
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer).with(filter)).ok();
    if let Some(Err(error)) = asked {
        tracing::warn!("{FILTER_VARIABLE} is ignored: {error}; write it as in debug, or lazaret=debug");
    }
}

/// Applies the server's own rules from here on.
pub(super) fn redact_with(redactor: Arc<Redactor>) {
    CONFIGURED.store(Some(redactor));
}

/// Is handed one whole record at a time.
struct Redacted(Logger);

impl Write for Redacted {
    fn write(&mut self, record: &[u8]) -> std::io::Result<usize> {
        let line = String::from_utf8_lossy(record.trim_ascii());
        let configured = CONFIGURED.load();
        let redactor = configured.as_deref().or_else(|| BUILT_IN.as_ref());
        let line = redactor.map_or_else(|| line.to_string(), |redactor| redactor.redact(&line));
        let line =
            if line.starts_with('{') { text::visible_json(&line) } else { text::visible(&line).into() };
        // A server's log has no end, so it must not pile up in memory behind a slow reader.
        match self.0 {
            Logger::Server => {
                std::io::stderr().write_all(printer::with_typed_path(line + "\n").as_bytes())?
            }
            Logger::Guard => printer::to_stderr_unless_behind(line + "\n"),
            Logger::Command => printer::to_stderr(line + "\n"),
        }
        Ok(record.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
