//! Which quarantines an entry may move to another stage. The stage itself is read from their lineages.

use lazaret_format::{Body, Correction, Event, History, Quarantine, internal::range_keys};

use crate::{
    Result,
    inspect::{Stage, find_quarantine},
};

/// The index and the stage in `history` of each quarantine that `event` may have moved.
/// `releasing` lists the indexes of those whose release had begun.
pub(crate) fn stages_after(
    history: &dyn History,
    event: &Event,
    releasing: impl FnOnce() -> Vec<u64>,
) -> Result<Vec<(u64, Stage)>> {
    let cited = match event.body() {
        Body::Enacted { procedure: Some(change), .. } => vec![change.quarantine],
        // A new policy can take an approver's key or role away, and these corrections void what a release had begun with.
        Body::Enacted { .. }
        | Body::Corrected {
            correction: Correction::Sweep(_) | Correction::AnnulSupersession { .. }, ..
        } => releasing()
            .into_iter()
            .map(|index| Ok(history.event(index)?.citation()))
            .collect::<Result<_>>()?,
        Body::Violation { subject, .. } => {
            let mut cited = Vec::new();
            let ranges = range_keys(history, history.size(), subject)?;
            for key in subject.covering_keys().chain(ranges).chain(event.classes().iter().copied()) {
                let lineage = history.lineage(&key)?;
                // Where a later entry has become the basis, that entry will have the stage read.
                let rebased = lineage.quarantines().iter().filter(|found| found.basis.index == event.index());
                cited.extend(rebased.map(Quarantine::citation));
            }
            cited
        }
        Body::Superseded(supersession) => supersession.remedies.clone(),
        Body::Approved { quarantine, .. }
        | Body::ReleaseAttempted { quarantine, .. }
        | Body::Excepted { quarantine, .. }
        | Body::ExceptionEnded { quarantine, .. }
        | Body::Rejected { quarantine, .. }
        | Body::Widened { quarantine, .. } => vec![*quarantine],
        Body::Released(release) => vec![release.quarantine],
        _ => Vec::new(),
    };
    let mut stages = Vec::new();
    for citation in cited {
        let quarantine = find_quarantine(history, citation.into())?;
        stages.push((citation.index, Stage::of(history, &quarantine)?));
    }
    Ok(stages)
}
