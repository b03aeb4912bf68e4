//! One held item: as a row of a list, and as a page with all that is stored of it.

use askama::Template;
use axum::response::Response;
use serde::de::DeserializeOwned;

use super::quarantine::named;
use crate::{
    Error, ErrorKind, Result, View,
    console::{
        visit::{Page, QUARANTINES, REVIEW, Visit},
        words::{Moment, abridged, readable},
    },
    intake::{Chosen, Dossier, ItemKind, Status, Verdict},
    web::extract::Segment,
};

/// What every page says of an item.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "item_body.html")]
pub(super) struct Row {
    pub item: Dossier,
    pub title: String,
    /// Names it in a form. An id may hold anything, so it travels as hex.
    pub handle: String,
    time: Moment,
    pub tone: &'static str,
    /// What each moderator did, and when.
    decisions: Vec<(&'static str, Moment)>,
    may_audit: bool,
}

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "item.html")]
struct ItemPage {
    row: Row,
}

impl Row {
    pub fn of(mut item: Dossier, visit: &Visit) -> Self {
        item.lacks.needs.iter_mut().for_each(|need| *need = readable(need));
        let deed = |verdict| match verdict {
            Verdict::Accept => "accepted it",
            Verdict::Reject => "rejected it",
            Verdict::Postpone => "postponed it",
        };
        Self {
            title: title_of(item.kind, &item.id),
            handle: handle_of(item.kind, &item.id),
            time: Moment(item.time),
            tone: match item.status {
                Status::Pending => "held",
                Status::Released => "good",
                Status::Rejected => "bad",
            },
            decisions: item.decisions.iter().map(|past| (deed(past.verdict), Moment(past.time))).collect(),
            may_audit: visit.may_see(QUARANTINES),
            item,
        }
    }

    pub fn may_postpone(&self) -> bool {
        self.item.can_decide && self.item.kind != ItemKind::Fact
    }

    /// Such as `1 of 2`, where one moderator is not enough.
    pub fn progress(&self) -> Option<String> {
        self.item
            .lacks
            .acceptances
            .filter(|(_, need)| *need > 1)
            .map(|(have, need)| format!("{have} of {need}"))
    }

    /// Whether a moderator has said yes, or none is waited for, so that it is news that it is still held.
    fn is_stuck(&self) -> bool {
        let is_accepted = self.item.decisions.iter().any(|past| past.verdict == Verdict::Accept);
        !self.item.lacks.needs.is_empty() && (is_accepted || self.item.lacks.acceptances.is_none())
    }
}

fn no_such(what: &str) -> Error {
    Error::input(format!("there is no such {what}; reload the queue and try again"))
}

pub(super) fn word<T: DeserializeOwned>(what: &str, text: &str) -> Result<T> {
    serde_json::from_value(text.into()).map_err(|_| no_such(what))
}

pub(super) fn title_of(kind: ItemKind, id: &str) -> String {
    format!("{} {}", kind.name().replace('-', " "), abridged(id, 60))
}

pub(super) fn handle_of(kind: ItemKind, id: &str) -> String {
    format!("{}:{}", kind.name(), hex::encode(id))
}

pub(super) fn with_handle(handle: &str) -> Result<(ItemKind, String)> {
    let (kind, id) = handle.split_once(':').unwrap_or_default();
    let id = hex::decode(id).ok().and_then(|id| String::from_utf8(id).ok());
    Ok((word("item", kind)?, id.ok_or_else(|| no_such("item"))?))
}

pub(in crate::console) async fn show(visit: Visit, Segment(id): Segment) -> Response {
    visit.show(REVIEW, move |visit, view| build(visit, view, &id)).await
}

fn build(visit: &Visit, view: &View, id: &str) -> Result<Page> {
    let hold = named(view, id)?;
    let found = visit.console.intake.dossiers(&visit.holder, &Chosen::Named(&hold.issuance().subjects[0]))?;
    let item = found.into_iter().next().ok_or_else(|| {
        Error::new(
            ErrorKind::NotFound,
            format!("{} holds no item that you may see; the queue lists those", hold.id()),
        )
    })?;
    let row = Row::of(item, visit);
    Page::new(row.title.clone(), &ItemPage { row })
}
