//! What held a subject at a time in the past.

use std::{
    cell::RefCell,
    collections::{BTreeMap, HashMap},
    ops::RangeInclusive,
    sync::Arc,
};

use lazaret_format::{Event, Governance, History, Key, Lineage, Quarantine, Subject, Timestamp, Unavailable};

use super::{
    QuarantineView, find_quarantine,
    subject::{holds_at, lineages_of, lingering, standing_on},
};
use crate::{Error, Result};

/// The two times that a reader of a chain can go by.
#[derive(Clone, Copy)]
pub(crate) struct Clocks {
    /// The reader's own, which judges a lift by time as a decision would.
    pub now: Timestamp,
    /// The date of the chain's head.
    pub head: Timestamp,
}

impl Clocks {
    /// Every entry was written before its head was signed, and before now.
    pub fn latest_true_time(self) -> Timestamp {
        self.now.min(self.head)
    }
}

/// The quarantines that held any of `subjects` at some moment of `span`, or that hold one now if there is no span.
///
/// Each has the scope of all that it forbade at any of those moments.
pub(crate) fn held_during(
    history: &dyn History,
    subjects: &[Subject],
    span: Option<&RangeInclusive<Timestamp>>,
    clocks: Clocks,
) -> Result<Vec<QuarantineView>> {
    let mut held: BTreeMap<_, Quarantine> = BTreeMap::new();
    // A version is asked about alone, since each moment looks at every lineage that is asked about.
    for subject in subjects.chunks(1) {
        let moments = match span {
            Some(span) => moments(history, subject, span, clocks)?,
            None => vec![(history.size(), clocks.now)],
        };
        let mut earlier = Earlier { history, size: 0, replayed: RefCell::default() };
        let mut keys_before = Vec::new();
        for (size, time) in moments {
            earlier.size = size;
            let lineages = lineages_of(&earlier, subject)?;
            let keys = Vec::from_iter(lineages.iter().map(|lineage| lineage.key()));
            // While the same lineages bear on it, only the quarantine of the last entry can show anything new.
            let changed = if keys == keys_before {
                let last = history.event(size - 1)?;
                let index = last.body().quarantine().map_or(last.index(), |cited| cited.index);
                Vec::from_iter(lineages.iter().find_map(|lineage| lineage.quarantine(index)).cloned())
            } else {
                standing_on(&earlier, subject, time)?
            };
            keys_before = keys;
            for mut then in changed.into_iter().filter(|quarantine| holds_at(quarantine, time)) {
                let freed_early = lingering(&then, time).map(|(scope, _)| scope);
                let before = held.get(&then.id()).map(|before| &before.scope);
                then.scope =
                    freed_early.chain(before).fold(then.scope.clone(), |all, scope| all.union(scope));
                held.insert(then.id(), then);
            }
        }
    }
    // What it lacked would be judged by today's policy, so that is left out; how it ended is added.
    let describe = |then: Quarantine| {
        let now = QuarantineView::of(history, &find_quarantine(history, then.id())?, clocks.now)?;
        Ok(QuarantineView {
            missing: Vec::new(),
            lifted_at: now.lifted_at,
            holds_until: now.holds_until,
            ..QuarantineView::of(history, &then, clocks.now)?
        })
    };
    held.into_values().map(describe).collect()
}

/// The chain's size and the time at the start of `span`, and after each entry about `subjects` within it.
fn moments(
    history: &dyn History,
    subjects: &[Subject],
    span: &RangeInclusive<Timestamp>,
    clocks: Clocks,
) -> Result<Vec<(u64, Timestamp)>> {
    let mut events = BTreeMap::new();
    let lineages = lineages_of(history, subjects)?;
    if lineages.iter().any(|lineage| lineage.known_from() > 0) {
        return Err(Error::input(
            "this bundle starts from a snapshot, so it cannot tell the past; use a whole export",
        ));
    }
    for cited in lineages.iter().flat_map(|lineage| lineage.events()) {
        events.insert(cited.index, history.cited(cited)?);
    }
    let placed = placed(&Vec::from_iter(events.into_values()), clocks.latest_true_time());
    let before = placed.iter().take_while(|(_, time)| time <= span.start());
    let at_start = before.last().map(|(size, _)| (*size, *span.start()));
    let within = placed.iter().filter(|(_, time)| time > span.start() && span.contains(time));
    Ok(at_start.into_iter().chain(within.copied()).collect())
}

/// The size after each event, and when it happened.
///
/// Entry times never go back, so after a clock was ahead they are too late for a while. An entry dated after
/// `latest` is placed by its author's own date, between the entries around it.
fn placed(events: &[Arc<Event>], latest: Timestamp) -> Vec<(u64, Timestamp)> {
    let (sound, too_late) = events.split_at(events.partition_point(|event| event.time() <= latest));
    let earliest = sound.last().map_or(Timestamp(0), |event| event.time());
    let mut bound = latest;
    let mut placed = Vec::with_capacity(events.len());
    for event in too_late.iter().rev() {
        bound = event.statement().time().max(earliest).min(bound);
        placed.push((event.index() + 1, bound));
    }
    placed.extend(sound.iter().rev().map(|event| (event.index() + 1, event.time())));
    placed.reverse();
    placed
}

/// The lineages of a history as they stood at a smaller size, which may only grow.
struct Earlier<'a> {
    history: &'a dyn History,
    size: u64,
    /// Each replay goes on from where the last one stopped.
    replayed: RefCell<HashMap<Key, Arc<Lineage>>>,
}

impl History for Earlier<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn governance(&self) -> &Governance {
        self.history.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        let whole = self.history.lineage(key)?;
        let length = whole.events().partition_point(|cited| cited.index < self.size);
        if length == whole.events().len() {
            return Ok(whole);
        }
        let mut replayed = self.replayed.borrow_mut();
        let lineage = replayed.entry(*key).or_insert_with(|| Arc::new(Lineage::empty(*key)));
        for cited in &whole.events()[lineage.events().len()..length] {
            Arc::make_mut(lineage).apply(&self.history.cited(cited)?);
        }
        Ok(lineage.clone())
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.history.event(index)
    }
}

/// The index of the first entry that is later than `time`. The rules keep times in order.
pub(crate) fn first_after(history: &dyn History, time: Timestamp) -> Result<u64> {
    let (mut low, mut high) = match time {
        Timestamp(..0) => return Ok(0),
        _ if time >= Timestamp::MAX => return Ok(history.size()),
        _ => (0, history.size()),
    };
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if history.event(middle)?.time() <= time { (middle + 1, high) } else { (low, middle) };
    }
    Ok(low)
}
