//! Held items that every listing treats alike, so that a listing counts cohorts and not items.

use serde::{Deserialize, Serialize};

use super::{
    decision::Verdict,
    dossier::markers_of,
    item::{Item, ItemKind, Payload, Status},
};

/// All that decides who sees a held item, which filters find it, and whose quarantine holds it back.
#[derive(Serialize, Deserialize)]
pub(super) struct Cohort {
    pub kind: ItemKind,
    pub garden: Option<HoldingGarden>,
    pub submitter: String,
    pub actors: Vec<String>,
    pub project: String,
    pub source: String,
    pub markers: Vec<String>,
}

/// A quarantine garden that may not be there yet: its slug, and how many had that slug before it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct HoldingGarden(pub String, pub usize);

/// How far a held item has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Stage {
    Waiting,
    Postponed,
    Released,
    Rejected,
}

/// A number for each [`Stage`].
pub(super) type Counts = [u64; Stage::ALL.len()];

impl Cohort {
    pub fn of(item: &Item) -> Self {
        let (project, source) = match &*item.payload {
            Payload::Fact(fact) => ("", &fact.source),
            Payload::Memory(entry) => (entry.project_id.as_str(), &entry.source),
            Payload::WorldDiff(diff) => (diff.project_id.as_str(), &diff.from_node),
        };
        Self {
            kind: item.kind(),
            garden: item.filed.garden.clone(),
            submitter: item.submitter.clone(),
            actors: item.actors().map(String::from).collect(),
            project: project.into(),
            source: source.clone(),
            markers: markers_of(item).into(),
        }
    }
}

impl Stage {
    pub const ALL: [Self; 4] = [Self::Waiting, Self::Postponed, Self::Released, Self::Rejected];

    /// That of an item which had `status` once the ledger had `size` entries.
    pub fn of(item: &Item, status: Status, size: u64) -> Self {
        let verdict = item.review_before(size).map(|(_, review)| review.verdict);
        match status {
            Status::Pending if verdict == Some(Verdict::Postpone) => Self::Postponed,
            Status::Pending => Self::Waiting,
            Status::Released => Self::Released,
            Status::Rejected => Self::Rejected,
        }
    }

    pub fn status(self) -> Status {
        [Status::Pending, Status::Pending, Status::Released, Status::Rejected][self as usize]
    }
}
