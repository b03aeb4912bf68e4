//! Signing governing acts: issuing, strengthening and releasing quarantines, and amending the policy.
//!
//! A [`Signer`] reads what an act must cite, removes secrets from its text, and adds other spellings of its
//! names. The rules then accept or reject it.
//!
//! ```no_run
//! use lazaret::{
//!     Client,
//!     format::{Outcome, Scope},
//!     keys,
//!     signing::{Grounds, Signer},
//! };
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let key = keys::load("security.key".as_ref(), || Ok(String::new()))?;
//! let signer = Signer::with_client(&Client::at_folder(".lazaret")?, key)?;
//! let subjects = vec!["pkg:npm/left-pad@1.3.0".parse()?];
//! let issuance = signer.issue(subjects, Scope::Everything, None, &Grounds::new("It steals tokens"))?;
//! let id = signer.record(&issuance)?[0].entry.into();
//!
//! let examined = signer.examine(id)?;
//! signer.record(&signer.approve(&examined, Outcome::Lift, "A false alarm")?)?;
//! # Ok(())
//! # }
//! ```

mod amending;
mod evidence;
mod issuing;
mod releasing;
mod replacing;
mod strengthening;

use std::{ops::Deref, sync::OnceLock};

use lazaret_format::{
    Body, Declared, Format, Hash, History, Quarantine, QuarantineId, Statement, Term, fold_word,
};

pub use evidence::{Grounds, NewEvidence};

use super::{Client, source::Source};
use crate::{
    Error, Ledger, Receipt, Result,
    base::text::joined,
    env::keys::AuthorityKey,
    inspect::find_quarantine,
    ledger::{policy_file::DEFAULT_TEMPLATE, redaction::Redactor},
    protocol::small_files::Signed,
};

/// An authority's key, and the ledger that it signs for.
pub struct Signer {
    pub(crate) source: Source,
    pub(crate) key: AuthorityKey,
    pub(crate) ledger: Hash,
    redactor: OnceLock<Result<Redactor>>,
    /// Told each text from which a secret was removed, as it now reads.
    on_redaction: fn(&str),
}

/// Signed statements that belong together, with the files that they cite. Nothing is recorded yet.
#[must_use = "an act has no effect until it is recorded"]
pub struct Act {
    /// Never empty. One act takes several statements where a name has several spellings.
    pub(crate) signed: Vec<Signed>,
}

impl Act {
    pub fn statements(&self) -> impl Iterator<Item = &Statement> {
        self.signed.iter().map(|signed| &signed.statement)
    }
}

/// A quarantine as the signer saw it. An approval of it is void if the quarantine has changed since.
#[derive(Clone, Debug)]
pub struct Examined {
    quarantine: Quarantine,
    /// How many entries the ledger had.
    seen: u64,
}

impl Examined {
    pub(crate) fn of(history: &dyn History, quarantine: &Quarantine) -> Self {
        Self { quarantine: quarantine.clone(), seen: history.size() }
    }
}

impl Deref for Examined {
    type Target = Quarantine;

    fn deref(&self) -> &Quarantine {
        &self.quarantine
    }
}

impl Signer {
    /// Signs for a ledger that this process has open.
    pub fn with_ledger(ledger: &Ledger, key: impl Into<AuthorityKey>) -> Result<Self> {
        Self::new(Source::of_ledger(ledger.clone()), key.into(), |_| {})
    }

    /// Signs for a running node. The client's deadline bounds each request, and by URL its token needs the role `audit`.
    pub fn with_client(client: &Client, key: impl Into<AuthorityKey>) -> Result<Self> {
        Self::new(client.source(), key.into(), |_| {})
    }

    pub(crate) fn new(source: Source, key: AuthorityKey, on_redaction: fn(&str)) -> Result<Self> {
        Ok(Self { ledger: source.ledger_id()?, source, key, redactor: OnceLock::new(), on_redaction })
    }

    /// Reads a quarantine, for an act about it.
    pub fn examine(&self, id: QuarantineId) -> Result<Examined> {
        self.source.read(&[], Some(id), |history| Ok(Examined::of(history, &find_quarantine(history, id)?)))
    }

    /// Records all of the act or none of it, and gives a receipt for each statement.
    /// Recording an act again is safe: it is answered with the same entries.
    pub fn record(&self, act: &Act) -> Result<Vec<Receipt>> {
        self.source.submit(&act.signed)
    }

    pub(crate) fn redactor(&self) -> Result<&Redactor> {
        self.redactor.get_or_init(|| self.source.redactor()).as_ref().map_err(Error::clone)
    }

    /// Free text as it will be signed: with secrets removed, since the chain cannot forget.
    fn redact(&self, text: &str) -> Result<String> {
        if text.is_empty() {
            return Ok(String::new());
        }
        let redacted = self.redactor()?.redact(text);
        if redacted != text {
            (self.on_redaction)(&redacted);
        }
        Ok(redacted)
    }

    fn sign(&self, body: Body) -> Result<Act> {
        self.sign_all([body], &[])
    }

    fn sign_all(&self, bodies: impl IntoIterator<Item = Body>, content: &[Vec<u8>]) -> Result<Act> {
        let sign = |body: Body| {
            if body.format() > Format::One {
                self.source.read(&[], None, |history| require_ranges(history.governance().format()))?;
            }
            Ok(Signed { statement: self.key.sign(self.ledger, body)?.into_inner(), content: content.into() })
        };
        Ok(Act { signed: bodies.into_iter().map(sign).collect::<Result<_>>()? })
    }
}

/// Fails, with the steps that upgrade a ledger, unless one in `format` can hold a range of versions.
pub(crate) fn require_ranges(format: Format) -> Result<()> {
    if format >= Format::Two {
        return Ok(());
    }
    Err(Error::input(
        "a range of versions needs format 2, which is an unstable draft, and this ledger has format 1; list each version, or have the governors run\n\
         lazaret policy propose --format 2 --unstable\n\
         lazaret policy approve PROPOSAL\n\
         lazaret policy enact PROPOSAL",
    ))
}

/// The template of this name, or the default one.
fn template<'a>(term: &'a Term, name: Option<&str>) -> Result<&'a Declared> {
    let name = fold_word(name.unwrap_or(DEFAULT_TEMPLATE))?;
    let found = term.templates.get(&name).map(|template| &**template);
    found.ok_or_else(|| {
        Error::input(format!(
            "the policy has no template {name:?}; pass --release with one of {}",
            joined(term.templates.keys())
        ))
    })
}
