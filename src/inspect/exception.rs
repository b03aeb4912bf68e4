//! One exception in words.

use lazaret_format::{Exception, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::strings;

/// A part of a quarantine that has been released. An empty list does not limit it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct ExceptionView {
    /// The entry that granted it.
    pub index: u64,
    /// What it frees, in words.
    pub frees: String,
    pub subjects: Vec<String>,
    pub actors: Vec<String>,
    pub actions: Vec<String>,
    pub until: Option<String>,
    /// Set while it was granted by a clock that is ahead of this one. It frees nothing until then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub starts: Option<String>,
}

impl ExceptionView {
    /// `None` if it has ended.
    pub fn of(exception: &Exception, now: Timestamp) -> Option<Self> {
        let terms = &exception.terms;
        let starts = exception.not_before.filter(|start| now < *start);
        exception.is_in_force(starts.unwrap_or(now)).then(|| Self {
            index: exception.granted.index,
            frees: format!("{terms}{}", starts.map(|start| format!(", from {start}")).unwrap_or_default()),
            subjects: strings(&terms.subjects),
            actors: strings(&terms.actors),
            actions: strings(&terms.actions),
            until: terms.until.map(|until| until.to_string()),
            starts: starts.map(|start| start.to_string()),
        })
    }
}
