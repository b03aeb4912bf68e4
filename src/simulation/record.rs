//! The one true history, kept by the format's plain code, against which every node is held.

use std::{ops::Range, sync::Arc};

use lazaret_format::{
    Authentic, Entry, Head, History, Position, Rejection, Statement, Timestamp,
    internal::{Chain, InMemory, PlainLineages, Prover, Replayed},
};

use super::Checked;
use crate::{Clock, Log, View, store::record::EntryBytes};

pub(super) struct Record {
    kept: InMemory,
    /// One for each size, from 1.
    states: Vec<State>,
    /// The clocks of the nodes that sign heads, and the latest time that any of them has shown.
    pub clocks: Vec<Clock>,
    latest: Timestamp,
    /// Nodes are watched from inside their own calls, so the first complaint waits here for the run.
    complaint: Option<String>,
}

struct State {
    chain: Chain<PlainLineages>,
    /// No honest head of a smaller size can have a later date.
    horizon: Timestamp,
    ends_commit: bool,
    head: Option<Head>,
}

impl Record {
    pub fn founded_as(view: &View) -> Self {
        let first = view.entry(0).unwrap();
        let chain = Chain::begin(&Entry::authenticate(&[first.bytes()]).remove(0).unwrap()).unwrap();
        let states = vec![State { chain, horizon: first.time(), ends_commit: true, head: None }];
        let (latest, kept) = (first.time(), InMemory(vec![first]));
        let mut record = Self { kept, states, clocks: Vec::new(), latest, complaint: None };
        record.observe("the founder", view, true);
        record
    }

    pub fn size(&self) -> u64 {
        self.states.len() as u64
    }

    fn state(&self, size: u64) -> Option<&State> {
        self.states.get(size.checked_sub(1)? as usize)
    }

    pub fn history(&self) -> Replayed<'_, PlainLineages> {
        self.states[self.states.len() - 1].chain.with(&self.kept)
    }

    pub fn entries(&self) -> &[Entry] {
        &self.kept.0
    }

    pub fn encoded(&self, indexes: Range<u64>) -> Vec<EntryBytes> {
        indexes.map(|index| self.kept.0[index as usize].bytes().clone()).collect()
    }

    pub fn position(&self, size: u64) -> Option<Position> {
        self.state(size).map(|state| state.chain.position())
    }

    pub fn head_of(&self, size: u64) -> Option<Head> {
        self.state(size)?.head.clone()
    }

    /// The sizes at which a commit ended.
    pub fn commits(&self) -> impl Iterator<Item = u64> {
        (1..).zip(&self.states).filter(|(_, state)| state.ends_commit).map(|(size, _)| size)
    }

    /// The latest date that a head of `size` can honestly have. `None` while no entry has followed.
    pub fn outdated_at(&self, size: u64) -> Option<Timestamp> {
        self.state(size + 1).map(|state| state.horizon)
    }

    /// This must also come before any clock is set back.
    pub fn read_clocks(&mut self) -> Timestamp {
        self.latest = self.clocks.iter().map(Clock::now).fold(self.latest, Timestamp::max);
        self.latest
    }

    pub fn complain(&mut self, complaint: String) {
        self.complaint.get_or_insert(complaint);
    }

    pub fn verdict(&mut self) -> Checked {
        self.complaint.take().map_or(Ok(()), Err)
    }

    pub fn commit_if_next(&mut self, entries: &[Entry]) -> bool {
        let is_next = entries[0].index() == self.size();
        if is_next {
            self.commit(&Vec::from_iter(entries.iter().map(|entry| entry.bytes().clone())));
        }
        is_next
    }

    fn commit(&mut self, encoded: &[EntryBytes]) {
        let horizon = self.read_clocks();
        for (left, entry) in (0..encoded.len()).rev().zip(Entry::authenticate(encoded)) {
            let mut chain = self.history().chain.clone();
            let replayed = entry.map_err(|error| error.to_string()).and_then(|entry| {
                chain.replay(&self.kept, &entry).map(|()| entry).map_err(|error| error.to_string())
            });
            match replayed {
                Ok(entry) => self.kept.0.push(entry.into_inner()),
                Err(error) => {
                    return self.complain(format!("entry {} does not verify: {error}", self.size()));
                }
            }
            self.states.push(State { chain, horizon, ends_commit: left == 0, head: None });
        }
    }

    /// Takes a head that a node shows. What a lone writer shows is thereby history.
    pub fn observe(&mut self, name: &str, view: &View, is_lone_writer: bool) {
        if is_lone_writer && view.size() > self.size() {
            match view.encoded(self.size()..view.size()) {
                Ok(entries) => self.commit(&entries),
                Err(error) => self.complain(format!("{name} shows entries that it cannot read: {error}")),
            }
        }
        if self.position(view.size()) != Some(view.head().position) {
            return self
                .complain(format!("the head of size {} on {name} conflicts with history", view.size()));
        }
        if self.outdated_at(view.size()).is_some_and(|outdated| outdated < view.head().time) {
            self.complain(format!(
                "the head of size {} on {name} is dated after the next entry came",
                view.size()
            ));
        }
        self.states[view.size() as usize - 1].head.get_or_insert_with(|| view.committed_head().clone());
    }

    /// Whether the statements would break `rule` at some size from `first` on.
    pub fn could_break(&self, first: u64, statements: &[Authentic<Statement>], rule: &str) -> bool {
        (first..=self.size()).any(|size| {
            let mut chain = self.states[size as usize - 1].chain.clone();
            let mut kept = InMemory(self.kept.0[..size as usize].into());
            for statement in statements {
                let time = chain.last().time().max(statement.time());
                match chain.append(&kept, statement.clone(), time, time) {
                    Ok(entry) => kept.0.push(entry),
                    Err(Rejection::Duplicate(_)) => {}
                    Err(rejection) => return rejection.rule() == Some(rule),
                }
            }
            false
        })
    }
}

/// Shared by the machines, the sequencer and the run.
pub(super) type Shared = Arc<parking_lot::Mutex<Record>>;
