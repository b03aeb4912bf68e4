//! A scan's results as SARIF 2.1.0, which code-scanning services take.

use std::os::unix::ffi::OsStrExt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};

use super::Found;
use crate::{
    base::text::{joined, visible},
    lists::scan::{Location, Unchecked},
};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

/// Brackets would make a link of a user's text, and braces a placeholder.
fn message(text: &str) -> Value {
    let marks = [("\\", "\\\\"), ("[", "\\["), ("]", "\\]"), ("{", "{{"), ("}", "}}")];
    json!({ "text": marks.iter().fold(visible(text).into_owned(), |text, (mark, escaped)| text.replace(mark, escaped)) })
}

/// Paths are relative to the current folder where they can be, which in CI is the repository's top.
fn located(Location { file, place }: &Location) -> Value {
    let here = std::env::current_dir().unwrap_or_default();
    let path = file.strip_prefix(&here).or(file.strip_prefix(".")).unwrap_or(file);
    let uri = format!(
        "{}{}",
        if path.is_absolute() { "file://" } else { "" },
        percent_encode(path.as_os_str().as_bytes(), ESCAPED)
    );
    json!([{ "physicalLocation": { "artifactLocation": { "uri": uri }, "region": { "startLine": place.line.unwrap_or(1).max(1) } } }])
}

pub(super) fn log(held: &[Found], unchecked: &[Unchecked], is_complete: bool) -> Value {
    let result = |found: &Found| {
        let (subject, quarantines) = (&found.decision.subject, &found.decision.quarantines);
        let by = if quarantines.is_empty() {
            "a mark".into()
        } else {
            format!("quarantine {}", joined(quarantines))
        };
        json!({
            "ruleId": "held", "ruleIndex": 0, "level": "error",
            "message": message(&format!("{subject} is held by {by}: {}", found.why())),
            "locations": located(found.location),
            "properties": { "subject": subject, "quarantines": quarantines },
        })
    };
    let notification = |gap: &Unchecked| json!({ "level": if gap.unreadable { "error" } else { "warning" }, "message": message(&gap.message), "locations": located(&gap.location) });
    let rule = json!({
        "id": "held", "name": "HeldByQuarantine",
        "shortDescription": { "text": "A quarantined package, image or file is used" },
        "fullDescription": { "text": "A standing quarantine in the ledger forbids this use." },
        "help": { "text": "Use another version. `lazaret show ID` tells the quarantine's reason, and what its release needs." },
        "defaultConfiguration": { "level": "error" },
        "properties": { "tags": ["security"], "security-severity": "9.0" },
    });
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "Lazaret", "version": env!("CARGO_PKG_VERSION"), "rules": [rule] } },
            "invocations": [{ "executionSuccessful": is_complete, "toolExecutionNotifications": Vec::from_iter(unchecked.iter().map(notification)) }],
            "results": Vec::from_iter(held.iter().map(result)),
        }],
    })
}
