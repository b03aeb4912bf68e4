//! Short marks for what a refusal names, and the test of them that stands in for a filter.

use std::{
    hash::{DefaultHasher, Hasher},
    ops::RangeInclusive,
};

use lazaret_format::{Cause, Key, RefusalRecord, Timestamp};

use crate::inspect::Cases;

/// A mark is 31 bits of a hash. This last bit is set on the first mark of each refusal.
const OPENS_REFUSAL: u32 = 1;

fn mark_of_key(key: &Key) -> u32 {
    let [a, b, c, d, ..] = key.0;
    u32::from_le_bytes([a, b, c, d]) & !OPENS_REFUSAL
}

/// For the index of an issuance, or the name of a case.
fn mark_of(thing: impl std::hash::Hash) -> u32 {
    let mut hasher = DefaultHasher::new();
    thing.hash(&mut hasher);
    hasher.finish() as u32 & !OPENS_REFUSAL
}

/// A mark for each key of the request, and for each quarantine behind the refusal and its case.
pub(super) fn marks_of(refusal: &RefusalRecord, cases: &Cases) -> impl Iterator<Item = u32> {
    let issuances = if let Cause::Quarantined(issuances) = &refusal.cause { &issuances[..] } else { &[] };
    let marks = (refusal.request.keys().iter().map(mark_of_key))
        .chain(issuances.iter().map(mark_of))
        .chain(issuances.iter().filter_map(|index| cases.name_at(*index)).map(mark_of));
    marks.enumerate().map(|(position, mark)| if position == 0 { mark | OPENS_REFUSAL } else { mark })
}

pub(super) fn second_of(time: Timestamp) -> u32 {
    u32::try_from(time.0 / 1_000).unwrap_or(u32::MAX)
}

/// What a refusal must have. It passes every refusal that the real filter would, and hardly any other.
pub(super) struct MarkFilter {
    /// A refusal needs one mark from each group.
    groups: Vec<Vec<u32>>,
    seconds: RangeInclusive<u32>,
}

impl MarkFilter {
    pub fn during(span: RangeInclusive<Timestamp>) -> Self {
        Self { groups: Vec::new(), seconds: second_of(*span.start())..=second_of(*span.end()) }
    }

    pub fn require_any(&mut self, keys: impl Iterator<Item = Key>) {
        self.groups.push(keys.map(|key| mark_of_key(&key)).collect());
    }

    pub fn require_quarantine(&mut self, index: u64) {
        self.groups.push(vec![mark_of(index)]);
    }

    pub fn require_case(&mut self, case: &str) {
        self.groups.push(vec![mark_of(case)]);
    }

    pub fn overlaps(&self, earliest: u32, latest: u32) -> bool {
        latest >= *self.seconds.start() && earliest <= *self.seconds.end()
    }

    /// Whether any refusal passes, given the marks of each in turn.
    pub fn passes_any(&self, marks: &[u32]) -> bool {
        let has = |marks: &[u32], group: &Vec<u32>| {
            group.iter().any(|wanted| marks.iter().any(|mark| mark & !OPENS_REFUSAL == *wanted))
        };
        let passes = |marks: &[u32]| self.groups.iter().all(|group| has(marks, group));
        // Most batches lack a mark altogether, and need not be split into refusals.
        passes(marks)
            && (self.groups.len() < 2 || marks.chunk_by(|_, next| next & OPENS_REFUSAL == 0).any(passes))
    }
}
