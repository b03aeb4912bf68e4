//! What the operator should hear at the start: above all, how this policy could lock the host out.

use lazaret_format::{Counting, History, Per, internal::period_text};

use super::{
    coverage::{EXECUTE, ReadFolder},
    everyone::unheard_of,
    judge::Judge,
};
use crate::{Authorizer, Ledger, Result, subject_of_file};

pub(super) fn warnings(judge: &Judge, authorizer: &Authorizer) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    for ledger in authorizer.ledgers()? {
        warnings.extend(of_policy(judge, ledger)?);
    }
    warnings.extend(judge.settings.coverage.read.iter().filter_map(ReadFolder::warning_of_links));
    let actor = judge.actors.name_of(0)?;
    let refusal = |file| {
        judge
            .settings
            .request(EXECUTE, &file, Some(actor.clone()))
            .map(|request| authorizer.preview(&request))
    };
    if let Some(refusal) = refusal(unheard_of())? {
        warnings.push(format!(
            "the host is locked out: even root is refused programs on the guarded file systems ({refusal})"
        ));
        return Ok(warnings);
    }
    for library in judge.own_files.libraries() {
        // One that an upgrade has removed is used by no new process.
        let Ok(file) = subject_of_file(library) else { continue };
        if authorizer.ledgers()?.any(Ledger::is_follower) && authorizer.has_lineage(&file)? {
            warnings.push(format!(
                "`known` does not cover {}, since the ledger has entries about it, so losing the source would lock the host out; install another build of it",
                library.display()
            ));
        }
        warnings.extend(refusal(file)?.map(|refusal| {
            format!(
                "the host is locked out if {} is guarded, since nearly every program needs it ({refusal})",
                library.display()
            )
        }));
    }
    Ok(warnings)
}

fn of_policy(judge: &Judge, ledger: &Ledger) -> Result<Vec<String>> {
    let view = ledger.view()?;
    let term = view.governance().term();
    let mut warnings = Vec::new();
    let needs_others = ledger.is_follower() || term.policy.witnesses.threshold > 0;
    if needs_others && term.settings.known_ms.is_none() {
        warnings.push(format!(
            "this policy would lock the host out: after {} without a fresh head of the ledger {:.16}, every program on the guarded file systems is refused; \
             to let cleared ones go on, set `known` under [freshness], which needs format 2",
            period_text(term.policy.freshness_ms(EXECUTE)),
            view.ledger()
        ));
    }
    if term.policy.feedback.iter().any(|rule| (rule.count, rule.per) == (Counting::Refusals, Per::Actor)) {
        warnings.push(
            "a feedback rule quarantines actors who are often refused, so a backup that reads held files could have it hold root and lock the host out".into(),
        );
    }
    let unknown =
        judge.settings.coverage.actions().iter().filter(|action| !term.policy.actions.contains(**action));
    warnings.extend(unknown.map(|action| {
        format!("the policy has no action `{action}`, so a quarantine on any action would lock the host out; add it to `actions`")
    }));
    Ok(warnings)
}
