//! The lists in the index. Each is a set of numbers, most often entries' indexes, and a number may have a value.

use lazaret_format::{Hash, Key};
use serde::Serialize;

use crate::intake::{
    cohort::{Cohort, HoldingGarden, Stage},
    item::ItemKind,
};

/// A list of items has the indexes of the entries that record them. One that stands for a single thing has only 0.
#[derive(Serialize)]
pub(in crate::intake) enum List<'a> {
    /// How far the replay has come.
    Progress,
    /// The changes to gardens and keys, each with where its record is.
    Managed,
    /// Every item, with all but its payload.
    Items,
    /// Held items.
    OfKind(ItemKind),
    /// The one item with this id, as the value.
    WithId(ItemKind, &'a str),
    /// The items that a quarantine under this key would hold.
    Under(Key),
    /// The items that a person decided with the form that had this mark.
    DecidedWith(&'a str, &'a str),
    /// The issuances of holds, each with its item.
    Holds,
    /// The entries that lifted holds, each with its item and its time.
    Lifts,
    /// Accepted items whose lift has yet to be attempted.
    Deferred,
    /// Whether any fact is bound for this garden.
    Awaited(&'a HoldingGarden),

    /// Every cohort, under the index of its first item.
    Cohorts,
    /// That index, as the value.
    NumberOf(&'a Cohort),
    /// How many items each cohort has at each stage.
    Counts,
    /// The items of a cohort at one stage, each with its sketch.
    Members(u64, Stage),
    /// The last entry of a ledger that was searched for quarantines that name items.
    Watched(Hash),
    /// Whether any does under this key.
    Named(Key),
    /// The items that one names, each with its cohort.
    NamedItems,

    /// Facts, held or not.
    WithCid(&'a str),
    /// One submitter's facts on one claim and from one source: its retractions, or the rest.
    Revising { line: Hash, are_retractions: bool },
    /// Facts that were never held or whose hold is lifted, by a field and its value. This decides nothing.
    Unheld(&'static str, &'a str),

    /// Every step of the trail.
    Steps,
    /// The steps about facts, gardens and keys, by a field and its value.
    Audited(&'static str, &'a str),
}

impl List<'_> {
    /// It is a digest, so that keys are short and hold nobody's words.
    pub(super) fn id(&self) -> serde_json::Result<u128> {
        let mut id = [0; 16];
        id.copy_from_slice(&blake3::hash(&serde_json::to_vec(self)?).as_bytes()[..16]);
        Ok(u128::from_le_bytes(id))
    }
}
