//! Acts that strengthen a quarantine, or add to what is known.

use std::time::Duration;

use lazaret_format::{Body, Format, History, Quarantine, Scope, Subject, fold_word};

use super::{Act, Examined, Grounds, NewEvidence, Signer};
use crate::{
    Result,
    env::clock,
    names::{self, Reach},
};

impl Signer {
    /// Forbids `added` as well. Earlier approvals become void.
    pub fn widen(&self, quarantine: &Examined, added: Scope) -> Result<Act> {
        self.sign(Body::Widened { quarantine: quarantine.citation(), added })
    }

    /// Keeps every procedure from lifting it for `period`, from now or from the end of its present extension.
    pub fn extend(&self, quarantine: &Examined, period: Duration) -> Result<Act> {
        let start = quarantine.extended_until.unwrap_or_default().max(clock::now());
        let until = start.plus(period.as_millis().try_into().unwrap_or(u64::MAX));
        self.sign(Body::Extended { quarantine: quarantine.citation(), until })
    }

    /// Remediation evidence vouches for the replacements that `quarantine` had when it was examined, and no later one.
    pub fn add_evidence(&self, quarantine: &Examined, evidence: NewEvidence) -> Result<Act> {
        let (evidence, content) = self.attach(&[evidence], "attestation")?;
        let added = |evidence| Body::EvidenceAdded {
            quarantine: quarantine.citation(),
            seen: quarantine.seen,
            evidence,
        };
        self.sign_all(evidence.into_iter().map(added), &content)
    }

    /// On the quarantines that name `subject`, its package or a range with it, this restarts quiet periods and voids approvals.
    /// In format 2 it also does so on those that name its classes, and ends the exceptions that free it.
    pub fn report_violation(&self, subject: &Subject, grounds: &Grounds) -> Result<Act> {
        let (evidence, content) = self.attach(&grounds.evidence, "violation-report")?;
        let reason = self.redact(&grounds.reason)?;
        let names = self
            .source
            .read(std::slice::from_ref(subject), None, |history| names_to_report(history, subject))?;
        let violation = |subject| Body::Violation {
            subject,
            reason: reason.clone(),
            evidence: evidence.clone(),
            vouched_for: None,
        };
        self.sign_all(names.into_iter().map(violation), &content)
    }

    /// Records an artifact's class. Only an amendment, in format 2, takes it away.
    pub fn classify(&self, subject: Subject, class: &str) -> Result<Act> {
        let class = fold_word(class)?;
        let classified = |subject| Body::Classified { subject, class: class.clone() };
        self.sign_all(names::with_canonical(subject).into_iter().map(classified), &[])
    }
}

/// The rules apply a violation by its keys, so it is reported under each spelling that a quarantine names.
fn names_to_report(history: &dyn History, subject: &Subject) -> Result<Vec<Subject>> {
    let mut reached = std::collections::HashSet::new();
    let mut names = Vec::new();
    let reach = Reach::of(history, subject)?;
    for name in &reach.names {
        let count = reached.len();
        let mut keys: Vec<_> = name.covering_keys().chain(reach.range_keys(history, name)?).collect();
        for key in name.covering_keys().filter(|_| history.governance().format() > Format::One) {
            keys.extend(
                history
                    .lineage(&key)?
                    .classes()
                    .iter()
                    .flat_map(|class| Subject::Class(class.clone()).keys()),
            );
        }
        for key in keys {
            let lineage = history.lineage(&key)?;
            reached
                .extend(lineage.quarantines().iter().filter(|found| found.is_standing()).map(Quarantine::id));
        }
        names.extend((reached.len() > count).then(|| name.clone()));
    }
    // An exception may free the subject under the very name that was typed.
    if history.governance().format() > Format::One && !names.contains(subject) {
        names.insert(0, subject.clone());
    }
    Ok(if names.is_empty() { vec![subject.clone()] } else { names })
}
