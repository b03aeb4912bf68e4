//! Reporting a violation, and saying which quarantines it reaches.

use lazaret_format::{Body, History, Quarantine, Subject};
use serde_json::json;

use super::{Exit, output, signing::Signer, terms::Grounds};
use crate::{
    Result, clock,
    inspect::standing_on,
    names::Reach,
    text::{joined, shell_word},
};

pub(super) fn report(signer: &Signer, subject: &Subject, grounds: &Grounds) -> Result<Exit> {
    let (evidence, content) = grounds.attach(signer, "violation-report")?;
    let reason = signer.redact(&grounds.reason)?;
    let asked = std::slice::from_ref(subject);
    let names = signer.source.read(asked, None, |history| names_to_report(history, subject))?;
    let violation = |name: &Subject| Body::Violation {
        subject: name.clone(),
        reason: reason.clone(),
        evidence: evidence.clone(),
        vouched_for: None,
    };
    signer.conclude_all(names.iter().map(violation).collect(), content, |receipts| {
        let standing =
            signer.source.read(asked, None, |history| standing_on(history, asked, clock::now()))?;
        let standing = standing.iter().filter(|quarantine| quarantine.is_standing());
        let (affected, unaffected): (Vec<_>, Vec<_>) =
            standing.partition(|quarantine| quarantine.disturbed.index >= receipts[0].entry.index);
        let ids =
            |quarantines: &[&Quarantine]| quarantines.iter().map(|found| found.id()).collect::<Vec<_>>();
        let effect = match affected.is_empty() {
            true => "no quarantine".into(),
            false => format!("{}: quiet periods start again, and approvals are void", joined(ids(&affected))),
        };
        let rows = unaffected.iter().map(|quarantine| ("does not affect", why_unaffected(quarantine)));
        let rows = output::fields([("affects", effect)].into_iter().chain(rows));
        Ok((
            json!({ "subject": subject, "affected": ids(&affected), "unaffected": ids(&unaffected) }),
            format!("Recorded a violation by {subject}.\n{rows}"),
        ))
    })
}

/// The rules apply a violation by its keys, so it is reported under each spelling that a quarantine names.
fn names_to_report(history: &dyn History, subject: &Subject) -> Result<Vec<Subject>> {
    let mut reached = std::collections::HashSet::new();
    let mut names = Vec::new();
    for name in Reach::of(history, subject)?.names {
        let count = reached.len();
        for key in name.covering_keys() {
            let lineage = history.lineage(&key)?;
            reached
                .extend(lineage.quarantines().iter().filter(|found| found.is_standing()).map(Quarantine::id));
        }
        names.extend((reached.len() > count).then_some(name));
    }
    Ok(if names.is_empty() { vec![subject.clone()] } else { names })
}

/// In format 1 a violation does not reach the quarantine of its subject's class.
fn why_unaffected(quarantine: &Quarantine) -> String {
    let subjects = &quarantine.issuance().subjects;
    let named = subjects.iter().find(|named| matches!(named, Subject::Class(_))).unwrap_or(&subjects[0]);
    format!(
        "{}, which holds it as {named}: its quiet period and approvals stand. To change that, also run `lazaret violation {}`",
        quarantine.id(),
        shell_word(&named.to_string())
    )
}
