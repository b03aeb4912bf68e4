//! Starting a quarantine.

use lazaret_format::{
    Annex, Body, DECLARATION, Issuance, Origin, Procedure, Said, Scope, Subject,
    internal::codec,
    limits::{QUARANTINE_SUBJECTS_MAX, STATEMENT_BYTES_MAX},
};

use super::{Act, Grounds, Signer, template};
use crate::{Result, names};

/// Leaves room for the rest of the statement.
const ISSUANCE_BYTES_MAX: usize = STATEMENT_BYTES_MAX - 512;

impl Signer {
    /// Quarantines `subjects` until the policy's template `release` is met, which is `two-person` by default.
    /// If their other spellings do not fit one quarantine, the act issues several.
    pub fn issue(
        &self,
        subjects: Vec<Subject>,
        scope: Scope,
        release: Option<&str>,
        grounds: &Grounds,
    ) -> Result<Act> {
        self.issue_with_procedure(subjects, scope, release, Vec::new(), grounds)
    }

    /// Like [`issue`](Self::issue), with quorums and quiet periods that must be met as well. Any need format 2.
    pub fn issue_with_procedure(
        &self,
        subjects: Vec<Subject>,
        scope: Scope,
        release: Option<&str>,
        further: Vec<Procedure<String>>,
        grounds: &Grounds,
    ) -> Result<Act> {
        let annex = (!further.is_empty()).then_some(Annex::Procedure(further));
        let (model, content) = self.model_issuance(scope, release, grounds)?;
        let issuances = with_canonical_spellings(Issuance { subjects, ..model });
        self.sign_all(
            issuances.into_iter().map(|issuance| Said { body: Body::Issued(issuance), annex: annex.clone() }),
            &content,
        )
    }

    /// An issuance that has no subjects yet, and the content of its evidence.
    pub(crate) fn model_issuance(
        &self,
        scope: Scope,
        release: Option<&str>,
        grounds: &Grounds,
    ) -> Result<(Issuance, Vec<Vec<u8>>)> {
        let (policy, template, demanded) = self.source.read(&[], None, |history| {
            let term = history.governance().term();
            let template = template(term, release)?;
            Ok((term.id, template.hash, template.evidence.iter().find(|kind| *kind != DECLARATION).cloned()))
        })?;
        let (evidence, content) =
            self.attach(&grounds.evidence, demanded.as_deref().unwrap_or("attestation"))?;
        let reason = self.redact(&grounds.reason)?;
        let subjects = Vec::new();
        Ok((
            Issuance { subjects, scope, policy, template, reason, evidence, origin: Origin::Authority },
            content,
        ))
    }
}

/// Adds each subject's canonical spelling, and splits the issuance if that makes it too large.
fn with_canonical_spellings(typed: Issuance) -> Vec<Issuance> {
    let fits = |issuance: &Issuance| {
        issuance.subjects.len() <= QUARANTINE_SUBJECTS_MAX
            && codec::encode(issuance).len() <= ISSUANCE_BYTES_MAX
    };
    if !fits(&typed) {
        // The rules name the limit that was passed.
        return vec![typed];
    }
    let empty = Issuance { subjects: Vec::new(), ..typed.clone() };
    let mut issuances = vec![empty.clone()];
    for subject in &typed.subjects {
        let mut spellings: Vec<Subject> = names::with_canonical(subject.clone());
        spellings.retain(|name| name == subject || !typed.subjects.contains(name));
        let last = issuances.len() - 1;
        let count = issuances[last].subjects.len();
        issuances[last].subjects.extend(spellings);
        if count > 0 && !fits(&issuances[last]) {
            let subjects = issuances[last].subjects.split_off(count);
            issuances.push(Issuance { subjects, ..empty.clone() });
        }
    }
    issuances
}
