//! The ledger in words: what commands, routes and pages show. These shapes are part of the JSON interface.

mod approvals;
mod cases;
mod event;
mod exception;
mod listing;
mod past;
mod permits;
mod proposal;
mod quarantine;
mod range;
mod refusals;
mod resolution;
mod stage;
mod subject;
mod upgrade;

pub(crate) use approvals::{Approvals, counts};
pub(crate) use cases::{CASE_FIELD, CaseView, Cases, case_of};
pub(crate) use event::{EventView, goal_text, lineage_events, proposal_id};
pub(crate) use listing::{QuarantineFilter, QuarantinePage, State};
pub(crate) use past::{Clocks, first_after, held_during};
pub(crate) use permits::{PermitPage, PermitSurvey, PermitView, permits};
pub(crate) use proposal::{amended_quarantine, change_in_words, open_proposals, proposed_policy};
pub(crate) use quarantine::{
    DESCRIBED_MAX, QuarantineDetail, QuarantineView, describe, describe_all, find_quarantine,
};
pub(crate) use range::range_in_words;
pub(crate) use refusals::{RefusalFilter, RefusalPage, RefusalView};
pub(crate) use resolution::Resolution;
pub(crate) use stage::Stage;
pub(crate) use subject::{
    VERSION_KINDS, holds_at, lineages_of, package_keys, standing_beside, standing_on, with_versions,
};
pub(crate) use upgrade::upgrade_effects;

/// A row of a table or a CSV file.
pub(crate) trait Row {
    const COLUMNS: &[&str];

    fn cells(&self) -> Vec<String>;
}

/// Rows as CSV under their header.
#[cfg(feature = "server")]
pub(crate) fn csv<T: Row>(rows: &[T]) -> String {
    let header = T::COLUMNS.iter().map(ToString::to_string).collect();
    crate::base::text::csv([header].into_iter().chain(rows.iter().map(T::cells)))
}

fn strings<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}
