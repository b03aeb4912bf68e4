//! Open proposals, and what each would change.

use lazaret_format::{
    Body, Change, Citation, Correction, Governance, Hash, History, Proposal, Quarantine, Unavailable,
    open_proposal, proposals_made,
};

use super::proposal_id;
use crate::{Result, base::text::joined, ledger::policy_file::WholePolicy};

/// The newest `count_max` of the open proposals, oldest first. With an `id`, only that one.
pub(crate) fn open_proposals(
    history: &dyn History,
    id: Option<&str>,
    count_max: usize,
) -> Result<Vec<Proposal>> {
    let is_wanted = |digest: &Hash| id.is_none_or(|id| proposal_id(digest).eq_ignore_ascii_case(id.trim()));
    let made = proposals_made(history)?.into_iter().rev().filter(is_wanted);
    let mut open = Vec::new();
    for digest in made {
        match open_proposal(history, &digest)? {
            _ if open.len() == count_max => break,
            Some(proposal) if !has_lapsed(history, &proposal)? => open.push(proposal),
            _ => {}
        }
    }
    open.reverse();
    Ok(open)
}

/// Whether its quarantine has been lifted or rejected, so that it can never be enacted.
fn has_lapsed(history: &dyn History, proposal: &Proposal) -> Result<bool> {
    // A release lingers after its lift, so that is when this correction is needed.
    if matches!(proposal.change, Change::Correction(Correction::EndLingering { .. })) {
        return Ok(false);
    }
    let Some(cited) = amended_quarantine(&proposal.change) else { return Ok(false) };
    let quarantine = known(history.quarantine(cited.into()))?.flatten();
    Ok(quarantine.is_some_and(|found| found.lifted.is_some() || found.rejected.is_some()))
}

/// All of the policy that `change` would put in force, if it would put any.
pub(crate) fn proposed_policy(governance: &Governance, change: &Change) -> Option<WholePolicy> {
    let settings = match change {
        Change::PolicyWithSettings { settings, .. } => settings,
        _ => &governance.term().settings,
    };
    Some(WholePolicy::new(change.policy()?.clone(), settings.clone()))
}

/// The one quarantine that `change` is about, if there is one.
pub(crate) fn amended_quarantine(change: &Change) -> Option<Citation> {
    change.enactment(Hash::ZERO).quarantine().copied()
}

/// For a change that is no policy: what it does, and lines that start with `-` or `+`.
/// What `history` lacks is left out, since a bundle has only what was asked for.
pub(crate) fn change_in_words(history: &dyn History, change: &Change) -> Result<(String, String)> {
    let governance = history.governance();
    let template = |hash| {
        governance
            .template(hash)
            .map_or("an unknown template".into(), |template| format!("{}: {template}", template.name))
    };
    let quarantine =
        known(amended_quarantine(change).map_or(Ok(None), |cited| history.quarantine(cited.into())))?
            .flatten();
    let on = |found: &Quarantine| format!(", on {}", joined(&found.issuance().subjects));
    let on = quarantine.as_ref().map(on).unwrap_or_default();
    Ok(match change {
        Change::Procedure(change) => {
            let own = quarantine
                .iter()
                .filter_map(Quarantine::own_procedure)
                .map(|own| format!("- {}: {own}\n", own.name));
            let old: String = quarantine
                .iter()
                .map(|found| format!("- {}\n", template(&found.template)))
                .chain(own)
                .collect();
            let id = lazaret_format::QuarantineId::from(change.quarantine);
            (
                format!("a new procedure for quarantine {id}{on}"),
                format!("{old}+ {}", template(&change.template)),
            )
        }
        Change::Correction(correction) => {
            let lines = match correction {
                Correction::EndExtension { .. } => quarantine
                    .and_then(|found| found.extended_until)
                    .map(|until| format!("- extended until {until}")),
                Correction::EndLingering { scopes, .. } => quarantine
                    .and_then(|found| {
                        found.lingering.iter().take(*scopes as usize).map(|(_, until)| *until).max()
                    })
                    .map(|until| format!("- held until {until}")),
                Correction::Sweep(sweep) => {
                    let holder =
                        governance.terms().iter().rev().find_map(|term| term.policy.authority_of(&sweep.key));
                    let holder = holder.map_or("no authority", |(name, _)| name);
                    Some(format!("  that key is, or was, of {holder}\n+ {}", template(&sweep.template)))
                }
                Correction::AnnulSupersession { supersession } => known(history.cited(supersession))?
                    .and_then(|event| match event.body() {
                        Body::Superseded(made) => Some(format!("- {} is replaced by {}", made.old, made.new)),
                        _ => None,
                    }),
                _ => None,
            };
            (format!("{correction}{on}"), lines.unwrap_or_default())
        }
        Change::Format { version, .. } => (
            format!("move to the format with the version {version}, which this release cannot read"),
            String::new(),
        ),
        other => (format!("{other:?}"), String::new()),
    })
}

pub(super) fn known<T>(read: Result<T, Unavailable>) -> Result<Option<T>> {
    match read {
        Err(Unavailable::Lineage(_) | Unavailable::Entry(_)) => Ok(None),
        read => Ok(Some(read?)),
    }
}
