//! Which approvals count.

use std::collections::HashSet;

use lazaret_format::{Body, Event, Format, History, Kind, Procedure, Quarantine};

use crate::Result;

/// Tells the approvals of one quarantine that count from those that are void.
pub(crate) struct Approvals<'a> {
    history: &'a dyn History,
    quarantine: &'a Quarantine,
    /// The entries on whose grounds it was narrowed or lifted, or granted an exception.
    spent: HashSet<u64>,
}

impl<'a> Approvals<'a> {
    pub fn of(history: &'a dyn History, quarantine: &'a Quarantine) -> Result<Self> {
        let mut releases = Vec::from_iter(quarantine.lifted.clone());
        // A narrowing or an exception moves the basis, so none is later than the basis.
        for cited in quarantine.cited_by.iter().take_while(|cited| cited.index <= quarantine.basis.index) {
            releases.push(history.cited(cited)?);
        }
        let grounds = releases.iter().flat_map(|event| match event.body() {
            Body::Released(release) => &release.grounds[..],
            Body::Excepted { grounds, .. } => grounds,
            _ => &[],
        });
        Ok(Self { history, quarantine, spent: grounds.copied().collect() })
    }

    /// Whether `event` is an approval that neither counts now nor went towards a release.
    ///
    /// A violation or a change voids it, and so does its author's loss of the key or the role.
    pub fn is_void(&self, event: &Event) -> bool {
        event.kind() == Kind::Approved
            && !self.spent.contains(&event.index())
            && !counts(self.history, self.quarantine, event)
    }
}

/// Whether `approval` counts towards the procedure as `quarantine` and the policy now stand.
pub(crate) fn counts(history: &dyn History, quarantine: &Quarantine, approval: &Event) -> bool {
    let governance = history.governance();
    let is_met_by_it = |part: &Procedure<_>| match (part, approval.body()) {
        (Procedure::Quorum { role, .. }, Body::Approved { .. } | Body::ExceptionApproved { .. }) => {
            governance
                .backer(approval, role)
                .is_some_and(|(name, _)| governance.format() == Format::One || !quarantine.names_actor(name))
        }
        (Procedure::Review { .. }, Body::Accepted { .. }) => true,
        _ => false,
    };
    let own = quarantine.own_procedure();
    quarantine.approvals.binary_search_by_key(&approval.index(), |kept| kept.index()).is_ok()
        && governance
            .template(&quarantine.template)
            .into_iter()
            .chain(&own)
            .any(|procedure| procedure.has(&is_met_by_it))
}
