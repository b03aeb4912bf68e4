//! Amendments: proposed, approved by several governors, left to wait, and enacted.

use super::{Case, Judged, broken, require};
use crate::{Change, Hash, Key, ProcedureChange, Proposal, role};

/// Section 11, "Amendments": `proposed`.
pub(super) fn propose(case: &Case, amends: &Hash, change: &Change) -> Judged {
    case.require_role(&[role::GOVERNOR])?;
    require!(
        *amends == case.history.governance().term().id,
        "proposal-outdated",
        "the policy has changed since this proposal was made; propose it again on the policy in force"
    );
    match change {
        Change::Policy(policy) => {
            policy.validate().map_err(|error| broken("policy", error))?;
            require!(
                policy.origin == case.policy().origin,
                "origin-fixed",
                "the origin is fixed for good; keep {:?}",
                case.policy().origin
            );
            require!(
                **policy != *case.policy(),
                "no-change",
                "the proposal is the policy in force; change something"
            );
        }
        Change::Procedure(change) => {
            check_procedure_change(case, change)?;
        }
    }
    Ok(vec![Key::policy()])
}

/// Section 11, "Amendments": `proposal-approved`.
pub(super) fn approve(case: &Case, proposal: &Hash) -> Judged {
    case.require_role(&[role::GOVERNOR])?;
    open(case, proposal)?;
    Ok(vec![Key::policy()])
}

/// Section 11, "Amendments": `enacted`.
pub(super) fn enact(case: &Case, proposal: &Hash, procedure: Option<&ProcedureChange>) -> Judged {
    case.require_role(&[role::GOVERNOR])?;
    let proposal = open(case, proposal)?;
    let Some(ripe_at) = proposal.ripe_at(case.policy()) else {
        let have = proposal.approvals.len();
        let need = case.policy().amendment.threshold;
        return Err(broken(
            "amendment-quorum",
            format!(
                "the proposal has {have} of the {need} governors' approvals that it needs; have more of them approve it (proposing is not approving)"
            ),
        ));
    };
    require!(
        case.time >= ripe_at,
        "amendment-delay",
        "the proposal must wait until {ripe_at}; enact it then"
    );
    let mut keys = match (&proposal.change, procedure) {
        (Change::Policy(_), None) => Vec::new(),
        (Change::Procedure(proposed), Some(enacted)) if proposed == enacted => {
            check_procedure_change(case, enacted)?
        }
        _ => {
            return Err(broken(
                "enactment-differs",
                "the enactment does not repeat the change that was proposed",
            ));
        }
    };
    keys.push(Key::policy());
    Ok(keys)
}

/// Section 11, "Amendments": the proposal is open.
fn open<'a>(case: &'a Case, digest: &Hash) -> Judged<&'a Proposal> {
    let proposal = case.history.governance().proposal(digest);
    proposal.ok_or_else(|| broken("proposal-outdated", "that proposal is not open: it was enacted, never recorded, or died when the policy changed; propose it again"))
}

/// Section 11, "Amendments": a procedure change is allowed.
fn check_procedure_change(case: &Case, change: &ProcedureChange) -> Judged {
    let quarantine = case.standing(&change.quarantine)?;
    require!(
        quarantine.rejected.is_none(),
        "rejection-final",
        "a moderator rejected this item, and not even an amendment undoes that"
    );
    let template = case.history.governance().term().template_by_hash(&change.template);
    let template = template.ok_or_else(|| {
        broken("unknown-template", "the new procedure is not a template of the policy in force")
    })?;
    require!(
        !template.is_review() || quarantine.submitter().is_some(),
        "review-intake-only",
        "{} is a review template, which only intake holds may use; choose another",
        template.name
    );
    require!(
        change.template != quarantine.template,
        "no-change",
        "the quarantine already has that procedure"
    );
    Ok(quarantine.keys().into())
}
