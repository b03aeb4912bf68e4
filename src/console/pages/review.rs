//! The queue of held facts, memory entries and world diffs.

use askama::Template;
use axum::response::Response;
use serde::de::DeserializeOwned;

use super::Tabs;
use crate::{
    Error, Result, View,
    console::{
        session::Notice,
        visit::{Page, QUARANTINES, REVIEW, Visit},
        words::{Moment, abridged},
    },
    intake::{HeldItem, ItemKind, QueueFilter, QueuePage, Status},
};

/// Also the most that one form decides.
pub(super) const PAGE_LENGTH: usize = 50;
/// Intake cuts a preview at about this length.
const LONG_PREVIEW_CHARACTERS: usize = 2_000;
const STATUSES: [(&str, &str); 3] = [("", "Waiting"), ("released", "Accepted"), ("rejected", "Rejected")];
const KINDS: [(&str, &str); 4] =
    [("", "Every kind"), ("fact", "Facts"), ("memory", "Memory"), ("world-diff", "World diffs")];
pub(super) const PLACE: [&str; 3] = ["status", "kind", "cursor"];

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "review.html")]
struct Review<'a> {
    notices: Vec<Notice>,
    statuses: Tabs,
    kinds: Tabs,
    is_waiting: bool,
    rows: Vec<Row>,
    /// The filters and the cursor, which the form carries on so that a decision leads back here.
    place: Vec<(&'static str, &'a str)>,
    /// On any page but the first, the address of that.
    newest: Option<String>,
    may_decide: bool,
    may_postpone: bool,
    may_audit: bool,
    older: Option<String>,
}

pub(super) struct Row {
    pub item: HeldItem,
    pub title: String,
    /// Names it in the form. An id may hold anything, so it travels as hex.
    pub handle: String,
    time: Moment,
    tone: &'static str,
    pub markers: Vec<String>,
    is_long: bool,
}

impl Row {
    pub fn of(item: HeldItem, visit: &Visit) -> Self {
        Self {
            title: title_of(item.kind, &item.id),
            handle: format!("{}:{}", item.kind.name(), hex::encode(&item.id)),
            time: Moment(item.time),
            tone: match item.status {
                Status::Pending => "held",
                Status::Released => "good",
                Status::Rejected => "bad",
            },
            markers: item.grounds.iter().map(|marker| visit.console.node.redactor().redact(marker)).collect(),
            is_long: item
                .preview
                .as_ref()
                .is_some_and(|preview| preview.chars().count() >= LONG_PREVIEW_CHARACTERS),
            item,
        }
    }
}

pub(super) fn no_such(what: &str) -> Error {
    Error::input(format!("there is no such {what}; reload the queue and try again"))
}

pub(super) fn word<T: DeserializeOwned>(what: &str, text: &str) -> Result<T> {
    serde_json::from_value(text.into()).map_err(|_| no_such(what))
}

pub(super) fn title_of(kind: ItemKind, id: &str) -> String {
    format!("{} {}", kind.name().replace('-', " "), abridged(id, 60))
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    visit.show(REVIEW, build).await
}

fn build(visit: &Visit, _: &View) -> Result<Page> {
    let query = &visit.query;
    let filter = QueueFilter {
        kind: query.get("kind").map(|kind| word("kind of item", &kind)).transpose()?,
        status: Some(query.get("status").map_or(Ok(Status::Pending), |status| word("status", &status))?),
        before: query.cursor()?,
        limit: PAGE_LENGTH,
        chosen: None,
    };
    let found: QueuePage = visit.console.intake.held_items(&visit.holder, &filter)?;
    let tabs = |name, choices: &[(&str, &str)]| {
        let tab = |(value, label): &(&str, &str)| {
            (
                label.to_string(),
                query.with("cursor", "").with(name, value).link(REVIEW.path),
                *value == query.text(name),
            )
        };
        choices.iter().map(tab).collect()
    };
    let review = Review {
        notices: visit
            .session
            .as_ref()
            .map(|session| std::mem::take(&mut *session.notices.lock()))
            .unwrap_or_default(),
        statuses: tabs("status", &STATUSES),
        kinds: tabs("kind", &KINDS),
        is_waiting: filter.status == Some(Status::Pending),
        place: PLACE
            .into_iter()
            .map(|name| (name, query.text(name)))
            .filter(|(_, value)| !value.is_empty())
            .collect(),
        newest: filter.before.map(|_| query.with("cursor", "").link(REVIEW.path)),
        may_decide: found.items.iter().any(|item| item.can_decide),
        may_postpone: found.items.iter().any(|item| item.can_decide && item.kind != ItemKind::Fact),
        may_audit: visit.may_see(QUARANTINES),
        older: found.next.map(|next| query.with("cursor", &next.to_string()).link(REVIEW.path)),
        rows: found.items.into_iter().map(|item| Row::of(item, visit)).collect(),
    };
    Page::new("Review", &review)
}
