//! Whether a statement's annex goes with its body, and is well formed.

use super::{Case, Judged, broken, check_normal_actor, require};
use crate::{
    Annex, Body, Deliverer, Issuance, Origin, Procedure, Refusals, Settings,
    limits::{OWN_PROCEDURE_PARTS_MAX, PERIOD_MS_MAX},
};

/// Section 17, "Annexes".
pub(super) fn check(case: &Case) -> Judged<()> {
    match (case.statement.body(), case.statement.annex()) {
        (Body::Upgraded, Some(Annex::Settings(settings))) if case.history.size() == 1 => {
            check_first_settings(case, settings)
        }
        (Body::Upgraded, None) if case.history.size() == 1 => {
            check_first_settings(case, &Settings::default())
        }
        (_, None)
        | (Body::Issued(Issuance { origin: Origin::Feedback { .. }, .. }), Some(Annex::Salts(_))) => Ok(()),
        (Body::Issued(Issuance { origin: Origin::Authority, .. }), Some(Annex::Procedure(parts))) => {
            check_own_procedure(case, parts)
        }
        (Body::Refused(Refusals { refusals, .. }), Some(Annex::Refusals { deliverer, beside })) => {
            let is_twice = refusals
                .iter()
                .zip(beside)
                .any(|(refusal, beside)| refusal.request.actor().is_some() && beside.actor.is_some());
            require!(
                (beside.is_empty() || beside.len() == refusals.len()) && !is_twice,
                "annex",
                "what is kept beside the chain does not match the refusals"
            );
            if let Deliverer::Token(name) = deliverer { check_normal_actor(name) } else { Ok(()) }
        }
        _ => Err(broken("annex", "that kind of annex does not go with this statement")),
    }
}

/// Section 17, "Annexes": `settings`.
fn check_first_settings(case: &Case, settings: &Settings) -> Judged<()> {
    // A policy that asks for no upgrade is left to the rule on that.
    if case.history.governance().is_upgrade_due_at(1) {
        require!(
            settings.is_founded_by(case.policy()),
            "annex",
            "these are not the settings that entry 0 commits to"
        );
    }
    case.policy().validate_with(settings).map_err(|error| broken("policy", error))
}

/// Section 17, "Annexes": `procedure`.
fn check_own_procedure(case: &Case, parts: &[Procedure<String>]) -> Judged<()> {
    require!(
        (1..=OWN_PROCEDURE_PARTS_MAX).contains(&parts.len()),
        "own-procedure",
        "an issuance's own procedure has 1 to {OWN_PROCEDURE_PARTS_MAX} parts"
    );
    for part in parts {
        match part {
            Procedure::Quorum { role, threshold, members } => {
                let holders = case.policy().holders(role).count();
                require!(
                    (1..=holders).contains(&(*threshold as usize)) && members <= threshold,
                    "own-procedure",
                    "{threshold} approvals by the role {role:?} cannot be had, since {holders} authorities have it; ask for fewer, or for another role"
                );
            }
            Procedure::Quiet { period_ms } => {
                require!(
                    (1..=PERIOD_MS_MAX).contains(period_ms),
                    "own-procedure",
                    "a quiet period is not empty, and at most 100 years"
                );
            }
            _ => {
                return Err(broken(
                    "own-procedure",
                    "an issuance's own procedure has only quorums and quiet periods",
                ));
            }
        }
    }
    Ok(())
}
