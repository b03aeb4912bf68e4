//! Reasons and evidence, as they are given and as they are signed.

use std::collections::BTreeMap;

use lazaret_format::{Attachment, DECLARATION, Evidence, Hash, fold_word};

use super::Signer;
use crate::{Error, Result, inspect::CASE_FIELD};

/// A piece of evidence that is not signed yet.
#[derive(Clone, Debug, Default)]
pub struct NewEvidence {
    /// `None` for whichever kind the act needs.
    kind: Option<String>,
    note: String,
    fields: Vec<(String, String)>,
    file: Option<(String, Vec<u8>)>,
}

impl NewEvidence {
    /// `kind` is one that the policy lists, such as `attestation`.
    pub fn of_kind(kind: impl Into<String>) -> Self {
        Self { kind: Some(kind.into()), ..Self::default() }
    }

    #[must_use]
    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }

    #[must_use]
    pub fn field(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.fields.push((name.into(), value.into()));
        self
    }

    /// The file is kept beside the chain as it is. Only its name and its digest are signed.
    #[must_use]
    pub fn file(self, name: impl Into<String>, content: Vec<u8>) -> Self {
        Self { file: Some((name.into(), content)), ..self }
    }
}

/// Why a quarantine is issued, or a violation reported.
#[derive(Clone, Debug)]
pub struct Grounds {
    pub(super) reason: String,
    pub(super) evidence: Vec<NewEvidence>,
}

impl Grounds {
    /// The reason stays on the chain for good.
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), evidence: Vec::new() }
    }

    #[must_use]
    pub fn with(mut self, evidence: NewEvidence) -> Self {
        self.evidence.push(evidence);
        self
    }

    /// Files the quarantine under an incident. The name ignores case and surrounding space.
    pub fn in_case(mut self, name: &str) -> Result<Self> {
        let name = fold_word(name).map_err(|error| Error::from(error).within("the case"))?;
        self.evidence.insert(0, NewEvidence::of_kind(DECLARATION).field(CASE_FIELD, name));
        Ok(self)
    }
}

impl Signer {
    /// The evidence as it will be signed, and the content of its files.
    pub(super) fn attach(
        &self,
        given: &[NewEvidence],
        default_kind: &str,
    ) -> Result<(Vec<Evidence>, Vec<Vec<u8>>)> {
        let evidence = given.iter().map(|piece| self.prepare(piece, default_kind)).collect::<Result<_>>()?;
        Ok((evidence, given.iter().filter_map(|piece| Some(piece.file.as_ref()?.1.clone())).collect()))
    }

    fn prepare(&self, given: &NewEvidence, default_kind: &str) -> Result<Evidence> {
        let mut fields = BTreeMap::new();
        for (name, value) in &given.fields {
            if fields.insert(fold_word(name)?, self.redact(value)?).is_some() {
                return Err(Error::input(format!("the field {name} is given twice; give it once")));
            }
        }
        let file = match &given.file {
            Some((name, content)) => {
                Some(Attachment { name: self.redact(name)?, digest: Hash::of_content(content) })
            }
            None => None,
        };
        let kind = fold_word(given.kind.as_deref().unwrap_or(default_kind))?;
        Ok(Evidence { kind, note: self.redact(&given.note)?, fields, file })
    }
}
