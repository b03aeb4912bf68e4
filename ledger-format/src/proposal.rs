//! Amendments that await enactment. In format 1 the policy's lineage has them, and in format 2 each has its own.

use std::{collections::BTreeMap, sync::Arc};

use crate::{Body, Change, Event, Format, Governance, Hash, History, Key, Policy, Timestamp, Unavailable};

/// An amendment that awaits enactment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Proposal {
    pub event: Arc<Event>,
    pub change: Change,
    /// Each approving governor, with the start of its first approval.
    pub approvals: BTreeMap<String, Timestamp>,
}

impl Proposal {
    /// The proposal that `event` makes, if it makes one.
    pub(crate) fn made_by(event: &Arc<Event>) -> Option<Self> {
        let Body::Proposed { change, .. } = event.body() else { return None };
        Some(Self { event: event.clone(), change: change.clone(), approvals: BTreeMap::new() })
    }

    /// The proposal that `events` leave open, if they do. They are its own entries, oldest first.
    #[doc(hidden)]
    pub fn replayed(governance: &Governance, events: &[Arc<Event>]) -> Option<Self> {
        let (first, later) = events.split_first()?;
        let is_current =
            matches!(first.body(), Body::Proposed { amends, .. } if *amends == governance.term().id);
        let mut proposal = Self::made_by(first).filter(|_| is_current)?;
        for event in later {
            let Body::ProposalApproved { .. } = event.body() else { return None };
            proposal.approve(governance.author_name(event).into(), event);
        }
        Some(proposal)
    }

    pub(crate) fn approve(&mut self, governor: String, approval: &Event) {
        self.approvals.entry(governor).or_insert(approval.period_start());
    }

    /// When it may be enacted, once enough governors have approved.
    pub fn ripe_at(&self, policy: &Policy) -> Option<Timestamp> {
        let mut starts: Vec<_> = self.approvals.values().copied().collect();
        starts.sort_unstable();
        let completed = starts.get((policy.amendment.threshold as usize).checked_sub(1)?)?;
        Some(self.event.period_start().max(*completed).plus(policy.amendment.delay_ms))
    }
}

/// The open proposal whose statement has this digest, in either format.
pub fn open_proposal(history: &dyn History, digest: &Hash) -> Result<Option<Proposal>, Unavailable> {
    let governance = history.governance();
    if governance.format_at(history.size()) == Format::One {
        return Ok(governance.proposal(digest).cloned());
    }
    let lineage = history.lineage(&Key::of_statement(digest))?;
    let events = lineage.events().iter().map(|cited| history.cited(cited)).collect::<Result<Vec<_>, _>>()?;
    Ok(Proposal::replayed(governance, &events))
}

/// The digests of the proposals that may be open, oldest first. In format 2 no bundle has them.
pub fn proposals_made(history: &dyn History) -> Result<Vec<Hash>, Unavailable> {
    let governance = history.governance();
    Ok(if governance.format_at(history.size()) == Format::One {
        governance.proposals().iter().map(|open| open.event.statement().digest()).collect()
    } else {
        history
            .lineage(&Key::of_proposals(&governance.term().id))?
            .events()
            .iter()
            .map(|cited| cited.digest)
            .collect()
    })
}

/// For an enactment of a policy in format 2, the entry that proposed it, which the policy's lineage lacks.
pub fn proposing_event(history: &dyn History, enactment: &Event) -> Result<Option<Arc<Event>>, Unavailable> {
    match enactment.body() {
        Body::Enacted { proposal, procedure: None } if enactment.format() >= Format::Two => {
            let key = Key::of_statement(proposal);
            let first = *history.lineage(&key)?.events().first().ok_or(Unavailable::Lineage(key))?;
            history.cited(&first).map(Some)
        }
        _ => Ok(None),
    }
}
