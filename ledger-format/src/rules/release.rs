//! Approvals, attempts, and the lifts and narrowings that follow from them.

use super::{
    Case, Judged, Ruling, broken, check_normal_actor, check_text,
    issuance::check_scope,
    procedure::{self, Goal},
    require,
};
use crate::{
    Body, Citation, Finding, Moderator, Outcome, Procedure, Quarantine, Release, Scope, Statement, role,
};

/// Section 11, "Releasing": `approved`.
pub(super) fn approve(
    case: &Case,
    cited: &Citation,
    basis: &Citation,
    outcome: &Outcome,
    note: &str,
) -> Judged {
    let quarantine = case.standing(cited)?;
    check_approver(case, &quarantine)?;
    check_basis(&quarantine, basis)?;
    check_outcome(case, &quarantine, outcome)?;
    check_text(note)?;
    Ok(quarantine.keys().into())
}

/// Section 11, "Releasing": the author has a role that the procedure asks for, or is an approver.
pub(super) fn check_approver(case: &Case, quarantine: &Quarantine) -> Judged<()> {
    let procedures = procedure::procedures_of(case.history, quarantine)?;
    let is_asked_for = |held: &String| {
        let asks = |part: &Procedure<_>| matches!(part, Procedure::Quorum { role, .. } if role == held);
        procedures.iter().any(|procedure| procedure.has(&asks))
    };
    match case.policy().authority_of(case.statement.author()) {
        Some((_, authority)) if authority.roles.iter().any(is_asked_for) => Ok(()),
        _ => case.require_role(&[role::APPROVER]),
    }
}

/// Section 11, "Releasing": `accepted`, which cites a basis, and `rejected`.
pub(super) fn moderate(
    case: &Case,
    cited: &Citation,
    basis: Option<&Citation>,
    moderator: &Moderator,
) -> Judged {
    case.require_node()?;
    let quarantine = case.standing(cited)?;
    let submitter = quarantine.submitter().ok_or_else(|| {
        broken(
            "review-intake-only",
            "a moderator decides only on intake holds; this quarantine needs its own procedure",
        )
    })?;
    require!(
        quarantine.rejected.is_none(),
        "rejection-final",
        "a moderator has rejected this item, and that is final"
    );
    check_normal_actor(&moderator.name)?;
    require!(
        moderator.name != submitter,
        "own-submission",
        "nobody decides on their own submission; ask another moderator"
    );
    basis.map_or(Ok(()), |basis| check_basis(&quarantine, basis))?;
    check_text(&moderator.note)?;
    Ok(quarantine.keys().into())
}

/// Section 11, "Releasing": the basis is cited.
pub(super) fn check_basis(quarantine: &Quarantine, basis: &Citation) -> Judged<()> {
    require!(
        *basis == quarantine.basis,
        "approval-outdated",
        "the approval was signed without sight of entry {}, a later violation or change; review that and approve again",
        quarantine.basis.index
    );
    Ok(())
}

/// Section 11, "Releasing": an outcome is allowed.
fn check_outcome(case: &Case, quarantine: &Quarantine, outcome: &Outcome) -> Judged<()> {
    let Outcome::Narrow(kept) = outcome else { return Ok(()) };
    require!(
        quarantine.scope.covers(kept) && *kept != quarantine.scope,
        "not-narrower",
        "a narrowing must keep only part of the present scope ({})",
        quarantine.scope
    );
    // Words of a listed scope were in the vocabulary when they were listed, and may stay.
    let keeps_listed_words = quarantine.scope != Scope::Everything
        && *kept != (Scope::Only { actions: [].into(), consumers: [].into() });
    if keeps_listed_words { Ok(()) } else { check_scope(case.policy(), kept) }
}

/// Section 11, "Releasing": `release-attempted`.
pub(super) fn attempt(case: &Case, cited: &Citation, outcome: &Outcome, ruling: &mut Ruling) -> Judged {
    let quarantine = standing_for_attempt(case, cited)?;
    check_outcome(case, &quarantine, outcome)?;
    try_for(case, &quarantine, Goal::Release(outcome), ruling)
}

pub(super) fn standing_for_attempt(case: &Case, cited: &Citation) -> Judged<Quarantine> {
    if !case.is_by_node() {
        case.require_authority()?;
    }
    case.standing(cited)
}

/// Section 11, "Releasing": what an attempt finds, and what it then owes.
pub(super) fn try_for(case: &Case, quarantine: &Quarantine, goal: Goal, ruling: &mut Ruling) -> Judged {
    require!(case.clock <= case.time, "entry-time", "the attempt's clock is later than its entry's time");
    let missing = match procedure::evaluate(case.history, quarantine, goal, case.clock)? {
        Err(missing) => missing,
        Ok(met) => {
            // The originals are held first, so that no state of the chain lets them through.
            ruling.owed = met.antecedents.into_iter().map(Body::Issued).collect();
            let (quarantine, grounds, not_before) =
                (quarantine.citation(), met.grounds.into_iter().collect(), met.not_before);
            ruling.owed.push(match goal {
                Goal::Release(outcome) => {
                    Body::Released(Release { quarantine, outcome: outcome.clone(), grounds, not_before })
                }
                Goal::Exception(terms) => {
                    Body::Excepted { quarantine, terms: terms.clone(), grounds, not_before }
                }
            });
            // An owed entry that could never be written would block every later one.
            require!(
                ruling.owed.iter().all(Statement::can_hold),
                "size",
                "the release would not fit in an entry; keep a shorter list of actions and consumers"
            );
            Vec::new()
        }
    };
    ruling.finding = Some(Finding { clock: case.clock, missing });
    Ok(quarantine.keys().into())
}

/// Section 11, "Releasing": `released`.
pub(super) fn complete(case: &Case, cited: &Citation) -> Judged {
    require!(
        case.owed.is_some(),
        "underived",
        "a lift, a narrowing or an exception may only follow an attempt that met the quarantine's procedure"
    );
    Ok(case.standing(cited)?.keys().into())
}
