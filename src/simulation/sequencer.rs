//! In the place of etcd: the record's own order, at the far end of the faulty network.

use std::sync::Arc;

use lazaret_format::{Entry, Hash};
use parking_lot::Mutex;

use super::{chance::Fault, network::Line, record::Record};
use crate::{
    Error, Result,
    ledger::sequencer::{Missed, Sequencer},
    store::Supply,
};

pub(super) const ETCD: &str = "etcd";

/// Commits whose senders gave up on them. Each may still land.
#[derive(Default)]
pub(super) struct InFlight(Mutex<Vec<Vec<Entry>>>);

impl InFlight {
    pub fn land(&self, record: &Mutex<Record>) {
        for entries in std::mem::take(&mut *self.0.lock()) {
            record.lock().commit_if_next(&entries);
        }
    }
}

pub(super) struct SimulatedSequencer {
    pub line: Arc<Line>,
    pub record: Arc<Mutex<Record>>,
    pub in_flight: Arc<InFlight>,
}

fn or_unreachable(is_reached: bool) -> Result<()> {
    if is_reached { Ok(()) } else { Err(Error::unavailable("etcd did not answer")) }
}

impl SimulatedSequencer {
    fn read(&self, size: u64, last: Hash) -> Missed {
        let (mut record, chance) = (self.record.lock(), &self.line.network.chance);
        if record.position(size).is_none_or(|position| position.last != last) {
            record.complain(format!("{} has forked at size {size}", self.line.name));
        }
        let ends = Vec::from_iter(record.commits().filter(|end| *end > size));
        let end = chance.pick(&ends).copied().filter(|_| chance.one_in(4)).unwrap_or(record.size());
        let entries = record.encoded(size..end);
        // What etcd has pruned comes from a peer, under that one's head.
        match record.head_of(end).filter(|_| end > size && chance.one_in(6)) {
            Some(head) if chance.one_in(2) => Missed::Signed { entries, head },
            Some(head) => Missed::Supplied(Supply {
                head,
                entries: Box::new((size..).zip(entries).map(Ok)),
                overrules: false,
            }),
            None => Missed::Entries { entries, is_all: end == record.size() },
        }
    }
}

impl Sequencer for SimulatedSequencer {
    fn missed_since(&mut self, size: u64, last: Hash) -> Result<Missed> {
        or_unreachable(self.line.sends_to(ETCD))?;
        let missed = self.read(size, last);
        // Others go on writing while the answer travels.
        self.in_flight.land(&self.record);
        or_unreachable(self.line.hears_from(ETCD)).map(|()| missed)
    }

    fn share_content(&self, _: &Hash) -> Result<()> {
        or_unreachable(self.line.sends_to(ETCD))
    }

    fn append(&mut self, entries: &[Entry]) -> Result<bool> {
        or_unreachable(self.line.sends_to(ETCD))?;
        if self.line.network.chance.strikes(Fault::Delay, format_args!("a commit of {}", self.line.name)) {
            self.in_flight.0.lock().push(entries.into());
            return or_unreachable(false).map(|()| false);
        }
        let is_next = self.record.lock().commit_if_next(entries);
        or_unreachable(self.line.hears_from(ETCD)).map(|()| is_next)
    }
}
