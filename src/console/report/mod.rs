//! The regulator's report: one HTML file that loads nothing and runs nothing.

mod findings;
mod register;
mod survey;
mod tables;

use askama::Template;
use lazaret_format::{Hash, Head, Subject, VerifyError};
use sha2::{Digest, Sha256};

use super::words::render;
use crate::{
    Error, ErrorKind, Result,
    base::text::{shell_word, to_base64},
    ledger::{audit::Audited, redaction::Redactor},
};
use findings::Findings;
pub(crate) use tables::Attachment;

const STYLE: &str = concat!(include_str!("../assets/shared.css"), include_str!("../assets/report.css"));

/// What was checked, and against what: all that a reader needs to repeat it.
pub(crate) struct Grounds {
    pub trust: Hash,
    /// Each file's name and SHA-256 digest.
    pub files: Vec<(String, Hash)>,
    /// Heads saved earlier, which the chain had to extend.
    pub saved: Vec<Head>,
    /// The command that reaches the same verdict.
    pub command: String,
}

/// What the reader asked for.
#[derive(Clone, Copy)]
pub(crate) struct Wishes<'a> {
    /// The quarantines on these are the first to be told in full.
    pub subjects: &'a [Subject],
    /// If set, only its quarantines are listed.
    pub case: Option<&'a str>,
    pub redactor: &'a Redactor,
    /// How the names of the files beside the page start.
    pub stem: &'a str,
}

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "report.html")]
struct Report<'a> {
    grounds: &'a Grounds,
    outcome: Result<Findings, &'a Fault>,
    style: &'static str,
    /// Lets the page's content security policy allow that style and nothing else.
    style_digest: String,
    version: &'static str,
}

fn page(grounds: &Grounds, outcome: Result<Findings, &Fault>) -> Result<String> {
    let style_digest = to_base64(Sha256::digest(STYLE));
    render(&Report { grounds, outcome, style: STYLE, style_digest, version: env!("CARGO_PKG_VERSION") })
}

/// The report on a valid chain, and the tables that are too long for its page.
pub(crate) fn of_valid(
    grounds: &Grounds,
    audited: &Audited,
    wishes: &Wishes,
) -> Result<(String, Vec<Attachment>)> {
    let mut attachments = Vec::new();
    Ok((page(grounds, Ok(Findings::of(audited, wishes, &mut attachments)?))?, attachments))
}

/// The report on a chain that failed. It repeats nothing that the chain claims.
pub(crate) fn of_invalid(grounds: &Grounds, fault: &Fault) -> Result<String> {
    page(grounds, Err(fault))
}

/// Why a chain failed. The error's own message can quote the file, whose forger would then speak on the page.
pub(crate) struct Fault {
    pub error: Error,
    words: String,
}

impl Fault {
    /// What a page may say.
    pub fn words(&self) -> &str {
        &self.words
    }

    /// A file that could not even be opened.
    pub fn unopened(error: Error) -> Self {
        let words = match error.kind() {
            ErrorKind::NewerRelease => error.to_string(),
            _ => "A file is no export, or its start is damaged.".into(),
        };
        Self { error, words }
    }
}

impl From<VerifyError> for Fault {
    fn from(error: VerifyError) -> Self {
        let rule = |rejection: &lazaret_format::Rejection| rejection.rule().unwrap_or("of reading");
        let words = match &error {
            _ if error.needs_newer_release() => None,
            VerifyError::OtherLedger { .. }
            | VerifyError::Gap { .. }
            | VerifyError::Cut { .. }
            | VerifyError::Fork { .. } => None,
            VerifyError::Broken { index, rejection } => {
                Some(format!("Entry {index} breaks the rule \"{}\".", rule(rejection)))
            }
            VerifyError::Head { size, rejection } => {
                Some(format!("The head of size {size} breaks the rule \"{}\".", rule(rejection)))
            }
            VerifyError::Unreadable { index, .. } => {
                Some(format!("The file is damaged or cut off at entry {index}."))
            }
            _ => Some("Its proofs do not hold.".into()),
        };
        let error = Error::from(error);
        Self { words: words.unwrap_or_else(|| error.to_string()), error }
    }
}

/// The command that checks the files and the heads of these names.
pub(crate) fn verify_command(
    files: impl Iterator<Item = String>,
    heads: impl Iterator<Item = String>,
    trust: Hash,
) -> String {
    let word = |name: String| shell_word(&if name.starts_with('-') { format!("./{name}") } else { name });
    let words = Vec::from_iter(files.map(word).chain(heads.map(|head| format!("--head {}", word(head)))));
    format!("lazaret verify {} --trust {trust}", words.join(" "))
}
