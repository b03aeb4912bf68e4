//! Finding what a bundle must hold, by judging each of its events once and noting what the rules read.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{check, replay};
use crate::{
    Citation, Event, Format, Governance, Hash, History, Key, Lineage, Rejection, Subject, Unavailable,
};

/// What a bundle must hold.
pub(super) struct Needs {
    /// Each lineage's entries.
    pub lineages: BTreeMap<Key, Vec<u64>>,
    /// The states that some of them start from, ascending by key.
    pub states: Vec<Vec<u8>>,
    /// The events of those lineages, ascending, without entry 0.
    pub events: Vec<Arc<Event>>,
    /// The other entries that the rules read, ascending.
    pub cited: Vec<u64>,
}

impl Needs {
    /// A lineage starts from its snapshot, unless the rules need more of it than that has.
    pub fn of(whole: &dyn History, ledger: Hash, subjects: &[Subject]) -> Result<Self, Unavailable> {
        let mut unabridged = BTreeSet::new();
        loop {
            let reads = RefCell::new(Reads { unabridged: unabridged.clone(), ..Reads::default() });
            let found = Self::read(whole, ledger, subjects, &reads);
            let reads = reads.into_inner();
            match found {
                Ok(()) => return Ok(Self::from(reads)),
                Err(Unavailable::Lineage(key)) if reads.abridged.contains(&key) => {
                    unabridged.insert(key);
                }
                Err(Unavailable::Damaged(_)) if !reads.abridged.is_empty() => {
                    unabridged.extend(reads.abridged)
                }
                Err(cause) => return Err(cause),
            }
        }
    }

    fn read(
        whole: &dyn History,
        ledger: Hash,
        subjects: &[Subject],
        reads: &RefCell<Reads>,
    ) -> Result<(), Unavailable> {
        let present = Past { whole, size: whole.size(), governance: whole.governance(), reads };
        check::read_subjects(&present, subjects)?;

        let mut governance = Governance::found(&*whole.event(0)?).ok_or(Unavailable::Entry(0))?;
        let mut last = 0;
        // Going up, and round again for what was found behind, lets each lineage's replay go on where it was.
        let next_after = |last| reads.borrow_mut().take_unjudged_after(last);
        while let Some(index) = next_after(last) {
            let event = reads.borrow_mut().event(whole, index)?;
            let is_behind = event.format() > governance.format();
            if is_behind || governance.term().index != whole.governance().term_at(index).index {
                // The first round judged the whole of the policy's lineage, and nothing else reads a proposal.
                governance = whole.governance().terms_until(index);
            }
            let before = Past { whole, size: index, governance: &governance, reads };
            let is_again = reads.borrow().passed_over.contains(&index);
            match replay::quarantine_left_out(whole.governance().format(), &event) {
                None => judge(&before, ledger, &event)?,
                Some(quarantine) if is_again || reads.borrow().shared.contains(&index) => {
                    before.quarantine(quarantine.into())?;
                }
                Some(_) => _ = reads.borrow_mut().passed_over.insert(index),
            }
            if event.format() == Format::One
                && !is_again
                && whole.governance().index_of(&event.statement().digest()).is_some()
            {
                governance.apply(&event, None);
            }
            last = index;
        }
        Ok(())
    }
}

impl From<Reads> for Needs {
    fn from(Reads { lineages, joined, mut events, .. }: Reads) -> Self {
        let indexes = |replay: &Replay| replay.entries().iter().map(|cited| cited.index).collect();
        events.remove(&0);
        let (events, cited): (Vec<_>, Vec<_>) =
            events.into_values().partition(|event| joined.contains(&event.index()));
        Self {
            states: lineages.values().filter_map(|replay| replay.partial.first_state()).collect(),
            lineages: lineages.iter().map(|(key, replay)| (*key, indexes(replay))).collect(),
            events,
            cited: cited.iter().map(|event| event.index()).collect(),
        }
    }
}

