//! Where each quarantine stands, in sixteen bytes.

use lazaret_format::{Body, Cause, Event, Origin, Outcome, ProcedureChange, Release, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Standing,
    /// Standing, and someone has begun its release.
    Releasing,
    /// Held by intake, and not yet decided.
    InReview,
    Rejected,
    Lifted,
}

impl Stage {
    /// Those that still hold and can yet be lifted.
    pub const OPEN: &[Self] = &[Self::Standing, Self::Releasing, Self::InReview];
    pub const UNLIFTED: &[Self] = &[Self::Standing, Self::Releasing, Self::InReview, Self::Rejected];
    pub const ALL: &[Self] = &[Self::Standing, Self::Releasing, Self::InReview, Self::Rejected, Self::Lifted];
}

#[derive(Clone, Copy)]
pub(crate) struct Hold {
    /// The index of its issuance.
    pub index: u64,
    pub refusals: u32,
    pub stage: Stage,
}

const STRETCH_ENTRIES: usize = 64;

#[derive(Default)]
pub(crate) struct Holds {
    /// Oldest first.
    rows: Vec<Hold>,
    /// Where each stretch of the chain starts in `rows`. A search of them all would mostly miss the cache.
    stretches: Vec<usize>,
    counts: [u64; Stage::ALL.len()],
    /// The latest end of a period that a lift waited for. By an earlier clock, a lifted quarantine still holds.
    pub lifts_bind_until: Option<Timestamp>,
}

impl Holds {
    pub fn take(&mut self, event: &Event) {
        self.stretches.resize(event.index() as usize / STRETCH_ENTRIES + 1, self.rows.len());
        match event.body() {
            Body::Issued(issuance) => {
                let is_intake = matches!(issuance.origin, Origin::Intake { .. });
                let stage = if is_intake { Stage::InReview } else { Stage::Standing };
                self.rows.push(Hold { index: event.index(), refusals: 0, stage });
                self.counts[stage as usize] += 1;
            }
            Body::Released(Release { quarantine, outcome: Outcome::Lift, not_before, .. }) => {
                self.lifts_bind_until = self.lifts_bind_until.max(*not_before);
                self.shift(quarantine.index, Stage::ALL, Stage::Lifted)
            }
            Body::Rejected { quarantine, .. } => self.shift(quarantine.index, Stage::OPEN, Stage::Rejected),
            Body::Approved { quarantine, .. } | Body::ReleaseAttempted { quarantine, .. } => {
                self.shift(quarantine.index, &[Stage::Standing], Stage::Releasing)
            }
            Body::Superseded(supersession) => supersession
                .remedies
                .iter()
                .for_each(|remedied| self.shift(remedied.index, &[Stage::Standing], Stage::Releasing)),
            Body::Widened { quarantine, .. }
            | Body::Released(Release { quarantine, .. })
            | Body::Enacted { procedure: Some(ProcedureChange { quarantine, .. }), .. } => {
                self.set_back(quarantine.index)
            }
            Body::Refused(batch) => {
                for refusal in &batch.refusals {
                    let Cause::Quarantined(issuances) = &refusal.cause else { continue };
                    for index in issuances {
                        if let Some(position) = self.position_of(*index) {
                            let row = &mut self.rows[position];
                            row.refusals = row.refusals.saturating_add(refusal.count);
                        }
                    }
                }
            }
            _ => {}
        }
    }

    /// Notes that the approvals of the quarantine issued at `index` are void.
    pub fn set_back(&mut self, index: u64) {
        self.shift(index, &[Stage::Releasing], Stage::Standing);
    }

    fn position_of(&self, index: u64) -> Option<usize> {
        let start = *self.stretches.get(index as usize / STRETCH_ENTRIES)?;
        let rows = &self.rows[start..self.rows.len().min(start + STRETCH_ENTRIES)];
        Some(start + rows.binary_search_by_key(&index, |row| row.index).ok()?)
    }

    fn shift(&mut self, index: u64, from: &[Stage], to: Stage) {
        let row = self.position_of(index).map(|position| &mut self.rows[position]);
        if let Some(row) = row.filter(|row| from.contains(&row.stage)) {
            self.counts[row.stage as usize] -= 1;
            self.counts[to as usize] += 1;
            row.stage = to;
        }
    }

    pub fn count(&self, stages: &[Stage]) -> u64 {
        stages.iter().map(|stage| self.counts[*stage as usize]).sum()
    }

    /// How many refusals the quarantine issued at `index` has caused.
    pub fn refusals(&self, index: u64) -> u64 {
        self.position_of(index).map_or(0, |position| self.rows[position].refusals.into())
    }

    /// Those in any of `stages` that were issued before the entry `end`, oldest first.
    pub fn before(&self, end: u64, stages: &[Stage]) -> impl DoubleEndedIterator<Item = &Hold> + use<'_> {
        let wanted = stages.iter().fold(0_u8, |bits, stage| bits | 1 << *stage as u8);
        let end = if self.count(stages) == 0 { 0 } else { self.rows.partition_point(|row| row.index < end) };
        self.rows[..end].iter().filter(move |row| wanted & 1 << row.stage as u8 != 0)
    }
}
