//! What SIGHUP reads again: certificates, the configuration file and the redaction rules.

use std::{
    ops::Deref,
    path::PathBuf,
    sync::{Arc, OnceLock},
};

use lazaret_format::Hash;
use parking_lot::Mutex;

use super::{App, config::Config, tls::Certificate};
use crate::{Error, Result, client::CA_VARIABLE, files, guard::redact::Redactor, intake::Intake};

/// A value that a reload can replace while requests borrow it. Reading takes no lock, because earlier
/// values are kept until the server stops. So replace it only with one that differs.
pub(crate) struct Reloadable<T> {
    value: T,
    next: OnceLock<Box<Self>>,
}

impl<T> Reloadable<T> {
    pub fn new(value: T) -> Self {
        Self { value, next: OnceLock::new() }
    }

    fn newest(&self) -> &Self {
        std::iter::successors(Some(self), |older| older.next.get().map(Box::as_ref)).last().unwrap_or(self)
    }

    fn replace(&self, value: T) {
        let mut newer = Box::new(Self::new(value));
        while let Err(overtaken) = self.newest().next.set(newer) {
            newer = overtaken;
        }
    }
}

impl<T> Deref for Reloadable<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.newest().value
    }
}

/// Settings that are read only at the start: what the log calls each, and its value.
type Fixed = [(&'static str, String); 3];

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
    pub(super) fn reload(&self, app: &App, certificate: Option<&Certificate>) {
        let _turn = self.turn.lock();
        tracing::info!("reloading, on SIGHUP");
        let for_etcd = app.node.peers.as_ref().map_or(Ok(false), |peers| peers.reload_certificates());
        let parts = [
            ("the TLS certificate", certificate.map_or(Ok(false), |own| own.reload().map(|()| true))),
            ("the certificates for etcd", for_etcd),
            ("the configuration", self.reload_config(app)),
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
        for ((setting, before), (_, now)) in self.at_start.iter().zip(fixed_settings(&app.config)) {
            if *before != now {
                tracing::warn!(
                    "{setting} has changed, and that takes effect only once you restart the server"
                );
                is_complete = false;
            }
        }
        app.metrics.reload_incomplete.set((!is_complete).into());
        tracing::info!("the reload is {}", if is_complete { "complete" } else { "incomplete" });
    }

    /// Returns whether there is a file.
    fn reload_config(&self, app: &App) -> Result<bool> {
        let Some(path) = &self.config_file else { return Ok(false) };
        let config = Config::read(path)?;
        let in_file = |error: Error| error.within(path.display());
        Intake::new(&config).map_err(in_file)?;
        if !app.ledger().is_follower() {
            config.intake.check(&*app.ledger().view()?).map_err(in_file)?;
        }
        let redactor = Arc::new(config.redactor(app.ledger().folder())?);
        if redactor.added_rules() != app.redactor.added_rules() {
            (self.redact_log)(redactor.clone());
            app.redactor.replace(redactor);
        }
        if config.written != app.config.written {
            app.config.replace(config);
        }
        Ok(true)
    }
}
