//! What waits for the writer. Statements and refusals wait apart, so a flood of one cannot starve the other.

use std::{collections::VecDeque, time::Duration};

use lazaret_format::{Authentic, Body, Head, RefusalRecord, Refusals, Statement};
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::{
    Result,
    ledger::{Receipt, View, pending::Reply},
    store::{Supply, record::EntryBytes},
};

/// In one commit.
const COMMIT_STATEMENTS_MAX: usize = 4_096;
const COMMIT_REFUSALS_MAX: usize = 8_192;
/// Past this, a refusal is answered at once and recorded only as a count.
const WAITING_REFUSALS_MAX: usize = 100_000;

/// A commit costs a sync and three signatures however little it holds, and signatures are quicker to check together.
/// So after one that several writes shared, the writer lets a small one grow for a moment. A lone caller never waits.
/// Nor do refusals, whose callers get further when their deciding overlaps with a sync.
const CROWD_MIN: usize = 4;
const SMALL_COMMIT_MAX: usize = 24;
const GATHERING_PAUSE: Duration = Duration::from_micros(150);
const GATHERING_PAUSES_MAX: usize = 3;

/// Entries that are recorded together or not at all.
pub(in crate::ledger) enum Group {
    Signed(Vec<Statement>),
    /// Signed by this process, so that there is no signature to check.
    SignedHere(Box<Authentic<Statement>>),
    /// Left out if it issues a quarantine on what is held already.
    UnlessHeld(Box<Statement>),
    /// For the node to sign.
    Vouched(Vec<Body>),
    /// Refusals that were decided elsewhere, for the node to check and sign, and the token that brought them.
    Delivered(Refusals, Option<String>),
}

/// One outcome for each group.
pub(in crate::ledger) type Outcomes = Vec<Result<Vec<Receipt>>>;

pub(in crate::ledger) struct Write {
    pub groups: Vec<Group>,
    pub reply: Box<dyn FnOnce(Result<Outcomes>) + Send>,
}

/// Work that changes what the writer stands on.
pub(in crate::ledger) enum Chore {
    /// Take entries that another node committed.
    Ingest { first: u64, entries: Vec<EntryBytes>, head: Box<Head> },
    /// Catch up with the cluster, and sign a new head.
    Renew,
    /// Repair the store behind a view, unless that has been done.
    Repair { view: std::sync::Arc<View>, damage: crate::Error },
    /// Take more entries from elsewhere than memory should hold.
    AppendSupply(Box<dyn FnOnce() -> Result<Supply<'static>> + Send>),
}

/// With the name of the token that brought it, if one did.
pub(in crate::ledger) type WaitingRefusal = (RefusalRecord, Option<String>, Reply<Option<u64>>);

#[derive(Default)]
pub(in crate::ledger) struct Work {
    pub chores: Vec<(Chore, Reply<()>)>,
    pub writes: VecDeque<Write>,
    pub refusals: VecDeque<WaitingRefusal>,
    pub is_closing: bool,
}

impl Work {
    fn is_empty(&self) -> bool {
        self.chores.is_empty() && self.writes.is_empty() && self.refusals.is_empty()
    }
}

#[derive(Default)]
pub(in crate::ledger) struct Queue {
    waiting: Mutex<Work>,
    arrived: Condvar,
}

impl Queue {
    /// Work added after closing is dropped, which tells its caller so.
    pub fn add(&self, add: impl FnOnce(&mut Work)) {
        let mut waiting = self.waiting.lock();
        if !waiting.is_closing {
            add(&mut waiting);
            self.arrived.notify_one();
        }
    }

    /// Whether there was room.
    pub fn add_refusal(&self, refusal: WaitingRefusal) -> bool {
        let mut has_room = false;
        self.add(|work| {
            has_room = work.refusals.len() < WAITING_REFUSALS_MAX;
            work.refusals.extend(has_room.then_some(refusal));
        });
        has_room
    }

    /// Ends the queue, dropping whatever still waits.
    pub fn abandon(&self) {
        *self.waiting.lock() = Work { is_closing: true, ..Work::default() };
    }

    /// The next commit's work, waiting at most `patience` for any to come.
    pub fn take(&self, patience: Duration, last_writes: usize) -> Work {
        let mut waiting = self.waiting.lock();
        self.arrived.wait_while_for(&mut waiting, |work| work.is_empty() && !work.is_closing, patience);
        for _ in 0..GATHERING_PAUSES_MAX {
            if last_writes >= CROWD_MIN && (1..SMALL_COMMIT_MAX).contains(&waiting.writes.len()) {
                MutexGuard::unlocked(&mut waiting, || std::thread::sleep(GATHERING_PAUSE));
            }
        }
        let mut statements = 0;
        let writes = waiting.writes.iter().take_while(|write| {
            let has_room = statements < COMMIT_STATEMENTS_MAX;
            statements += write.groups.len();
            has_room
        });
        let writes = writes.count();
        let refusals = waiting.refusals.len().min(COMMIT_REFUSALS_MAX);
        Work {
            chores: std::mem::take(&mut waiting.chores),
            writes: waiting.writes.drain(..writes).collect(),
            refusals: waiting.refusals.drain(..refusals).collect(),
            is_closing: waiting.is_closing && waiting.is_empty(),
        }
    }
}
