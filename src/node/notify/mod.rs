//! Telling receivers of new entries, in order and at least once. Each has a thread and a place in the chain of its own,
//! so the chain is the queue, and no receiver can slow the ledger or another receiver.

mod message;
mod post;
mod sender;
mod settings;
mod slack;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use lazaret_format::History;
use parking_lot::Mutex;

pub(crate) use settings::{NotifySettings, Receiver};

use super::{Node, Task};
use crate::Error;
use post::Failure;
use sender::Sender;

const INTERVAL: Duration = Duration::from_millis(100);
const BACKOFF_MIN: Duration = Duration::from_secs(1);
const BACKOFF_MAX: Duration = Duration::from_secs(300);

/// How delivery to one receiver stands.
#[derive(Clone, Default)]
pub(crate) struct Delivery {
    pub name: String,
    /// Entries of any kind that it has not been brought past.
    pub behind: u64,
    /// Why the last try failed, if it did.
    pub failure: Option<String>,
    pub failures: u64,
    next: u64,
}

#[derive(Default)]
pub(super) struct Deliveries(Mutex<BTreeMap<String, Delivery>>);

impl Node {
    pub fn receivers(&self) -> Vec<Delivery> {
        let size = self.ledger().view().map_or(0, |view| view.size());
        let with_lag =
            |delivery: &Delivery| Delivery { behind: size.saturating_sub(delivery.next), ..delivery.clone() };
        self.deliveries.0.lock().values().map(with_lag).collect()
    }

    /// A new receiver hears of what is recorded from this call on.
    pub fn notifying<'a>(&'a self, receiver: &'a Receiver) -> Task<'a> {
        let size = self.ledger().view().map(|view| view.size());
        let start = move || Sender::new(self, receiver, size.clone()?);
        let mut sender = start();
        let mut delivery = Delivery { name: receiver.name.clone(), ..Delivery::default() };
        let mut backoff = Backoff::default();
        Task::new("notify", INTERVAL, move || {
            if backoff.is_over() {
                if sender.is_err() {
                    sender = start();
                }
                let outcome = sender.as_mut().map_err(|error| error.clone().into()).and_then(Sender::step);
                let next = sender.as_ref().map_or(0, |sender| sender.next);
                if next > std::mem::replace(&mut delivery.next, next) {
                    backoff = Backoff::default();
                }
                delivery.failure =
                    outcome.err().filter(|_| !self.is_stopping()).map(|Failure { error, pause }| {
                        backoff.begin(pause);
                        delivery.failures += 1;
                        error.to_string()
                    });
                self.deliveries.0.lock().insert(receiver.id.clone(), delivery.clone());
            }
            delivery.failure.as_ref().map_or(Ok(()), |why| {
                Err(Error::unavailable(format!("cannot notify {}: {why}", receiver.name)))
            })
        })
    }
}

/// The pause after a failure. Each is twice as long as the last.
#[derive(Default)]
struct Backoff {
    length: Duration,
    end: Option<Instant>,
}

impl Backoff {
    fn is_over(&self) -> bool {
        self.end.is_none_or(|end| Instant::now() >= end)
    }

    fn begin(&mut self, length_min: Duration) {
        self.length = (2 * self.length).clamp(BACKOFF_MIN, BACKOFF_MAX);
        self.end = Some(Instant::now() + self.length.max(length_min));
    }
}
