//! Counting and listing held items without reading each.
//!
//! The index knows the stage that an item's own hold gives it. The authorizer may still refuse one whose hold is
//! lifted: for a quarantine that names it or its sender, or because the lift does not count yet. Only those are
//! asked about one by one.

use std::{
    collections::{BTreeMap, BTreeSet, BinaryHeap, HashSet},
    ops::Range,
};

use lazaret_format::{History, Timestamp};

use super::{
    Intake,
    cohort::{Cohort, Counts, Stage},
    deferred::Actors,
    index::{ALL, List},
    item::Item,
    sketch::Sketch,
    state::State,
};
use crate::{Result, ledger::log::Order};

const READ_AHEAD_MAX: usize = 256;

/// The held items of one state, and those of them that a listing has chosen.
pub(super) struct Roll<'a> {
    intake: &'a Intake,
    state: &'a State,
    actors: Actors,
    /// By cohort, the items whose stage must be asked. `None` if any item's must.
    doubtful: Option<BTreeMap<u64, BTreeSet<u64>>>,
    chosen: Vec<Run>,
    /// Items that are not at the stage under which the index lists them.
    moved: HashSet<u64>,
}

/// One cohort as it stands now.
pub(super) struct Tally {
    number: u64,
    pub counts: Counts,
    /// The stages whose lists in the index are meant.
    listed: Vec<Stage>,
    /// Items that are meant besides, and their stages.
    singles: Vec<(u64, Stage)>,
}

/// Chosen items, read from the newest on, a few at a time.
struct Run {
    list: Option<(u64, Stage)>,
    /// Oldest first.
    ahead: Vec<u64>,
    read: usize,
}

impl<'a> Roll<'a> {
    /// It is quick if the state is from [`State::to_list`].
    pub fn of(intake: &'a Intake, state: &'a State) -> Result<Self> {
        let doubtful = state.is_watched.then(|| doubtful(intake, state)).transpose()?;
        Ok(Self {
            intake,
            state,
            actors: Actors::default(),
            doubtful,
            chosen: Vec::new(),
            moved: HashSet::new(),
        })
    }

    pub fn tally(&mut self, number: u64, cohort: &Cohort) -> Result<Tally> {
        let (intake, index) = (self.intake, &self.state.index);
        let mut tally = Tally {
            number,
            counts: index.require(&List::Counts, number)?,
            listed: Stage::ALL.into(),
            singles: Vec::new(),
        };
        let mut asked = self.doubtful.as_mut().and_then(|all| all.remove(&number)).unwrap_or_default();
        let has_released = tally.counts[Stage::Released as usize] > 0;
        let stages: &[Stage] = match self.doubtful {
            None => &Stage::ALL,
            Some(_)
                if has_released
                    && self.actors.hold_back(intake, cohort.actors.iter().map(String::as_str))? =>
            {
                &[Stage::Released]
            }
            Some(_) => &[],
        };
        for stage in stages {
            for member in index.numbers(&List::Members(number, *stage), ALL, Order::OldestFirst)? {
                asked.insert(member?);
            }
        }
        for member in asked {
            let item = self.state.item_at(member)?;
            let stage = Stage::of(&item, item.standing(intake, self.state.size)?.status, self.state.size);
            if stage != item.filed.stage {
                tally.counts[item.filed.stage as usize] -= 1;
                tally.counts[stage as usize] += 1;
                tally.singles.push((member, stage));
                self.moved.insert(member);
            }
        }
        Ok(tally)
    }

    /// The part of a cohort that passes a test. It reads each item whose sketch may have what is `wanted`.
    pub fn narrow(&self, tally: Tally, wanted: &Sketch, passes: impl Fn(&Item) -> bool) -> Result<Tally> {
        let mut part = Tally { counts: Counts::default(), listed: Vec::new(), singles: Vec::new(), ..tally };
        let mut test = |member, stage| -> Result<()> {
            if passes(&self.state.item_at(member)?) {
                part.counts[stage as usize] += 1;
                part.singles.push((member, stage));
            }
            Ok(())
        };
        for stage in tally.listed {
            for row in self.state.index.rows::<Sketch>(
                &List::Members(tally.number, stage),
                ALL,
                Order::OldestFirst,
            )? {
                let (member, sketch) = row?;
                if sketch.may_have(wanted) && !self.moved.contains(&member) {
                    test(member, stage)?;
                }
            }
        }
        tally.singles.into_iter().try_for_each(|(member, stage)| test(member, stage))?;
        Ok(part)
    }

