//! Packs waiting refusals into entries, and turns a flood of repeats into counts.

use std::{
    collections::{HashMap, hash_map::Entry as Slot},
    time::{Duration, Instant},
};

use lazaret_format::{Cause, RefusalRecord, Refusals, Request, internal::codec, limits::STATEMENT_BYTES_MAX};

use super::queue::WaitingRefusal;
use crate::{Clock, ledger::pending::Reply};

/// Repeats of a request within one second are recorded singly up to this rate, and then as counts.
const REPEATS_PER_SECOND_MAX: u32 = 1_000;
/// Leaves room for the rest of the statement.
const BATCH_BYTES_MAX: usize = STATEMENT_BYTES_MAX - 512;

/// The body of one entry, and the callers that wait for it.
pub(super) struct Packed {
    pub batch: Refusals,
    /// The name of the token that brought them all, if one did.
    pub token: Option<String>,
    pub replies: Vec<Reply<Option<u64>>>,
    bytes: usize,
}

/// What happened to one request and cause in this second.
#[derive(Default)]
struct Seen {
    /// The entry that records it, once that is durable.
    index: Option<u64>,
    /// Repeats that were answered with that index, and are yet to be written as a count.
    counted: Option<RefusalRecord>,
}

pub(super) struct Packer {
    clock: Clock,
    /// When the present second began.
    second: Instant,
    seen: HashMap<(Request, Cause, Option<String>), Seen>,
    repeats: u32,
}

impl Packer {
    pub fn new(clock: Clock) -> Self {
        Self { second: clock.instant(), clock, seen: HashMap::new(), repeats: 0 }
    }

    /// `unlisted` refusals are known only by their number. `is_last` writes out the counts early.
    pub fn pack(
        &mut self,
        waiting: impl IntoIterator<Item = WaitingRefusal>,
        unlisted: u64,
        is_last: bool,
    ) -> Vec<Packed> {
        let mut packed = Vec::new();
        for (refusal, token, reply) in waiting {
            match self.seen.entry((refusal.request.clone(), refusal.cause.clone(), token.clone())) {
                Slot::Vacant(slot) => drop(slot.insert(Seen::default())),
                Slot::Occupied(slot) => {
                    self.repeats = self.repeats.saturating_add(1);
                    if let (true, Seen { index: Some(index), counted }) =
                        (self.repeats > REPEATS_PER_SECOND_MAX, slot.into_mut())
                    {
                        counted.get_or_insert(RefusalRecord { count: 0, ..refusal }).count += refusal.count;
                        reply.send(Ok(Some(*index)));
                        continue;
                    }
                }
            }
            place(&mut packed, refusal, token).replies.push(reply);
        }
        if is_last || self.clock.since(self.second) >= Duration::from_secs(1) {
            self.second = self.clock.instant();
            self.repeats = 0;
            let mut counts: Vec<_> =
                self.seen.drain().filter_map(|((.., token), seen)| Some((seen.counted?, token))).collect();
            // A hash map's order differs between runs, and the chain's bytes should not.
            counts.sort_by_cached_key(codec::encode);
            for (counted, token) in counts {
                place(&mut packed, counted, token);
            }
        }
        if unlisted > 0 {
            packed.push(Packed {
                batch: Refusals { delivery: None, refusals: Vec::new(), unlisted },
                token: None,
                replies: Vec::new(),
                bytes: 0,
            });
        }
        packed
    }

    pub fn recorded(&mut self, batch: Refusals, token: Option<String>, index: u64) {
        for refusal in batch.refusals {
            self.seen
                .entry((refusal.request, refusal.cause, token.clone()))
                .and_modify(|seen| seen.index = Some(index));
        }
    }
}

fn place(packed: &mut Vec<Packed>, refusal: RefusalRecord, token: Option<String>) -> &mut Packed {
    let bytes = codec::encode(&refusal).len();
    let last = packed.iter().rposition(|each| each.token == token);
    let open =
        last.filter(|last| packed[*last].bytes + bytes <= BATCH_BYTES_MAX).map(|last| packed.remove(last));
    let mut open = open.unwrap_or_else(|| Packed {
        batch: Refusals { delivery: None, refusals: Vec::new(), unlisted: 0 },
        token,
        replies: Vec::new(),
        bytes: 0,
    });
    open.bytes += bytes;
    open.batch.refusals.push(refusal);
    packed.push_mut(open)
}
