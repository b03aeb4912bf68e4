//! Guards: things that are done only under a permit, or only after secrets are removed.

pub(crate) mod dns;
pub(crate) mod redact;
pub(crate) mod run;
pub(crate) mod unpack;

use std::sync::Arc;

use lazaret_format::{Body, Entry};
use serde::Serialize;
use serde_json::{Value, json};

pub(crate) use dns::Settings as DnsSettings;

use crate::{Error, Ledger, Result, http::App};
use redact::Redactor;

/// The member of a note's content that names who reported it.
const REPORTED_BY: &str = "reported_by";
const NOTE_BYTES_MAX: usize = 64 << 10;

pub(crate) fn run_background(app: &Arc<App>) {
    dns::follow(app);
}

/// The kind and payload under which `/events` shows an entry, if a guard noted it.
pub(crate) fn event_of(app: &App, entry: &Entry) -> Result<Option<(String, Value)>> {
    let Body::Noted { topic, content } = entry.body() else { return Ok(None) };
    if ![unpack::UNPACKED, unpack::BLOCKED, dns::TOPIC].contains(&topic.as_str()) {
        return Ok(None);
    }
    // A follower may have the entry without its content; the event still happened.
    let stored = app.content(content).inspect_err(|error| {
        if error.kind() != crate::ErrorKind::NotFound {
            tracing::warn!("an event is shown without its details: {error}");
        }
    });
    let stored = stored.ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    let mut payload: serde_json::Map<_, _> =
        stored.unwrap_or_else(|| [("content".into(), json!(content))].into_iter().collect());
    if topic == dns::TOPIC {
        // Its schema allows no other members.
        payload.remove(REPORTED_BY);
    }
    Ok(Some((topic.clone(), payload.into())))
}

/// A node that vouches for what a guard reports.
#[derive(Clone, Copy)]
pub(crate) struct Notary<'a> {
    pub ledger: &'a Ledger,
    pub redactor: &'a Redactor,
    /// Whose word it is.
    pub reporter: &'a str,
}

impl<'a> Notary<'a> {
    pub fn of(app: &'a App, reporter: &'a str) -> Self {
        Self { ledger: app.ledger(), redactor: &app.redactor, reporter }
    }

    /// The content of a note: the report without secrets, and its reporter.
    fn content(self, report: &impl Serialize) -> Result<Vec<u8>> {
        let mut value = json!(report);
        if value.to_string().len() > NOTE_BYTES_MAX {
            return Err(Error::input(format!(
                "a report may be at most {NOTE_BYTES_MAX} bytes; send fewer details"
            )));
        }
        self.redactor.redact_json(&mut value);
        value[REPORTED_BY] = self.reporter.into();
        Ok(value.to_string().into_bytes())
    }

    /// Records the note, with `others` after it in the same commit, and returns its index.
    fn note(self, topic: &str, content: &[u8], others: Option<Body>) -> Result<u64> {
        if self.ledger.is_follower() {
            return Err(Error::unavailable(
                "this node only follows the ledger, and cannot record that; point --ledger at its source",
            ));
        }
        let content = self.ledger.content().put(content)?;
        let bodies = [Body::Noted { topic: topic.into(), content }].into_iter().chain(others).collect();
        Ok(self.ledger.vouch(bodies).wait()?[0].entry.index)
    }
}