fn judge(before: &Past, ledger: Hash, event: &Event) -> Result<(), Unavailable> {
    // The attempt that owes such an entry is judged by itself, perhaps later.
    let is_owed = event.body().is_derived();
    match replay::judge(before, ledger, event.time(), is_owed.then(|| event.body()), event) {
        Ok(_) => Ok(()),
        Err(Rejection::Unavailable(cause)) => Err(cause),
        Err(broken) => Err(Unavailable::Damaged(format!(
            "the stored lineages do not replay: at entry {}: {broken}",
            event.index()
        ))),
    }
}

/// All that has been read so far.
#[derive(Default)]
struct Reads {
    lineages: BTreeMap<Key, Replay>,
    events: BTreeMap<u64, Arc<Event>>,
    /// The entries of `lineages`, and those among them that are yet to be judged.
    joined: BTreeSet<u64>,
    unjudged: BTreeSet<u64>,
    /// The entries that are in several of `lineages`.
    shared: BTreeSet<u64>,
    /// The changes of procedure that were met in the policy's lineage alone. Another lineage has them read again.
    passed_over: BTreeSet<u64>,
    /// The lineages that start from a snapshot, and those that must not.
    abridged: BTreeSet<Key>,
    unabridged: BTreeSet<Key>,
}

/// A lineage, and as much of it as was last asked for.
struct Replay {
    whole: Arc<Lineage>,
    partial: Arc<Lineage>,
}

impl Replay {
    /// The entries that the bundle has of it.
    fn entries(&self) -> &[Citation] {
        let all = self.whole.events();
        &all[all.partition_point(|cited| cited.index < self.partial.known_from())..]
    }
}

impl Reads {
    fn take_unjudged_after(&mut self, last: u64) -> Option<u64> {
        let next = *self.unjudged.range(last..).next().or(self.unjudged.first())?;
        self.unjudged.take(&next)
    }

    fn event(&mut self, whole: &dyn History, index: u64) -> Result<Arc<Event>, Unavailable> {
        if let Some(event) = self.events.get(&index) {
            return Ok(event.clone());
        }
        let event = whole.event(index)?;
        self.events.insert(index, event.clone());
        Ok(event)
    }

    fn start(&mut self, history: &dyn History, key: &Key) -> Result<Replay, Unavailable> {
        let whole = history.lineage(key)?;
        let start = if self.unabridged.contains(key) { None } else { whole.at_snapshot(history)? };
        self.abridged.extend(start.as_ref().map(|_| *key));
        let replay = Replay { partial: start.unwrap_or_else(|| Arc::new(Lineage::empty(*key))), whole };
        for index in replay.entries().iter().map(|cited| cited.index).filter(|index| *index > 0) {
            if self.joined.insert(index) || self.shared.insert(index) && self.passed_over.contains(&index) {
                self.unjudged.insert(index);
            }
        }
        Ok(replay)
    }

    fn lineage(&mut self, whole: &dyn History, key: &Key, size: u64) -> Result<Arc<Lineage>, Unavailable> {
        let mut replay = match self.lineages.remove(key) {
            Some(replay) => replay,
            None => self.start(whole, key)?,
        };
        if size < replay.partial.known_from() {
            return Err(Unavailable::Lineage(*key));
        }
        let length = replay.entries().partition_point(|cited| cited.index < size);
        let lineage = if length == replay.whole.events().len() && replay.partial.known_from() == 0 {
            replay.whole.clone()
        } else {
            if replay.partial.events().len() > length {
                replay.partial = Arc::new(replay.partial.rewound());
            }
            for cited in Vec::from(&replay.entries()[replay.partial.events().len()..length]) {
                Arc::make_mut(&mut replay.partial).apply(&self.event(whole, cited.index)?);
            }
            replay.partial.clone()
        };
        self.lineages.insert(*key, replay);
        Ok(lineage)
    }
}

/// The chain as it stood at some size. It notes what is read.
struct Past<'a> {
    whole: &'a dyn History,
    size: u64,
    governance: &'a Governance,
    reads: &'a RefCell<Reads>,
}

impl History for Past<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn governance(&self) -> &Governance {
        self.governance
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.reads.borrow_mut().lineage(self.whole, key, self.size)
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.reads.borrow_mut().event(self.whole, index)
    }
}
