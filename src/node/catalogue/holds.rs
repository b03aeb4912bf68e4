//! Where each quarantine stands, in sixteen bytes.

use lazaret_format::{Body, Cause, Event, Outcome, Release, Timestamp};

use crate::inspect::Stage;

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
    /// Takes the next event, with the stages that [`stages_after`](super::stages_after) found for it.
    pub fn take(&mut self, event: &Event, stages: &[(u64, Stage)]) {
        stages.iter().for_each(|(index, stage)| self.set_stage(*index, *stage));
        self.stretches.resize(event.index() as usize / STRETCH_ENTRIES + 1, self.rows.len());
        match event.body() {
            Body::Issued(issuance) => {
                let stage = Stage::when_issued(issuance);
                self.rows.push(Hold { index: event.index(), refusals: 0, stage });
                self.counts[stage as usize] += 1;
            }
            Body::Released(Release { outcome: Outcome::Lift, not_before, .. }) => {
                self.lifts_bind_until = self.lifts_bind_until.max(*not_before);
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

    fn position_of(&self, index: u64) -> Option<usize> {
        let start = *self.stretches.get(index as usize / STRETCH_ENTRIES)?;
        let rows = &self.rows[start..self.rows.len().min(start + STRETCH_ENTRIES)];
        Some(start + rows.binary_search_by_key(&index, |row| row.index).ok()?)
    }

    fn set_stage(&mut self, index: u64, stage: Stage) {
        if let Some(position) = self.position_of(index) {
            let before = std::mem::replace(&mut self.rows[position].stage, stage);
            self.counts[before as usize] -= 1;
            self.counts[stage as usize] += 1;
        }
    }

    /// The indexes of those whose release has begun.
    pub fn releasing(&self) -> Vec<u64> {
        self.before(u64::MAX, &[Stage::Releasing]).map(|hold| hold.index).collect()
    }

    /// Oldest first.
    pub fn all(&self) -> &[Hold] {
        &self.rows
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
