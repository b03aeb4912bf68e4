//! Redaction rules in files, and on the chain.

mod rules;

use std::path::Path;

use lazaret_format::{Body, Hash};

pub(crate) use rules::{Redactor, Rule};

use crate::{Error, Ledger, Result, base::at_path::AtPath, env::files, store::Folder};

/// The topic under which a change of rules is noted.
pub(crate) const TOPIC: &str = "redaction.rules";
/// The rules last recorded, kept in the ledger's folder for commands to read.
const FILE: &str = "redaction.json";
const RULES_FILE_BYTES_MAX: usize = 1 << 20;

impl Redactor {
    /// Reads a JSON list of rules, or a single rule.
    pub fn from_file(path: &Path) -> Result<Self> {
        let text = files::read_text(path, RULES_FILE_BYTES_MAX)?;
        let rules = if text.trim_start().starts_with('{') {
            serde_json::from_str(&text).map(|rule| vec![rule])
        } else {
            serde_json::from_str(&text)
        };
        rules
            .map_err(|error| {
                Error::input(format!(
                    "{error}; give a JSON list of rules, each with an id, a kind and a pattern"
                ))
            })
            .and_then(Self::new)
            .map_err(|error| error.within(path.display()))
    }

    /// The rules last recorded for the ledger in `folder`.
    pub fn of_folder(folder: &Folder) -> Result<Self> {
        let path = folder.join(FILE);
        if path.try_exists().storing(&path)? { Self::from_file(&path) } else { Self::new(Vec::new()) }
    }

    /// Makes these the ledger's rules, noting it on the chain if they changed.
    /// A pattern may spell out a secret, so the chain gets only each rule's id and hash.
    pub fn adopt(&self, ledger: &Ledger) -> Result<()> {
        ledger.folder().refuse_copy()?;
        if Self::of_folder(ledger.folder()).is_ok_and(|present| present.added_rules() == self.added_rules()) {
            return Ok(());
        }
        let encode = |value: serde_json::Value| value.to_string().into_bytes();
        if !ledger.is_follower() {
            let summary = self.added_rules().iter().map(|rule| serde_json::json!({ "id": rule.id, "enabled": rule.enabled, "hash": Hash::of_content(&encode(serde_json::json!(rule))) }));
            let content =
                ledger.content().put(&encode(serde_json::json!({ "rules": summary.collect::<Vec<_>>() })))?;
            ledger.vouch(vec![Body::Noted { topic: TOPIC.into(), content }]).wait()?;
        }
        files::write(
            &ledger.folder().join(FILE),
            files::SECRET,
            &encode(serde_json::json!(self.added_rules())),
        )
    }
}
