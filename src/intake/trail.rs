//! What happened in intake, step by step: the source of audit answers and events.

use lazaret_format::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    index::{Index, List},
    item::{Item, ItemKind},
};
use crate::Result;

#[derive(Serialize, Deserialize)]
pub(super) struct Step {
    pub index: u64,
    pub time: Timestamp,
    pub id: String,
    pub by: String,
    pub happening: Happening,
    /// The entry that records the item.
    pub item: Option<u64>,
    /// Never any part of an item.
    pub detail: Value,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Happening {
    Written,
    Held,
    /// By a moderator, where the template needs more.
    Accepted,
    Released,
    Rejected,
    Postponed,
    DecisionRefused(ItemKind),
    DeletionBlocked,
    /// A change to gardens or keys, by its name in the audit trail.
    Managed(String),
}

impl Step {
    /// Adds it to the trail. Stigmem's audit leaves out what is about other kinds of item.
    pub fn file(&self, index: &mut Index, item: Option<&Item>) -> Result<()> {
        let kind = match self.happening {
            Happening::DecisionRefused(kind) => kind,
            _ => item.map_or(ItemKind::Fact, Item::kind),
        };
        if kind == ItemKind::Fact {
            for (field, value) in [("", ""), ("principal", &self.by), ("event_type", self.happening.name())] {
                index.add(&List::Audited(field, value), self.index)?;
            }
        }
        index.put(&List::Steps, self.index, self)
    }
}

impl Happening {
    /// Its `event_type` in the audit trail.
    pub fn name(&self) -> &str {
        match self {
            Self::Written => "fact_write",
            Self::Held => "quarantine_ingest",
            Self::Accepted => "quarantine_accept",
            Self::Released => "quarantine_promote",
            Self::Rejected => "quarantine_reject",
            Self::Postponed => "quarantine_postpone",
            Self::DecisionRefused(_) => "quarantine_moderation_denied",
            Self::DeletionBlocked => "quarantine_delete_blocked",
            Self::Managed(name) => name,
        }
    }
}
