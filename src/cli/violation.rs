//! Reporting a violation, and saying which quarantines it reaches.

use lazaret_format::{Quarantine, Subject};
use serde_json::json;

use super::{Exit, output, signing::Signing};
use crate::{
    Result,
    base::text::{joined, shell_word},
    client::signing::Grounds,
    env::clock,
    inspect::standing_on,
};

pub(super) fn report(signing: &Signing, subject: &Subject, grounds: &Grounds) -> Result<Exit> {
    let asked = std::slice::from_ref(subject);
    signing.conclude(&signing.signer.report_violation(subject, grounds)?, |receipts| {
        let standing =
            signing.source().read(asked, None, |history| standing_on(history, asked, clock::now()))?;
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
        let exceptions = affected.iter().chain(&unaffected).flat_map(|quarantine| &quarantine.exceptions);
        let ended = exceptions.filter(|exception| exception.ended == Some(receipts[0].entry));
        let ended = ended.map(|exception| ("ends the exception", exception.terms.to_string()));
        let rows = output::fields([("affects", effect)].into_iter().chain(ended).chain(rows));
        Ok((
            json!({ "subject": subject, "affected": ids(&affected), "unaffected": ids(&unaffected) }),
            format!("Recorded a violation by {subject}.\n{rows}"),
        ))
    })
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
