//! Amending the policy, or a standing quarantine's procedure.

use lazaret_format::{Body, Change, Format, Hash, Policy, ProcedureChange};

use super::{Act, Examined, Signer, template};
use crate::{Error, Result, inspect::proposal_id, ledger::policy_file::WholePolicy};

impl Signer {
    /// Proposes what `amend` makes of the policy in force. A proposal is known by its statement's digest.
    pub fn propose_policy(&self, mut amend: impl FnMut(&Policy) -> Result<Policy>) -> Result<Act> {
        self.source.read(&[], None, |history| {
            let term = history.governance().term();
            self.sign(Body::Proposed { amends: term.id, change: Change::Policy(amend(&term.policy)?.into()) })
        })
    }

    /// Like [`propose_policy`](Self::propose_policy), with the settings that format 2 adds.
    pub fn propose_whole_policy(
        &self,
        mut amend: impl FnMut(&WholePolicy) -> Result<WholePolicy>,
    ) -> Result<Act> {
        let proposed = self.source.read(&[], None, |history| {
            let term = history.governance().term();
            let whole = amend(&WholePolicy::of(term))?;
            whole.require(history.governance().format())?;
            let (policy, settings) = (whole.policy.into(), whole.settings);
            let change = match settings == term.settings {
                true => Change::Policy(policy),
                false => Change::PolicyWithSettings { policy, settings: settings.into() },
            };
            Ok(Body::Proposed { amends: term.id, change })
        })?;
        self.sign(proposed)
    }

    /// Proposes what `amend` makes of the policy, and with it the move to format 2.
    pub fn propose_upgrade(&self, mut amend: impl FnMut(&Policy) -> Result<Policy>) -> Result<Act> {
        if self.source.format()? >= Format::Two {
            return Err(Error::input("the ledger has format 2 already; leave out --format"));
        }
        self.propose_policy(|present| {
            let mut policy = amend(present)?;
            let is_unchanged = policy == *present;
            // An earlier release enacts the marker and does not upgrade. Then the proposal must differ in some way.
            let fields = policy.evidence.entry(Format::UPGRADE_MARKER.into()).or_default();
            if is_unchanged && Format::asked_for_by(present) == Format::Two && !fields.remove("again") {
                fields.insert("again".into());
            }
            Ok(policy)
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
        let id = proposal_id(&proposal);
        let change = self.source.read_proposals(Some(&id), |_, open| {
            let open =
                open.iter().find(|open| open.event.statement().digest() == proposal).ok_or_else(|| {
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
        self.sign(change.enactment(proposal))
    }
}
