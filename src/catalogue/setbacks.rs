//! The quarantines whose release an entry sends back to its start.

use lazaret_format::{Body, Event, History};

use super::{Catalogue, Stage};
use crate::{Result, View, inspect};

impl Catalogue {
    /// The issuances of those that `event` does not cite. It reads the disk, so the lock is not held meanwhile.
    pub(super) fn set_back_by(&self, view: &View, event: &Event) -> Result<Vec<u64>> {
        let mut issuances = Vec::new();
        match event.body() {
            Body::Violation { subject, .. } if self.read().holds.count(&[Stage::Releasing]) > 0 => {
                for key in subject.covering_keys() {
                    issuances
                        .extend(view.lineage(&key)?.quarantines().iter().map(|found| found.id().index()));
                }
            }
            Body::Enacted { procedure: None, .. } => {
                let begun = Vec::from_iter(
                    self.read().holds.before(event.index(), &[Stage::Releasing]).map(|hold| hold.index),
                );
                for index in begun {
                    let found = inspect::find_quarantine(view, view.event(index)?.citation().into())?;
                    let counts = |approval: &std::sync::Arc<Event>| inspect::counts(view, &found, approval);
                    let has_lost_all = !found.approvals.is_empty() && !found.approvals.iter().any(counts);
                    issuances.extend((has_lost_all && found.supersessions.is_empty()).then_some(index));
                }
            }
            _ => {}
        }
        Ok(issuances)
    }
}
