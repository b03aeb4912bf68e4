//! Whether a node is ready, and why not.

use std::{collections::BTreeMap, time::Duration};

use lazaret_format::History;
use parking_lot::Mutex;

use super::Node;
use crate::{Error, Ledger, Log, Result, View};

/// Readiness fails below this, so that a filling disk is noticed while there is still room.
const DISK_FREE_BYTES_MIN: u64 = 64 << 20;

/// How the node is doing.
pub(crate) struct Health {
    pub size: u64,
    pub head_age: Option<Duration>,
    /// The names of the witnesses that cosigned that head.
    pub cosigners: Vec<String>,
    pub unrecorded_refusals: u64,
    pub disk_free_bytes: Option<u64>,
    /// Why it is not ready: a fixed word, and the cause for those who may read it.
    pub problems: Vec<(&'static str, String)>,
}

/// Failures of timed work that make the node unready, each under its word at `/readyz`.
#[derive(Default)]
pub(super) struct Problems(Mutex<BTreeMap<&'static str, Error>>);

fn head_age(ledger: &Ledger, view: &View) -> Option<Duration> {
    view.attested().map(|(_, attestation)| attestation.age(ledger.clock().moment()))
}

fn problem_of(ledger: &Ledger) -> Option<(&'static str, String)> {
    let view = match ledger.view() {
        Ok(view) => view,
        Err(error) => return Some(("damaged", error.to_string())),
    };
    let stale = (!view.is_fresh(ledger.clock()))
        .then(|| ("stale-head", format!("the ledger {} has no fresh head", view.ledger())));
    ledger.write_failure().map(|error| ("cannot-write", error.to_string())).or(stale)
}

impl Node {
    /// Keeps `outcome`'s error under `word` until a later outcome has none, and passes it on.
    pub fn track(&self, word: &'static str, outcome: Result<()>) -> Result<()> {
        self.set_problem(word, outcome.clone().err());
        outcome
    }

    /// The node is not ready while any word has an error.
    pub fn set_problem(&self, word: &'static str, error: Option<Error>) {
        let mut problems = self.problems.0.lock();
        match error {
            Some(error) => problems.insert(word, error),
            None => problems.remove(word),
        };
    }

    pub fn health(&self) -> Health {
        let ledger = self.ledger();
        let view = self.ledger().view().ok();
        let links = self.links.follower.iter().chain(&self.links.consulted);
        let disk_free_bytes = nix::sys::statvfs::statvfs(ledger.folder().path())
            .ok()
            .map(|disk| disk.blocks_available() * disk.fragment_size());
        let mut problems: Vec<_> = self.links.ledgers().filter_map(problem_of).collect();
        problems.extend(
            links
                .clone()
                .filter_map(|link| link.misconduct())
                .map(|error| ("source-refused", error.to_string())),
        );
        problems.extend(
            links.filter_map(|link| link.unreadable()).map(|error| ("newer-release", error.to_string())),
        );
        problems.extend(
            disk_free_bytes
                .filter(|free| *free < DISK_FREE_BYTES_MIN)
                .map(|free| ("disk-nearly-full", format!("only {free} bytes are free"))),
        );
        for (word, error) in self.problems.0.lock().iter() {
            if problems.iter().all(|(listed, _)| listed != word) {
                problems.push((word, error.to_string()));
            }
        }
        let cosigners = view.as_ref().and_then(|view| view.attested()).map(|(view, _)| {
            let witnesses = &view.governance().policy().witnesses;
            view.head()
                .witnessed()
                .filter_map(|(key, _)| Some(witnesses.by_key(&key)?.name.clone()))
                .collect()
        });
        Health {
            size: view.as_ref().map_or(0, |view| view.size()),
            head_age: view.as_ref().and_then(|view| head_age(ledger, view)),
            cosigners: cosigners.unwrap_or_default(),
            unrecorded_refusals: self.links.ledgers().map(Ledger::unrecorded_refusals).sum(),
            disk_free_bytes,
            problems,
        }
    }
}
