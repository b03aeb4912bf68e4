//! Counting refusals, each of which has an actor of its own, against what the chain records.

use std::collections::BTreeMap;

use lazaret_format::{Body, Entry};

use super::Checked;

#[derive(Default)]
pub(super) struct Refusals {
    by_actor: BTreeMap<String, Given>,
    /// How many bare counts of one a torn or damaged spool may add.
    torn: u64,
}

struct Given {
    machine: &'static str,
    kept: Kept,
}

/// Where a refusal was when its caller got the answer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kept {
    Entry(u64),
    Spool,
    /// Its machine's disk failed just then.
    Memory,
    /// Its machine died, or lost what held it. It may or may not reach the chain.
    Unknown,
}

fn has_count(entry: &Entry) -> bool {
    matches!(entry.body(), Body::Refused(batch) if batch.unlisted > 0)
}

impl Refusals {
    pub fn add(&mut self, actor: String, machine: &'static str, kept: Kept) {
        self.torn += u64::from(matches!(kept, Kept::Memory | Kept::Unknown));
        self.by_actor.insert(actor, Given { machine, kept });
    }

    /// The machine has lost whatever it kept in that place.
    pub fn lose(&mut self, machine: &str, place: Kept) {
        self.torn += u64::from(place == Kept::Spool);
        let lost = self.by_actor.values_mut().filter(|given| given.machine == machine && given.kept == place);
        lost.for_each(|given| given.kept = Kept::Unknown);
    }

    /// Each is listed once. Where the rules would not take its details, it must be in a bare count instead.
    pub fn check(&self, entries: &[Entry], are_clocks_right: bool) -> Checked {
        let (mut listed, mut counted) = (BTreeMap::new(), 0);
        for entry in entries {
            let Body::Refused(batch) = entry.body() else { continue };
            counted += batch.unlisted;
            for refusal in &batch.refusals {
                let actor = refusal.request.actor().unwrap_or_default();
                ensure!(
                    self.by_actor.contains_key(actor),
                    "entry {} has a refusal that nobody got",
                    entry.index()
                );
                let earlier = listed.insert(actor, entry.index());
                ensure!(earlier.is_none() && refusal.count == 1, "the refusal of {actor} is recorded twice");
            }
        }
        let (mut owed, mut unlisted) = (Vec::new(), 0);
        for (actor, given) in &self.by_actor {
            match (given.kept, listed.get(actor.as_str())) {
                (Kept::Entry(index), None) if has_count(&entries[index as usize]) => owed.push(actor),
                (Kept::Entry(index), found) => {
                    ensure!(found == Some(&index), "{actor} was told that entry {index} has its refusal");
                }
                (Kept::Spool | Kept::Memory, None) => owed.push(actor),
                (Kept::Unknown, None) => unlisted += 1,
                (_, Some(_)) => {}
            }
        }
        ensure!(owed.is_empty() || !are_clocks_right, "the refusals of {owed:?} are not listed");
        ensure!(owed.len() as u64 <= counted, "of the refusals of {owed:?}, only {counted} are even counted");
        ensure!(
            counted <= owed.len() as u64 + unlisted + self.torn,
            "{counted} refusals are counted, and fewer are unlisted"
        );
        Ok(())
    }
}
