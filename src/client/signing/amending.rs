//! Amending the policy, or a standing quarantine's procedure.

use lazaret_format::{Body, Change, Hash, Policy, ProcedureChange};

use super::{Act, Examined, Signer, template};
use crate::{Error, Result, inspect::proposal_id};

impl Signer {
    /// Proposes what `amend` makes of the policy in force. A proposal is known by its statement's digest.
    pub fn propose_policy(&self, mut amend: impl FnMut(&Policy) -> Result<Policy>) -> Result<Act> {
        self.source.read(&[], None, |history| {
            let term = history.governance().term();
            self.sign(Body::Proposed { amends: term.id, change: Change::Policy(amend(&term.policy)?.into()) })
        })
    }

    /// Proposes that the policy's template `release` become the quarantine's procedure.
    pub fn propose_procedure(&self, quarantine: &Examined, release: &str) -> Result<Act> {
        self.source.read(&[], None, |history| {
            let term = history.governance().term();
            let change = ProcedureChange {
                quarantine: quarantine.citation(),
                template: template(term, Some(release))?.hash,
            };
            self.sign(Body::Proposed { amends: term.id, change: Change::Procedure(change) })
        })
    }

    pub fn approve_proposal(&self, proposal: Hash) -> Result<Act> {
        self.sign(Body::ProposalApproved { proposal })
    }

    /// Puts an open proposal into force, once enough governors have approved it.
    pub fn enact(&self, proposal: Hash) -> Result<Act> {
        let change = self.source.read_proposals(|history| {
            let open = history.governance().proposal(&proposal).ok_or_else(|| {
                let id = proposal_id(&proposal);
                let problem = format!(
                    "{id} is not an open proposal; one dies when the policy changes, so propose it again"
                );
                Error::rule_broken("proposal-outdated", problem)
            })?;
            Ok(open.change.clone())
        })?;
        self.enact_change(proposal, change)
    }

    /// For a proposal that need not be recorded yet.
    pub(crate) fn enact_change(&self, proposal: Hash, change: Change) -> Result<Act> {
        let procedure = if let Change::Procedure(change) = change { Some(change) } else { None };
        self.sign(Body::Enacted { proposal, procedure })
    }
}
