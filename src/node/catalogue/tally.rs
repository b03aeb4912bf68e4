//! How often something happened, minute by minute.

use std::collections::BTreeMap;

use lazaret_format::{Body, Event, Timestamp};

use crate::env::dates::MINUTE_MS;

#[derive(Default)]
pub(crate) struct Tally {
    /// By the start of the minute.
    minutes: BTreeMap<Timestamp, u64>,
    total: u64,
}

impl Tally {
    pub fn add(&mut self, time: Timestamp, count: u64) {
        let minute = self.minutes.entry(Timestamp(time.0 - time.0 % MINUTE_MS as i64)).or_default();
        *minute = minute.saturating_add(count);
        self.total = self.total.saturating_add(count);
    }

    /// Counts the refusals that `event` records, each when it happened.
    pub fn take_refusals(&mut self, event: &Event) {
        let Body::Refused(batch) = event.body() else { return };
        // A decider's clock may be ahead, and a refusal cannot follow its own record.
        batch
            .refusals
            .iter()
            .for_each(|refusal| self.add(refusal.time.min(event.time()), refusal.count.into()));
        if batch.unlisted > 0 {
            self.add(event.time(), batch.unlisted);
        }
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn first(&self) -> Option<Timestamp> {
        self.minutes.keys().next().copied()
    }

    /// The count for the minutes that begin in the `period_ms` from `start`.
    pub fn during(&self, start: Timestamp, period_ms: u64) -> u64 {
        self.minutes.range(start..start.plus(period_ms)).fold(0, |sum, (_, count)| sum.saturating_add(*count))
    }
}
