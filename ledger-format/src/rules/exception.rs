//! Approving, granting and ending exceptions.

use super::{
    Case, Judged, Ruling, check_normal_actor, check_reason, check_text,
    issuance::check_word,
    procedure::Goal,
    release::{check_approver, check_basis, complete, standing_for_attempt, try_for},
    require,
};
use crate::{
    Citation, Key, Quarantine, Terms,
    limits::{EXCEPTION_ACTORS_MAX, QUARANTINE_SUBJECTS_MAX},
    role,
};

/// Section 17, "Exceptions": `exception-approved`.
pub(super) fn approve(case: &Case, cited: &Citation, basis: &Citation, terms: &Terms, note: &str) -> Judged {
    let quarantine = case.standing(cited)?;
    check_approver(case, &quarantine)?;
    check_basis(&quarantine, basis)?;
    check_terms(case, &quarantine, terms)?;
    check_text(note)?;
    Ok(with_listings(quarantine.keys().into(), terms))
}

/// Section 17, "Exceptions": `exception-attempted`.
pub(super) fn attempt(case: &Case, cited: &Citation, terms: &Terms, ruling: &mut Ruling) -> Judged {
    let quarantine = standing_for_attempt(case, cited)?;
    check_terms(case, &quarantine, terms)?;
    try_for(case, &quarantine, Goal::Exception(terms), ruling)
}

/// Section 17, "Exceptions": `excepted`.
pub(super) fn grant(case: &Case, cited: &Citation, terms: &Terms) -> Judged {
    Ok(with_listings(complete(case, cited)?, terms))
}

/// Section 17, "Exceptions": `exception-ended`.
pub(super) fn end(case: &Case, cited: &Citation, exception: &Citation, reason: &str) -> Judged {
    case.require_role(&[role::ISSUER])?;
    let quarantine = case.standing(cited)?;
    require!(
        quarantine.exceptions.iter().any(|each| each.granted == *exception && each.ended.is_none()),
        "unknown-exception",
        "entry {} granted no exception from quarantine {}, or it has been ended",
        exception.index,
        quarantine.id()
    );
    check_reason(reason)?;
    Ok(quarantine.keys().into())
}

/// A violation finds an exception by these, even where it does not affect the quarantine.
fn with_listings(mut keys: Vec<Key>, terms: &Terms) -> Vec<Key> {
    keys.extend(terms.keys().map(Key::exceptions));
    keys
}

/// Section 17, "Exceptions": the terms are allowed.
fn check_terms(case: &Case, quarantine: &Quarantine, terms: &Terms) -> Judged<()> {
    let Terms { subjects, actors, actions, until } = terms;
    require!(
        !(subjects.is_empty() && actors.is_empty() && actions.is_empty()),
        "exception-terms",
        "an exception frees a part; name a subject, an actor or an action, or lift the quarantine"
    );
    require!(
        subjects.len() <= QUARANTINE_SUBJECTS_MAX && actors.len() <= EXCEPTION_ACTORS_MAX,
        "exception-terms",
        "an exception names at most {QUARANTINE_SUBJECTS_MAX} subjects and {EXCEPTION_ACTORS_MAX} actors; grant several"
    );
    require!(
        actors.is_empty() || until.is_some(),
        "exception-terms",
        "an exception for an actor must end; say until when"
    );
    require!(
        until.is_none_or(|until| case.statement.time() < until),
        "exception-terms",
        "the exception would have ended already; give a later end"
    );
    for subject in subjects {
        subject.check_normal()?;
        require!(
            subject.is_artifact() || subject.keys().all(|key| quarantine.keys().contains(&key)),
            "exception-terms",
            "quarantine {} does not name {subject}; give one of its own names, or an artifact that it holds",
            quarantine.id()
        );
        require!(
            subject.without_ignored_parts() == *subject,
            "exception-terms",
            "{subject} would be freed whatever its qualifiers and subpath are; if that is meant, leave them out"
        );
    }
    actors.iter().try_for_each(|actor| check_normal_actor(actor))?;
    actions.iter().try_for_each(|action| check_word("an action", action, &case.policy().actions))
}
