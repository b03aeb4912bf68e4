//! Which entries hold the refusals that a filter wants, found without reading any.

use std::{
    hash::{DefaultHasher, Hash as _, Hasher},
    ops::RangeInclusive,
};

use lazaret_format::{Body, Cause, Event, Key, Timestamp};

/// A mark is 31 bits of a hash. This last bit is set on the first mark of each refusal.
const OPENS_REFUSAL: u32 = 1;

fn mark_of_key(key: &Key) -> u32 {
    let [a, b, c, d, ..] = key.0;
    u32::from_le_bytes([a, b, c, d]) & !OPENS_REFUSAL
}

fn mark_of_issuance(index: u64) -> u32 {
    let mut hasher = DefaultHasher::new();
    index.hash(&mut hasher);
    hasher.finish() as u32 & !OPENS_REFUSAL
}

fn second_of(time: Timestamp) -> u32 {
    u32::try_from(time.0 / 1_000).unwrap_or(u32::MAX)
}

/// What a refusal must have. It passes every refusal that the real filter would, and hardly any other.
pub(crate) struct Sieve {
    /// A refusal needs one mark from each group.
    groups: Vec<Vec<u32>>,
    seconds: RangeInclusive<u32>,
}

impl Sieve {
    pub fn during(span: RangeInclusive<Timestamp>) -> Self {
        Self { groups: Vec::new(), seconds: second_of(*span.start())..=second_of(*span.end()) }
    }

    pub fn require_any(&mut self, keys: impl Iterator<Item = Key>) {
        self.groups.push(keys.map(|key| mark_of_key(&key)).collect());
    }

    pub fn require_quarantine(&mut self, index: u64) {
        self.groups.push(vec![mark_of_issuance(index)]);
    }

    fn passes_any(&self, marks: &[u32]) -> bool {
        let has = |marks: &[u32], group: &Vec<u32>| {
            group.iter().any(|wanted| marks.iter().any(|mark| mark & !OPENS_REFUSAL == *wanted))
        };
        let passes = |marks: &[u32]| self.groups.iter().all(|group| has(marks, group));
        // Most batches lack a mark altogether, and need not be split into refusals.
        passes(marks)
            && (self.groups.len() < 2 || marks.chunk_by(|_, next| next & OPENS_REFUSAL == 0).any(passes))
    }
}

/// One entry of refusals.
#[derive(Clone, Copy)]
pub(crate) struct Batch {
    pub index: u64,
    /// The start of its statement's digest, by which it is known again when read alone.
    check: u64,
    first_mark: usize,
    /// When its refusals happened, in seconds.
    earliest: u32,
    latest: u32,
}

fn check_of(event: &Event) -> u64 {
    u64::from_le_bytes(event.statement().digest().0.as_chunks().0[0])
}

impl Batch {
    pub fn is(&self, event: &Event) -> bool {
        self.check == check_of(event)
    }
}

#[derive(Default)]
pub(crate) struct Batches {
    batches: Vec<Batch>,
    /// For each refusal in turn, a mark for each key of its request and each quarantine behind it.
    marks: Vec<u32>,
}

impl Batches {
    pub fn take(&mut self, event: &Event) {
        let Body::Refused(batch) = event.body() else { return };
        let times = batch
            .refusals
            .iter()
            .map(|refusal| refusal.time)
            .chain((batch.unlisted > 0).then(|| event.time()));
        self.batches.push(Batch {
            index: event.index(),
            check: check_of(event),
            first_mark: self.marks.len(),
            earliest: times.clone().min().map_or(u32::MAX, second_of),
            latest: times.max().map_or(0, second_of),
        });
        for refusal in &batch.refusals {
            let issuances =
                if let Cause::Quarantined(issuances) = &refusal.cause { &issuances[..] } else { &[] };
            let marks = refusal
                .request
                .keys()
                .iter()
                .map(mark_of_key)
                .chain(issuances.iter().copied().map(mark_of_issuance));
            self.marks.extend(
                marks
                    .enumerate()
                    .map(|(position, mark)| if position == 0 { mark | OPENS_REFUSAL } else { mark }),
            );
        }
    }

    /// The newest batch before the entry `end` that may hold a refusal for `sieve`.
    pub fn last_before(&self, end: u64, sieve: &Sieve) -> Option<Batch> {
        let count = self.batches.partition_point(|batch| batch.index < end);
        let mut marks_end = self.batches.get(count).map_or(self.marks.len(), |next| next.first_mark);
        self.batches[..count].iter().rev().copied().find(|batch| {
            let marks = &self.marks[batch.first_mark..std::mem::replace(&mut marks_end, batch.first_mark)];
            batch.latest >= *sieve.seconds.start()
                && batch.earliest <= *sieve.seconds.end()
                && sieve.passes_any(marks)
        })
    }
}
