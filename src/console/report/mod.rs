//! The regulator's report: one HTML file that loads nothing and runs nothing.

mod findings;
mod register;
mod survey;

use askama::Template;
use lazaret_format::{Hash, Head};
use sha2::{Digest, Sha256};

use super::words::render;
use crate::{
    Error, Result,
    base::text::to_base64,
    ledger::{audit::Audited, redaction::Redactor},
};
use findings::Findings;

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

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "report.html")]
struct Report<'a> {
    grounds: &'a Grounds,
    outcome: Result<Findings, &'a Error>,
    style: &'static str,
    /// Lets the page's content security policy allow that style and nothing else.
    style_digest: String,
    version: &'static str,
}

fn page(grounds: &Grounds, outcome: Result<Findings, &Error>) -> Result<String> {
    let style_digest = to_base64(Sha256::digest(STYLE));
    render(&Report { grounds, outcome, style: STYLE, style_digest, version: env!("CARGO_PKG_VERSION") })
}

/// The report on a valid chain. The quarantines on `subjects` are the first to be told in full.
pub(crate) fn of_valid(
    grounds: &Grounds,
    audited: &Audited,
    subjects: &[lazaret_format::Subject],
    case: Option<&str>,
    redactor: &Redactor,
) -> Result<String> {
    page(grounds, Ok(Findings::of(audited, subjects, case, redactor)?))
}

/// The report on a chain that failed. It repeats nothing that the chain claims.
pub(crate) fn of_invalid(grounds: &Grounds, failure: &Error) -> Result<String> {
    page(grounds, Err(failure))
}
