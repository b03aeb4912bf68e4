//! Entries that start a quarantine, strengthen one or add to what is known. None loosens anything.

use super::{
    Case, Judged, broken, check_normal, check_normal_actor, check_reason, feedback, remediation::may_verify,
    require, require_artifact,
};
use crate::{
    Citation, DECLARATION, Evidence, Format, Issuance, Origin, Policy, REMEDIATION, Scope, Subject, Term,
    Timestamp, fold_word,
    limits::{EXTENSION_MS_MAX, QUARANTINE_SUBJECTS_MAX},
    role,
    scope::listed,
};

/// Section 11, "Issuing and strengthening": `issued`.
pub(super) fn issue(case: &Case, issuance: &Issuance) -> Judged {
    let keys = case.format().keys_with_listings(&issuance.subjects);
    match &issuance.origin {
        Origin::Antecedent { .. } => {
            require!(
                case.owed.is_some(),
                "underived",
                "an antecedent quarantine may only follow the attempt that derives it"
            );
            return Ok(keys);
        }
        Origin::Authority => case.require_role(&[role::ISSUER])?,
        Origin::Intake { submitter } => {
            case.require_node()?;
            check_normal_actor(submitter)?;
            let is_reserved =
                issuance.subjects.iter().all(Subject::is_intake) && issuance.scope == Scope::Everything;
            require!(
                is_reserved,
                "intake-namespace",
                "a node may hold only items in the namespaces reserved for intake, and holds them from everything"
            );
        }
        Origin::Feedback { rule, counted } => feedback::check(case, issuance, *rule, counted)?,
    }
    check_subjects(case.policy(), &issuance.subjects)?;
    check_scope(case.policy(), &issuance.scope)?;
    check_reason(&issuance.reason)?;
    issuance.evidence.iter().try_for_each(|evidence| case.check_evidence(evidence))?;
    check_template(case, issuance)?;
    Ok(keys)
}

/// Section 11, "Issuing and strengthening": `issued`, step 2.
fn check_subjects(policy: &Policy, subjects: &[Subject]) -> Judged<()> {
    require!(
        (1..=QUARANTINE_SUBJECTS_MAX).contains(&subjects.len()),
        "size",
        "a quarantine names 1 to {QUARANTINE_SUBJECTS_MAX} subjects; import a longer list instead"
    );
    subjects.iter().try_for_each(|subject| {
        subject.check_normal()?;
        match subject {
            Subject::Action(action) => check_word("an action", action, &policy.actions),
            _ => Ok(()),
        }
    })
}

/// Section 11, "Issuing and strengthening": the word is in the vocabulary.
pub(super) fn check_word(
    what: &str,
    word: &String,
    vocabulary: &std::collections::BTreeSet<String>,
) -> Judged<()> {
    require!(
        vocabulary.contains(word),
        "vocabulary",
        "{word:?} is not {what} of the policy's vocabulary; use one of {}",
        listed(vocabulary)
    );
    Ok(())
}

/// Section 11, "Issuing and strengthening", and Section 11, "Releasing": a scope is well formed.
pub(super) fn check_scope(policy: &Policy, scope: &Scope) -> Judged<()> {
    let Scope::Only { actions, consumers } = scope else { return Ok(()) };
    require!(
        !actions.is_empty() || !consumers.is_empty(),
        "scope",
        "the scope is empty; list an action or a consumer"
    );
    actions.iter().try_for_each(|action| check_word("an action", action, &policy.actions))?;
    consumers.iter().try_for_each(|consumer| check_word("a consumer", consumer, &policy.consumers))
}

