//! Lets timed work read the entries from before a start without taking a core from decisions.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use lazaret_format::History;

use super::Node;

const ENTRIES_PER_LOOK: u32 = 512;
/// A node that decides this often is busy.
const BUSY_DECISIONS_PER_SECOND: f64 = 2_000.0;
/// A busy node's reader pauses this many times as long as it has worked.
const PAUSE_FACTOR: u32 = 24;
/// Longer than this, it was waiting for a core and not working.
const WORK_COUNTED_MAX: Duration = Duration::from_millis(4);

pub(super) struct Pace<'a> {
    node: &'a Node,
    /// Entries from here on are new, and are read as fast as they come.
    backlog: u64,
    entries: Cell<u32>,
    /// When it last looked, and how many decisions there had been.
    looked: Cell<Option<(Instant, u64)>>,
    resumed: Cell<Option<Instant>>,
}

impl<'a> Pace<'a> {
    pub fn of(node: &'a Node) -> Self {
        let backlog = node.ledger().view().map_or(0, |view| view.size());
        Self { node, backlog, entries: 0.into(), looked: None.into(), resumed: None.into() }
    }

    /// Called with each entry that was read. It pauses now and then, and says whether the node is stopping.
    pub fn should_stop_after(&self, index: u64) -> bool {
        self.should_stop_after_work(u32::from(index < self.backlog))
    }

    /// The same for other work, which took about as long as reading so many `entries`.
    pub fn should_stop_after_work(&self, entries: u32) -> bool {
        self.entries.set(self.entries.get() + entries);
        if self.entries.get() >= ENTRIES_PER_LOOK {
            self.entries.set(0);
            let (clock, decisions) = (self.node.ledger().clock(), self.node.metrics.decisions());
            let is_busy =
                self.looked.replace(Some((clock.instant(), decisions))).is_some_and(|(then, before)| {
                    (decisions - before) as f64 > BUSY_DECISIONS_PER_SECOND * clock.since(then).as_secs_f64()
                });
            if let Some(resumed) = self.resumed.get().filter(|_| is_busy) {
                self.node.stop.wait(PAUSE_FACTOR * clock.since(resumed).min(WORK_COUNTED_MAX));
            }
            self.resumed.set(Some(clock.instant()));
        }
        self.node.is_stopping()
    }
}
