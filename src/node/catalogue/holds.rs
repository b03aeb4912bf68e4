//! Where each quarantine stands, in three bits for each entry of the chain.

use std::collections::BTreeMap;

use lazaret_format::{Body, Cause, Event, Outcome, Release, Timestamp};

use crate::inspect::Stage;

#[derive(Clone, Copy)]
pub(crate) struct Hold {
    /// The index of its issuance.
    pub index: u64,
    pub stage: Stage,
}

/// Sixty-four entries. Each word has one bit of every entry's code, which is 0, or its stage's number and one.
#[derive(Clone, Copy, Default)]
struct Stretch([u64; 3]);

impl Stretch {
    fn stage(self, offset: u64) -> Option<Stage> {
        let code = self.0.iter().rev().fold(0, |code, word| 2 * code + (word >> offset & 1));
        Stage::ALL.get((code as usize).checked_sub(1)?).copied()
    }

    fn set(&mut self, offset: u64, stage: Stage) {
        for (bit, word) in self.0.iter_mut().enumerate() {
            *word = *word & !(1 << offset) | ((stage as u64 + 1) >> bit & 1) << offset;
        }
    }

    /// A bit for each entry that is in `stage`.
    fn having(self, stage: Stage) -> u64 {
        let matching =
            |(bit, word): (usize, &u64)| if (stage as usize + 1) >> bit & 1 == 1 { *word } else { !word };
        self.0.iter().enumerate().map(matching).fold(u64::MAX, |all, matching| all & matching)
    }
}

#[derive(Default)]
pub(crate) struct Holds {
    stretches: Vec<Stretch>,
    counts: [u64; Stage::ALL.len()],
    /// Only for those that have refused something.
    refusals: BTreeMap<u64, u32>,
    /// The latest end of a period that a lift waited for. By an earlier clock, a lifted quarantine still holds.
    pub lifts_bind_until: Option<Timestamp>,
}

impl Holds {
    /// Takes the next event, with the stages that [`stages_after`](super::stages_after) found for it.
    pub fn take(&mut self, event: &Event, stages: &[(u64, Stage)]) {
        self.stretches.resize(event.index() as usize / 64 + 1, Stretch::default());
        for (index, stage) in stages {
            if let Some(before) = self.stage(*index) {
                self.counts[before as usize] -= 1;
                self.set_stage(*index, *stage);
            }
        }
        match event.body() {
            Body::Issued(issuance) => self.set_stage(event.index(), Stage::when_issued(issuance)),
            Body::Released(Release { outcome: Outcome::Lift, not_before, .. }) => {
                self.lifts_bind_until = self.lifts_bind_until.max(*not_before);
            }
            Body::Refused(batch) => {
                for refusal in &batch.refusals {
                    let Cause::Quarantined(issuances) = &refusal.cause else { continue };
                    for index in issuances {
                        if self.stage(*index).is_some() {
                            let count = self.refusals.entry(*index).or_default();
                            *count = count.saturating_add(refusal.count);
                        }
                    }
                }
            }
            _ => {}
        }
    }

    fn stage(&self, index: u64) -> Option<Stage> {
        self.stretches.get(index as usize / 64)?.stage(index % 64)
    }

    fn set_stage(&mut self, index: u64, stage: Stage) {
        self.stretches[index as usize / 64].set(index % 64, stage);
        self.counts[stage as usize] += 1;
    }

    /// The indexes of those whose release has begun.
    pub fn releasing(&self) -> Vec<u64> {
        self.before(u64::MAX, &[Stage::Releasing]).map(|hold| hold.index).collect()
    }

    pub fn count(&self, stages: &[Stage]) -> u64 {
        stages.iter().map(|stage| self.counts[*stage as usize]).sum()
    }

    /// How many refusals the quarantine issued at `index` has caused.
    pub fn refusals(&self, index: u64) -> u64 {
        self.refusals.get(&index).map_or(0, |count| u64::from(*count))
    }

    /// The index of each that has caused any, and how many. The oldest is first.
    pub fn refusing(&self) -> impl Iterator<Item = (u64, u64)> {
        self.refusals.iter().map(|(index, count)| (*index, u64::from(*count))).filter(|(_, count)| *count > 0)
    }

    /// Those in any of `stages` that were issued before the entry `end`, oldest first.
    pub fn before(&self, end: u64, stages: &[Stage]) -> impl DoubleEndedIterator<Item = Hold> + use<'_> {
        let end = if self.count(stages) == 0 { 0 } else { end.min(64 * self.stretches.len() as u64) };
        let stages = stages.to_vec();
        self.stretches[..end.div_ceil(64) as usize].iter().enumerate().flat_map(move |(number, stretch)| {
            let wanted = stages.iter().fold(0, |wanted, stage| wanted | stretch.having(*stage));
            let first = 64 * number as u64;
            let offsets = u64::from(wanted.trailing_zeros())..(end - first).min(64);
            let offsets = offsets.filter(move |offset| wanted >> offset & 1 == 1);
            offsets
                .filter_map(move |offset| Some(Hold { index: first + offset, stage: stretch.stage(offset)? }))
        })
    }
}
