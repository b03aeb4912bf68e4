//! What enforcement points report, as notes that the node vouches for.

use lazaret_format::{Body, Entry};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{dns, unpack};
use crate::{
    Error, Ledger, Result,
    client::source::Source,
    ledger::redaction::Redactor,
    node::{Node, tokens::Holder},
};

/// The member of a note's content that names who reported it.
const REPORTED_BY: &str = "reported_by";
const NOTE_BYTES_MAX: usize = 64 << 10;

/// The kind and payload under which `/events` shows an entry, if a guard noted it.
pub(crate) fn event_of(node: &Node, entry: &Entry) -> Result<Option<(String, Value)>> {
    let Body::Noted { topic, content } = entry.body() else { return Ok(None) };
    if ![unpack::UNPACKED, unpack::BLOCKED, dns::TOPIC].contains(&topic.as_str()) {
        return Ok(None);
    }
    // A follower may have the entry without its content; the event still happened.
    let stored = node.content(content).inspect_err(|error| {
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
    pub fn of(node: &'a Node, reporter: &'a str) -> Self {
        Self { ledger: node.ledger(), redactor: node.redactor(), reporter }
    }

    /// The content of a note: the report without secrets, and its reporter.
    pub(super) fn content(self, report: &impl Serialize) -> Result<Vec<u8>> {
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
    pub(super) fn note(self, topic: &str, content: &[u8], others: Option<Body>) -> Result<u64> {
        if self.ledger.is_follower() {
            return Err(Error::unavailable(
                "this node only follows the ledger, and cannot record that; point --ledger at its source",
            ));
        }
        let content = self.ledger.content().put_unless_erased(content)?;
        let bodies = [Body::Noted { topic: topic.into(), content }].into_iter().chain(others).collect();
        Ok(self.ledger.vouch(bodies).wait()?[0].entry.index)
    }
}

/// Has each report recorded: by `record` in a folder that is open here, or else by the server at `route`.
/// `None` if the source is a file.
pub(crate) fn record_all<R: Serialize, T: DeserializeOwned>(
    source: &Source,
    route: &str,
    reports: &[R],
    record: impl Fn(&R, Notary) -> Result<T>,
) -> Option<Result<Vec<T>>> {
    let Some(ledger) = source.open_ledger() else {
        let server = source.server()?;
        return Some(reports.iter().map(|report| server.post(route, report)).collect());
    };
    let owner = Holder::folder_owner();
    Some(source.redactor().and_then(|redactor| {
        let notary = Notary { ledger, redactor: &redactor, reporter: &owner.name };
        reports.iter().map(|report| record(report, notary)).collect()
    }))
}
