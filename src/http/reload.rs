//! What SIGHUP reads again: certificates, the configuration file and the redaction rules.

use std::{path::PathBuf, sync::Arc};

use lazaret_format::Hash;
use parking_lot::Mutex;

use super::{Server, config::Config, tls::Certificate};
use crate::{Result, client::CA_VARIABLE, env::files, ledger::redaction::Redactor};

/// Settings that are read only at the start: what the log calls each, and its value.
type Fixed = [(&'static str, String); 4];

fn fixed_settings(config: &Config) -> Fixed {
    // A file that cannot be read differs from one that could.
    let digest = |path: &PathBuf| files::read(path, 4 << 20).ok().map(|bytes| Hash::of_content(&bytes));
    let consulted: Vec<_> = config
        .consult
        .iter()
        .map(|other| (&other.url, other.trust, other.token_file.as_ref().map(digest)))
        .collect();
    let followed_log = config.dns.log.as_ref().map(|_| config.written.get("dns"));
    let authorities = std::env::var_os(CA_VARIABLE).map(|path| digest(&path.into()));
    [
        ("[[consult]] or one of its token files", format!("{consulted:?}")),
        ("[dns], as far as it concerns the query log,", format!("{followed_log:?}")),
        ("[[notify]]", format!("{:?}", config.written.get("notify"))),
        ("the file that LAZARET_CA names", format!("{authorities:?}")),
    ]
}

/// Knows which files a server was started with.
pub(crate) struct Reloader {
    config_file: Option<PathBuf>,
    at_start: Fixed,
    /// Gives new redaction rules to the log.
    redact_log: fn(Arc<Redactor>),
    turn: Mutex<()>,
}

impl Reloader {
    pub fn new(config_file: Option<PathBuf>, config: &Config, redact_log: fn(Arc<Redactor>)) -> Self {
        Self { config_file, at_start: fixed_settings(config), redact_log, turn: Mutex::new(()) }
    }

    /// Each part is taken whole or not at all, so a mistake in the configuration holds up no certificate.
    pub(super) fn reload(&self, server: &Server, certificate: Option<&Certificate>) {
        let _turn = self.turn.lock();
        tracing::info!("reloading, on SIGHUP");
        let for_etcd = server.node.peers().map_or(Ok(false), |peers| peers.reload_certificates());
        let parts = [
            ("the TLS certificate", certificate.map_or(Ok(false), |own| own.reload().map(|()| true))),
            ("the certificates for etcd", for_etcd),
            ("the configuration", self.reload_config(server)),
        ];
        let mut is_complete = true;
        for (part, outcome) in parts {
            match outcome {
                Ok(true) => tracing::info!("reloaded {part}"),
                Ok(false) => {}
                Err(error) => {
                    tracing::error!("could not reload {part}, so what was read before stays in use: {error}");
                    is_complete = false;
                }
            }
        }
        for ((setting, before), (_, now)) in self.at_start.iter().zip(fixed_settings(&server.config)) {
            if *before != now {
                tracing::warn!(
                    "{setting} has changed, and that takes effect only once you restart the server"
                );
                is_complete = false;
            }
        }
        server.node.metrics().reload_incomplete.set((!is_complete).into());
        tracing::info!("the reload is {}", if is_complete { "complete" } else { "incomplete" });
    }

    /// Returns whether there is a file.
    fn reload_config(&self, server: &Server) -> Result<bool> {
        let Some(path) = &self.config_file else { return Ok(false) };
        let config = Config::read(path)?;
        server
            .intake
            .check_settings(&config.intake, &config.gardens)
            .map_err(|error| error.within(path.display()))?;
        let redactor = Arc::new(config.redactor(server.node.ledger().folder())?);
        if redactor.added_rules() != server.node.redactor().added_rules() {
            (self.redact_log)(redactor.clone());
            server.node.set_redactor(redactor);
        }
        if config.written != server.config.written {
            server.set_config(config);
        }
        Ok(true)
    }
}
