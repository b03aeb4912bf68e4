//! Approving an exception, asking for one, and ending one.

use std::collections::BTreeSet;

use lazaret_format::{Body, Citation, Subject, Terms};

use super::{Act, EXCEPTION_NEEDS, Examined, Signer};
use crate::{
    Error, Result,
    names::{self, Spellings},
};

impl Signer {
    /// The names that an exception must list to free `subjects` from `quarantine` in every spelling.
    /// It fails for one that the quarantine does not hold, which is most likely a slip.
    pub fn spell_out(&self, quarantine: &Examined, subjects: &[Subject]) -> Result<BTreeSet<Subject>> {
        self.require_format_2(EXCEPTION_NEEDS)?;
        let named = &quarantine.issuance().subjects;
        // A request can state a class, and every request has an action.
        if !subjects.is_empty() && !named.iter().any(Subject::is_group) {
            self.source.read(subjects, None, |history| {
                for subject in subjects {
                    let lineages = names::bearing_lineages(history, subject)?;
                    if !lineages.iter().any(|lineage| quarantine.keys().contains(&lineage.key())) {
                        let id = quarantine.id();
                        return Err(Error::input(format!(
                            "quarantine {id} does not hold {subject}; `lazaret show {id}` says what it does"
                        )));
                    }
                }
                Ok(())
            })?;
        }
        let replacements = quarantine.supersessions.iter().filter_map(|event| match event.body() {
            Body::Superseded(supersession) => Some(&supersession.new),
            _ => None,
        });
        let spellings = |subject: &Subject| match replacements
            .clone()
            .rfind(|new| names::is_same(new, subject))
        {
            // A remediation grants only the very name that was verified.
            Some(new) => vec![new.without_ignored_parts()],
            None => {
                let equal =
                    Spellings::of(subject).sure.into_iter().filter(|other| names::is_same(other, subject));
                equal.map(|other| other.without_ignored_parts()).chain([subject.clone()]).collect()
            }
        };
        Ok(subjects.iter().flat_map(spellings).collect())
    }

    /// Approves an exception on exactly these `terms`, for the quarantine as it was examined.
    pub fn approve_exception(&self, quarantine: &Examined, terms: Terms, note: &str) -> Result<Act> {
        let (basis, note) = (quarantine.basis, self.redact(note)?);
        self.sign(Body::ExceptionApproved { quarantine: quarantine.citation(), basis, terms, note })
    }

    /// Asks for an exception. The attempt is recorded either way, and its receipt says what is missing.
    pub fn release_exception(&self, quarantine: &Examined, terms: Terms) -> Result<Act> {
        self.sign(Body::ExceptionAttempted { quarantine: quarantine.citation(), terms })
    }

    /// Ends the exceptions that these entries granted. Any issuer may, since that only strengthens the quarantine.
    pub fn end_exceptions(&self, quarantine: &Examined, granted: &[Citation], reason: &str) -> Result<Act> {
        self.require_format_2(EXCEPTION_NEEDS)?;
        if granted.is_empty() {
            let id = quarantine.id();
            return Err(Error::input(format!(
                "quarantine {id} has no such exception; `lazaret show {id}` lists those that it has"
            )));
        }
        let (quarantine, reason) = (quarantine.citation(), self.redact(reason)?);
        self.sign_all(
            granted.iter().map(|&exception| Body::ExceptionEnded {
                quarantine,
                exception,
                reason: reason.clone(),
            }),
            &[],
        )
    }
}
