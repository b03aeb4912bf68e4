//! What happened in intake, step by step: the source of audit answers and events.

use lazaret_format::Timestamp;
use serde_json::Value;

use super::item::ItemKind;

pub(super) struct Step {
    pub index: u64,
    pub time: Timestamp,
    pub id: String,
    pub by: String,
    pub happening: Happening,
    pub item: Option<usize>,
    /// Never any part of an item.
    pub detail: Value,
}

#[derive(Clone, Copy, PartialEq, Eq)]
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
    Managed(&'static str),
}

impl Happening {
    /// Its `event_type` in the audit trail.
    pub fn name(self) -> &'static str {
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
