//! Small summaries of the chain, which spare the console and the listings a scan of it.

mod holds;
mod listings;
mod marks;
mod refusals;
mod search;
mod side_file;
mod stages;
mod tally;
mod terms;
#[cfg(test)]
mod tests;
mod texts;
mod versions;

use std::{ops::ControlFlow, path::PathBuf};

use lazaret_format::{Body, Event, Hash, History, Kind, Timestamp};
use parking_lot::{RwLock, RwLockReadGuard};

pub(crate) use holds::Holds;
pub(crate) use search::Search;
pub(crate) use stages::stages_after;
pub(crate) use tally::Tally;

use crate::{
    Result, View,
    inspect::{Cases, Stage},
    ledger::log::{Log, Order},
};

/// A listing must be complete. While the catalogue is further behind than this, it scans the log instead.
pub(crate) const CATALOGUE_LAG_MAX: u64 = 4_096;

/// The topics that the overview's banner reports, with the noun for one and for several.
pub(crate) const ALARMS: [(&str, [&str; 2]); 2] = [
    ("dns.anomaly", ["DNS anomaly", "DNS anomalies"]),
    ("archive.blocked", ["blocked archive", "blocked archives"]),
];

pub(crate) struct Catalogue(RwLock<Contents>);

pub(crate) struct Contents {
    /// How many entries have been read.
    size: u64,
    batches: refusals::Batches,
    versions: versions::Versions,
    texts: texts::Texts,
    pub terms: terms::Terms,
    pub holds: Holds,
    pub cases: Cases,
    pub refusals: Tally,
    /// For each of [`ALARMS`], when it was noted, and the time and content of its latest note.
    pub alarms: [(Tally, (Timestamp, Hash)); ALARMS.len()],
}

impl Catalogue {
    /// What outgrows memory goes to a file in `folder`.
    pub fn new(folder: PathBuf) -> Self {
        Self(RwLock::new(Contents {
            size: 0,
            batches: refusals::Batches::new(side_file::SideFile::new(folder.clone())),
            texts: texts::Texts::new(side_file::SideFile::new(folder.clone())),
            terms: Default::default(),
            versions: versions::Versions::new(side_file::SideFile::new(folder)),
            holds: Holds::default(),
            cases: Cases::default(),
            refusals: Tally::default(),
            alarms: Default::default(),
        }))
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Contents> {
        self.0.read()
    }

    /// Reads whatever `view` has that is new. Several threads may do so at once. `should_stop` gets each index.
    pub fn follow(&self, view: &View, should_stop: impl Fn(u64) -> bool) -> Result<()> {
        let first = self.read().size;
        if first >= view.size() {
            return Ok(());
        }
        view.scan(first..view.size(), Kind::ALL, Order::OldestFirst, &mut |entry| {
            // This reads the disk, so the lock is not held meanwhile.
            let stages = stages_after(view, entry, || self.read().holds.releasing())?;
            let terms = terms::terms_after(view, entry, |first, last| {
                let contents = self.read();
                let indexes =
                    contents.holds.before(last.saturating_add(1), Stage::ALL).map(|hold| hold.index);
                indexes.filter(|index| *index >= first).collect()
            })?;
            self.0.write().take(entry, &stages, terms);
            Ok(if should_stop(entry.index()) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })
    }

    /// Catches up with `view` if it is at most `lag_max` entries ahead, and returns how many are still unread.
    pub fn approach(&self, view: &View, lag_max: u64) -> Result<u64> {
        let lag = view.size().saturating_sub(self.read().size);
        if lag <= lag_max { self.follow(view, |_| false).map(|()| 0) } else { Ok(lag) }
    }
}

impl Contents {
    /// The indexes of the issuances before `end` that are in any of `stages`, and of `case` if one is given.
    pub fn newest<'a>(
        &'a self,
        end: u64,
        stages: &[Stage],
        case: Option<&str>,
    ) -> impl Iterator<Item = u64> + use<'a> {
        let is_wanted = self.cases.filter(case);
        self.holds.before(end, stages).rev().map(|hold| hold.index).filter(move |index| is_wanted(*index))
    }

    fn take(&mut self, event: &Event, stages: &[(u64, Stage)], terms: Vec<(u64, terms::Pair)>) {
        if event.index() != self.size {
            return;
        }
        self.size += 1;
        self.terms.take(event, terms, &self.holds);
        if let Body::Issued(issuance) = event.body() {
            self.texts.take(issuance);
        }
        self.holds.take(event, stages);
        self.cases.take(event);
        self.versions.take(event);
        self.batches.take(event, &self.cases);
        self.refusals.take_refusals(event);
        if let Body::Noted { topic, content } = event.body()
            && let Some(position) = ALARMS.iter().position(|(alarm, _)| alarm == topic)
        {
            let (times, latest) = &mut self.alarms[position];
            times.add(event.time(), 1);
            *latest = (event.time(), *content);
        }
    }
}
