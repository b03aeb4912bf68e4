//! Amendments: proposed, approved by several governors, left to wait, and enacted.

use super::{Case, Judged, broken, correction, require};
use crate::{Change, Format, Hash, Key, Policy, ProcedureChange, Proposal, Settings, open_proposal, role};

/// Section 11, "Amendments": `proposed`.
pub(super) fn propose(case: &Case, amends: &Hash, change: &Change) -> Judged {
    case.require_role(&[role::GOVERNOR])?;
    require!(
        *amends == case.history.governance().term().id,
        "proposal-outdated",
        "the policy has changed since this proposal was made; propose it again on the policy in force"
    );
    match change {
        Change::Policy(policy) => check_policy(case, policy, None)?,
        Change::PolicyWithSettings { policy, settings } => check_policy(case, policy, Some(settings))?,
        Change::Procedure(change) => drop(check_procedure_change(case, change)?),
        Change::Correction(correction) => drop(correction::check(case, correction)?),
        Change::Format { version, .. } => check_later_format(*version)?,
    }
    Ok(match case.format() {
        Format::One => vec![Key::policy()],
        Format::Two => vec![Key::of_statement(&case.statement.digest()), Key::of_proposals(amends)],
    })
}

/// Section 11, "Amendments", and Section 17, "Settings": a proposed policy.
fn check_policy(case: &Case, policy: &Policy, settings: Option<&Settings>) -> Judged<()> {
    let present = &case.history.governance().term().settings;
    let checked =
        settings.map_or_else(|| policy.validate_under(present), |settings| policy.validate_with(settings));
    checked.map_err(|error| broken("policy", error))?;
    if settings.is_none() {
        check_mandates_stay(case, policy)?;
    }
    require!(
        policy.origin == case.policy().origin,
        "origin-fixed",
        "the origin is fixed for good; keep {:?}",
        case.policy().origin
    );
    require!(
        policy != case.policy() || settings.is_some_and(|settings| settings != present),
        "no-change",
        "the proposal is the policy in force; change something"
    );
    Ok(())
}

/// Section 17, "Settings": a policy that says nothing of mandates frees no key from one.
fn check_mandates_stay(case: &Case, policy: &Policy) -> Judged<()> {
    let term = case.history.governance().term();
    for (name, authority) in &policy.authorities {
        for (bound, _) in authority.keys.iter().filter_map(|key| term.mandate_of(key)) {
            require!(
                bound == name,
                "policy",
                "a key of {bound} would leave its mandate behind as {name}; propose the policy with its mandates, as `lazaret policy propose` does"
            );
        }
    }
    Ok(())
}

/// Section 17, "The way to a later format": the proposal.
fn check_later_format(version: u16) -> Judged<()> {
    require!(
        version > 2 && Format::of_version(version).is_none(),
        "later-format",
        "{version} is not the version of a later format"
    );
    Ok(())
}

/// Section 17, "The way to a later format": the enactment.
fn enacted_too_early() -> super::Rejection {
    broken("later-format", "only a release that knows that format can enact it; install one on the node")
}

/// Section 11, "Amendments": `proposal-approved`.
pub(super) fn approve(case: &Case, digest: &Hash) -> Judged {
    case.require_role(&[role::GOVERNOR])?;
    let proposal = open(case, digest)?;
    if case.format() == Format::One {
        return Ok(vec![Key::policy()]);
    }
    check_first_approval(case, &proposal)?;
    if let Change::Correction(correction) = &proposal.change
        && let Some((snapshot, _)) = correction.snapshot()
    {
        correction::check_snapshot_time(case, snapshot)?;
    }
    Ok(vec![Key::of_statement(digest)])
}

/// Section 17, "Lineages that stay short": every bundle carries an enacted policy's approvals.
fn check_first_approval(case: &Case, proposal: &Proposal) -> Judged<()> {
    let governor = case.policy().authority_of(case.statement.author()).map_or("", |(name, _)| name);
    require!(
        !proposal.approvals.contains_key(governor),
        "already-approved",
        "{governor} has approved this proposal already; ask another governor"
    );
    Ok(())
}

/// Section 11, "Amendments": `enacted`.
pub(super) fn enact(case: &Case, digest: &Hash) -> Judged {
    case.require_role(&[role::GOVERNOR])?;
    let proposal = open(case, digest)?;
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
    require!(
        *case.statement.body() == proposal.change.enactment(*digest),
        "enactment-differs",
        "the enactment does not repeat the change that was proposed"
    );
    let mut keys = match &proposal.change {
        Change::Policy(_) | Change::PolicyWithSettings { .. } => vec![Key::policy()],
        Change::Procedure(change) => check_procedure_change(case, change)?,
        Change::Correction(correction) => correction::check(case, correction)?,
        Change::Format { .. } => return Err(enacted_too_early()),
    };
    keys.push(if case.format() == Format::One { Key::policy() } else { Key::of_statement(digest) });
    Ok(keys)
}

/// Section 11, "Amendments": the proposal is open.
fn open(case: &Case, digest: &Hash) -> Judged<Proposal> {
    open_proposal(case.history, digest)?.ok_or_else(|| broken("proposal-outdated", "that proposal is not open: it was enacted, never recorded, or died when the policy changed; propose it again"))
}

/// Section 11, "Amendments": a procedure change is allowed.
fn check_procedure_change(case: &Case, change: &ProcedureChange) -> Judged {
    let quarantine = case.standing(&change.quarantine)?;
    require!(
        quarantine.rejected.is_none(),
        "rejection-final",
        "a moderator rejected this item, and not even an amendment undoes that"
    );
    check_new_template(case, &change.template, quarantine.submitter().is_some())?;
    require!(
        change.template != quarantine.template || quarantine.own_procedure().is_some(),
        "no-change",
        "the quarantine already has that procedure"
    );
    Ok(quarantine.keys().into())
}

/// Section 11, "Amendments", and Section 17, "Corrections": the template that a quarantine is to have.
pub(super) fn check_new_template(case: &Case, template: &Hash, is_intake: bool) -> Judged<()> {
    let template = case.history.governance().term().template_by_hash(template);
    let template = template.ok_or_else(|| {
        broken("unknown-template", "the new procedure is not a template of the policy in force")
    })?;
    require!(
        !template.is_review() || is_intake,
        "review-intake-only",
        "{} is a review template, which only intake holds may use; choose another",
        template.name
    );
    Ok(())
}
