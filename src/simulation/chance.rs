//! The one source of every choice in a run, and the trace of what happened.

use std::{collections::BTreeMap, fmt, ops::Range};

use lazaret_format::Hash;
use parking_lot::Mutex;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    Kill,
    PowerCut,
    /// A call to the disk fails, perhaps with part of its work done.
    FailedWrite,
    /// Bytes that had been synced are gone.
    LostWrite,
    FlippedBit,
    FullDisk,
    Partition,
    LostMessage,
    Delay,
    Duplicate,
    ClockJump,
    Restore,
}

impl Fault {
    /// Each with its usual number of strikes in a thousand chances.
    pub const RATES: [(Self, u64); 12] = [
        (Self::Kill, 20),
        (Self::PowerCut, 25),
        (Self::FailedWrite, 25),
        (Self::LostWrite, 6),
        (Self::FlippedBit, 12),
        (Self::FullDisk, 15),
        (Self::Partition, 40),
        (Self::LostMessage, 70),
        (Self::Delay, 70),
        (Self::Duplicate, 50),
        (Self::ClockJump, 15),
        (Self::Restore, 5),
    ];
}

/// How often each fault has struck, and each outcome has come about.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Counts {
    pub faults: BTreeMap<Fault, u64>,
    pub outcomes: BTreeMap<&'static str, u64>,
}

impl Counts {
    pub fn add(&mut self, other: &Self) {
        other.faults.iter().for_each(|(fault, count)| *self.faults.entry(*fault).or_default() += count);
        other.outcomes.iter().for_each(|(name, count)| *self.outcomes.entry(name).or_default() += count);
    }

    pub fn all_faults(&self) -> u64 {
        self.faults.values().sum()
    }
}

pub(super) struct Chance(Mutex<State>);

struct State {
    dice: fastrand::Rng,
    rates: BTreeMap<Fault, u64>,
    is_calm: bool,
    counts: Counts,
    trace: blake3::Hasher,
    is_printed: bool,
}

impl Chance {
    /// Each seed leaves out some faults and doubles others, since a mix of all at once hides the rare sequences.
    pub fn new(seed: u64, is_printed: bool) -> Self {
        let mut dice = fastrand::Rng::with_seed(seed);
        let rates = Fault::RATES.map(|(fault, rate)| (fault, rate * [0, 1, 1, 2][dice.usize(..4)])).into();
        let (counts, trace) = Default::default();
        Self(Mutex::new(State { dice, rates, is_calm: true, counts, trace, is_printed }))
    }

    pub fn among(&self, numbers: Range<u64>) -> u64 {
        self.0.lock().dice.u64(numbers)
    }

    pub fn below(&self, end: usize) -> usize {
        self.among(0..end as u64) as usize
    }

    pub fn one_in(&self, chances: u64) -> bool {
        self.among(0..chances) == 0
    }

    pub fn pick<'a, T>(&self, items: &'a [T]) -> Option<&'a T> {
        (!items.is_empty()).then(|| &items[self.below(items.len())])
    }

    /// While it is calm, no fault is due. Returns whether it was calm before.
    pub fn set_calm(&self, is_calm: bool) -> bool {
        std::mem::replace(&mut self.0.lock().is_calm, is_calm)
    }

    pub fn is_due(&self, fault: Fault) -> bool {
        let state = &mut *self.0.lock();
        !state.is_calm && state.dice.u64(..1_000) < state.rates[&fault]
    }

    /// Only a fault that has really struck is counted.
    pub fn struck(&self, fault: Fault, place: impl fmt::Display) {
        *self.0.lock().counts.faults.entry(fault).or_default() += 1;
        self.note(format_args!("FAULT {fault:?}: {place}"));
    }

    pub fn strikes(&self, fault: Fault, place: impl fmt::Display) -> bool {
        self.is_due(fault).then(|| self.struck(fault, place)).is_some()
    }

    pub fn count(&self, outcome: &'static str) {
        *self.0.lock().counts.outcomes.entry(outcome).or_default() += 1;
    }

    pub fn note(&self, line: fmt::Arguments) {
        let (line, mut state) = (line.to_string(), self.0.lock());
        state.trace.update(line.as_bytes());
        if state.is_printed {
            println!("{line}");
        }
    }

    /// The counts, and the hash of the trace.
    pub fn results(&self) -> (Counts, Hash) {
        let state = self.0.lock();
        (state.counts.clone(), Hash(state.trace.finalize().into()))
    }
}