    /// Chooses a cohort's items at the stages wanted, and says how many they are.
    pub fn choose(&mut self, tally: Tally, is_wanted: impl Fn(Stage) -> bool) -> u64 {
        let count = tally.count(&is_wanted);
        let has_any = |stage: &Stage| is_wanted(*stage) && tally.counts[*stage as usize] > 0;
        let run = |stage| Run { list: Some((tally.number, stage)), ahead: Vec::new(), read: 0 };
        self.chosen.extend(tally.listed.iter().copied().filter(has_any).map(run));
        let mut ahead = Vec::from_iter(
            tally.singles.iter().filter(|(_, stage)| is_wanted(*stage)).map(|(member, _)| *member),
        );
        ahead.sort_unstable();
        self.chosen.extend((!ahead.is_empty()).then_some(Run { list: None, ahead, read: 0 }));
        count
    }

    /// The chosen items that were recorded before the entry `before`.
    pub fn newest_first(mut self, before: u64) -> Result<impl Iterator<Item = Result<u64>> + use<'a>> {
        let mut newest = BinaryHeap::new();
        for run in 0..self.chosen.len() {
            self.chosen[run].ahead.retain(|member| *member < before);
            newest.extend(self.next_of(run, 0..before)?.map(|member| (member, run)));
        }
        Ok(std::iter::from_fn(move || {
            let (member, run) = newest.pop()?;
            Some(self.next_of(run, 0..member).map(|next| {
                newest.extend(next.map(|next| (next, run)));
                member
            }))
        }))
    }

    /// Most runs give a page one item or none, so a run reads ahead only as far as it has been used.
    fn next_of(&mut self, run: usize, range: Range<u64>) -> Result<Option<u64>> {
        let run = &mut self.chosen[run];
        if let (true, Some((number, stage))) = (run.ahead.is_empty(), run.list) {
            let members =
                self.state.index.numbers(&List::Members(number, stage), range, Order::NewestFirst)?;
            let members =
                members.filter(|member| !member.as_ref().is_ok_and(|member| self.moved.contains(member)));
            run.ahead = members.take(run.read.clamp(1, READ_AHEAD_MAX)).collect::<Result<_>>()?;
            run.ahead.reverse();
            run.read += run.ahead.len();
        }
        Ok(run.ahead.pop())
    }
}

impl Tally {
    pub fn count(&self, is_wanted: impl Fn(Stage) -> bool) -> u64 {
        Stage::ALL
            .into_iter()
            .filter(|stage| is_wanted(*stage))
            .map(|stage| self.counts[stage as usize])
            .sum()
    }
}

fn doubtful(intake: &Intake, state: &State) -> Result<BTreeMap<u64, BTreeSet<u64>>> {
    let mut doubtful = BTreeMap::<u64, BTreeSet<u64>>::new();
    for named in state.index.rows(&List::NamedItems, ALL, Order::OldestFirst)? {
        let (item, cohort) = named?;
        doubtful.entry(cohort).or_default().insert(item);
    }
    let (witnessed, now) = (witnessed_size(intake)?, intake.ledger().clock().now());
    for lift in state.index.rows::<(u64, Timestamp)>(&List::Lifts, ALL, Order::NewestFirst)? {
        let (index, (item, time)) = lift?;
        if index < witnessed && time <= now {
            break;
        }
        doubtful.entry(state.item_at(item)?.filed.cohort).or_default().insert(item);
    }
    Ok(doubtful)
}

/// Without witnesses that the policy needs, no lift counts, and asking about any item says so.
fn witnessed_size(intake: &Intake) -> Result<u64> {
    Ok(intake.ledger().view()?.acceptable().map_or(0, History::size))
}