/// Section 11, "Issuing and strengthening": `issued`, steps 4 to 6.
fn check_template(case: &Case, issuance: &Issuance) -> Judged<()> {
    let governance = case.history.governance();
    let cited = governance.terms().iter().rfind(|term| term.id == issuance.policy);
    let cited = cited
        .ok_or_else(|| broken("unknown-policy", "the issuance cites a policy that this ledger never had"))?;
    if case.format() >= Format::Two && issuance.origin == Origin::Authority {
        check_was_issuer(case, cited)?;
    }
    let template = cited
        .template_by_hash(&issuance.template)
        .and(governance.term().template_by_hash(&issuance.template));
    let template = template.ok_or_else(|| {
        broken(
            "unknown-template",
            "the issuance cites a template that is not in the policy in force; sign it again",
        )
    })?;
    let is_intake = matches!(issuance.origin, Origin::Intake { .. });
    require!(
        is_intake || !template.is_review(),
        "review-intake-only",
        "{} is a review template, which only intake holds may use; choose another",
        template.name
    );
    let is_cited = |kind: &String| {
        kind == DECLARATION || issuance.evidence.iter().any(|evidence| evidence.kind == *kind)
    };
    let absent: Vec<_> = template.evidence.iter().filter(|kind| !is_cited(kind)).collect();
    require!(
        absent.is_empty(),
        "evidence-required",
        "the template {} demands evidence of the kind {}; attach it",
        template.name,
        listed(absent)
    );
    Ok(())
}

/// Section 11, "Issuing and strengthening": `widened`.
pub(super) fn widen(case: &Case, cited: &Citation, added: &Scope) -> Judged {
    case.require_role(&[role::ISSUER])?;
    let quarantine = case.standing(cited)?;
    check_scope(case.policy(), added)?;
    require!(
        !quarantine.scope.covers(added),
        "not-wider",
        "the quarantine already forbids that ({}); narrowing it is a release, and needs its procedure",
        quarantine.scope
    );
    Ok(quarantine.keys().into())
}

/// Section 11, "Issuing and strengthening": `extended`.
pub(super) fn extend(case: &Case, cited: &Citation, until: Timestamp) -> Judged {
    case.require_role(&[role::ISSUER])?;
    let quarantine = case.standing(cited)?;
    let latest = case.time.min(case.statement.time()).plus(EXTENSION_MS_MAX);
    require!(
        until <= latest,
        "extension-too-long",
        "an extension may reach at most a year ahead, to {latest}; extend it again later"
    );
    let present = quarantine.extended_until.unwrap_or_default().max(case.statement.time());
    require!(
        until > present,
        "not-longer",
        "an extension must end after {present}; it cannot shorten a quarantine"
    );
    Ok(quarantine.keys().into())
}

/// Section 11, "Issuing and strengthening": `evidence-added`.
pub(super) fn add_evidence(case: &Case, cited: &Citation, seen: u64, evidence: &Evidence) -> Judged {
    let quarantine = case.quarantine(cited)?;
    if evidence.kind == REMEDIATION {
        let is_asked_for = |held: &String| may_verify(case.history, &quarantine, held);
        if !case
            .policy()
            .authority_of(case.statement.author())
            .is_some_and(|(_, authority)| authority.roles.iter().any(is_asked_for))
        {
            case.require_role(&[role::VERIFIER])?;
        }
    } else {
        case.require_role(&[role::ISSUER, role::VERIFIER, role::REPORTER])?;
    }
    case.check_seen(seen)?;
    case.check_evidence(evidence)?;
    Ok(quarantine.keys().into())
}

/// Section 11, "Issuing and strengthening": `classified`.
pub(super) fn classify(case: &Case, subject: &Subject, class: &str) -> Judged {
    case.require_role(&[role::ISSUER])?;
    require_artifact(subject)?;
    check_normal(class, fold_word)?;
    Ok(case.format().keys_with_listings(std::slice::from_ref(subject)))
}

/// Section 17, "Stricter rules": the policy that an issuance cites.
fn check_was_issuer(case: &Case, cited: &Term) -> Judged<()> {
    let author = cited.policy.authority_of(case.statement.author());
    require!(
        author.is_some_and(|(_, authority)| authority.roles.contains(role::ISSUER)),
        "not-issuer-then",
        "the issuance cites a policy under which its key was no issuer's; sign it again"
    );
    Ok(())
}
