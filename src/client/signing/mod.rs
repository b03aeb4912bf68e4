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
mod correcting;
mod evidence;
mod excepting;
mod issuing;
mod releasing;
mod replacing;
mod strengthening;

use std::{ops::Deref, sync::OnceLock};

use lazaret_format::{
    Authentic, Body, Change, Declared, Format, Hash, History, PublicKey, Quarantine, QuarantineId, Said,
    Statement, Term, fold_word,
};

pub use evidence::{Grounds, NewEvidence};

use super::{Client, Recording, source::Source};
use crate::{
    Error, Ledger, Receipt, Result,
    base::text::joined,
    env::keys::AuthorityKey,
    inspect::find_quarantine,
    ledger::{policy_file::DEFAULT_TEMPLATE, redaction::Redactor, upgrading::require_format_2},
    protocol::small_files::Signed,
    store::signatures::authenticate_statements,
};

/// An authority's key, and the ledger that it signs for.
pub struct Signer {
    pub(crate) source: Source,
    key: AuthorityKey,
    ledger: Hash,
    redactor: OnceLock<Result<Redactor>>,
    /// Told each text from which a secret was removed, as it now reads.
    on_redaction: fn(&str),
}

/// Signed statements that belong together, with the files that they cite. Nothing is recorded yet.
#[must_use = "an act has no effect until it is recorded"]
pub struct Act {
    /// Empty only for an act on no quarantines. One act takes several statements where a name has several spellings.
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
        Self { quarantine: quarantine.swept(history).into_owned(), seen: history.size() }
    }
}

impl Deref for Examined {
    type Target = Quarantine;

    fn deref(&self) -> &Quarantine {
        &self.quarantine
    }
}

impl Signer {
    /// Closes its source, and goes on with the one that `reopen` then gives.
    #[cfg(feature = "cli")]
    pub(crate) fn with_source(self, reopen: impl FnOnce() -> Result<Source>) -> Result<Self> {
        let Self { source, key, ledger, redactor, on_redaction } = self;
        drop(source);
        Ok(Self { source: reopen()?, key, ledger, redactor, on_redaction })
    }

    pub(crate) fn author(&self) -> PublicKey {
        self.key.id()
    }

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

    /// Records each statement of the act by itself, however many there are. It stores no files.
    pub fn record_each(&self, act: Act) -> Result<Vec<Result<Receipt>>> {
        if act.signed.iter().any(|signed| !signed.content.is_empty()) {
            return Err(Error::input("this act cites files; record it whole"));
        }
        let statements =
            authenticate_statements(act.signed.into_iter().map(|signed| signed.statement).collect());
        self.source.submit_each(
            statements.into_iter().collect::<Option<_>>().ok_or_else(Error::bad_signature)?,
            Recording::Each,
        )
    }

    fn require_format_2(&self, (what, instead): (&str, &str)) -> Result<()> {
        require_format_2(self.source.format()?, what, instead)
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

    fn sign_all(&self, all: impl IntoIterator<Item = impl Into<Said>>, content: &[Vec<u8>]) -> Result<Act> {
        let statements = self.sign_each(all.into_iter().map(Into::into).collect())?;
        let with_content = |statement: Authentic<Statement>| Signed {
            statement: statement.into_inner(),
            content: content.into(),
        };
        Ok(Act { signed: statements.into_iter().map(with_content).collect() })
    }

    /// In format 2 they share signatures, and a key in the agent is asked once.
    pub(crate) fn sign_each(&self, all: Vec<Said>) -> Result<Vec<Authentic<Statement>>> {
        let key_needs = (!self.key.is_plain())
            .then_some(("a P-256 key or a security key", "sign with a plain Ed25519 key"));
        let needs = all.iter().find_map(needs_format_2).or(key_needs);
        let format = if needs.is_some() || all.len() > 1 { self.source.format()? } else { Format::One };
        needs.map_or(Ok(()), |(what, instead)| require_format_2(format, what, instead))?;
        self.key.sign_all(self.ledger, format, all)
    }
}

const RANGE_NEEDS: (&str, &str) = ("a range of versions", "list each version");
const EXCEPTION_NEEDS: (&str, &str) = ("an exception", "narrow the quarantine with --keep-actions");
const CORRECTION_NEEDS: (&str, &str) = ("that amendment", "leave it");

/// What in a statement needs format 2, and another way.
fn needs_format_2(said: &Said) -> Option<(&'static str, &'static str)> {
    match &said.body {
        _ if said.annex.is_some() => Some(("a procedure of its own", "choose a template that has it")),
        body if body.format() == Format::One => None,
        Body::Proposed { change: Change::PolicyWithSettings { .. }, .. } => {
            Some(("that policy", "leave out what is new"))
        }
        Body::Proposed { .. } | Body::Corrected { .. } => Some(CORRECTION_NEEDS),
        body if body.quarantine().is_some() => Some(EXCEPTION_NEEDS),
        _ => Some(RANGE_NEEDS),
    }
}

/// Fails, with the steps that upgrade a ledger, unless one in `format` can hold a range of versions.
pub(crate) fn require_ranges(format: Format) -> Result<()> {
    require_format_2(format, RANGE_NEEDS.0, RANGE_NEEDS.1)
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
