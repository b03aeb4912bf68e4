//! The queue of held facts, memory entries and world diffs.

use askama::Template;
use axum::{
    body::Body,
    response::{IntoResponse, Redirect, Response},
};
use serde::de::DeserializeOwned;

use super::Tabs;
use crate::{
    Error, Result, View,
    console::{
        fields::Fields,
        session::Notice,
        visit::{Page, QUARANTINES, REVIEW, Visit},
        words::{Count, Moment, abridged},
    },
    intake::{Decided, HeldItem, ItemKind, QueueFilter, QueuePage, Status, Verdict},
    protocol::status::BadRequest,
};

/// Also the most that one form decides.
const PAGE_LENGTH: usize = 50;
/// Intake cuts a preview at about this length.
const LONG_PREVIEW_CHARACTERS: usize = 2_000;
const STATUSES: [(&str, &str); 3] = [("", "Waiting"), ("released", "Accepted"), ("rejected", "Rejected")];
const KINDS: [(&str, &str); 4] =
    [("", "Every kind"), ("fact", "Facts"), ("memory", "Memory"), ("world-diff", "World diffs")];

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "review.html")]
struct Review<'a> {
    notices: Vec<Notice>,
    statuses: Tabs,
    kinds: Tabs,
    is_waiting: bool,
    rows: Vec<Row>,
    /// This page's own address.
    action: String,
    csrf: &'a str,
    may_decide: bool,
    may_postpone: bool,
    may_audit: bool,
    older: Option<String>,
}

struct Row {
    item: HeldItem,
    title: String,
    /// Names it in the form. An id may hold anything, so it travels as hex.
    handle: String,
    time: Moment,
    tone: &'static str,
    markers: Vec<String>,
    is_long: bool,
}

fn no_such(what: &str) -> Error {
    Error::input(format!("there is no such {what}; reload the queue and try again"))
}

fn word<T: DeserializeOwned>(what: &str, text: &str) -> Result<T> {
    serde_json::from_value(text.into()).map_err(|_| no_such(what))
}

fn title_of(kind: ItemKind, id: &str) -> String {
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
    let row = |item: HeldItem| Row {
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
        action: query.link(REVIEW.path),
        csrf: visit.csrf(),
        may_decide: found.items.iter().any(|item| item.can_decide),
        may_postpone: found.items.iter().any(|item| item.can_decide && item.kind != ItemKind::Fact),
        may_audit: visit.may_see(QUARANTINES),
        older: found.next.map(|next| query.with("cursor", &next.to_string()).link(REVIEW.path)),
        rows: found.items.into_iter().map(row).collect(),
    };
    Page::new("Review", &review)
}

/// Decides, then sends the browser back to the queue, so that reloading decides nothing twice.
pub(in crate::console) async fn decide(visit: Visit, body: Body) -> Response {
    let decided = async {
        visit.require(REVIEW)?;
        let form = visit.form(body).await?;
        let decider = visit.clone();
        Ok::<_, BadRequest>(visit.console.node.blocking(move |_| decide_each(&decider, &form)).await?)
    };
    match decided.await {
        Ok(notices) => {
            if let Some(session) = &visit.session {
                *session.notices.lock() = notices;
            }
            Redirect::to(&visit.query.link(REVIEW.path)).into_response()
        }
        Err(denial) => visit.refuse(denial),
    }
}

fn item_named(handle: &str) -> Result<(ItemKind, String)> {
    let (kind, id) = handle.split_once(':').unwrap_or_default();
    let id = hex::decode(id).ok().and_then(|id| String::from_utf8(id).ok());
    Ok((word("item", kind)?, id.ok_or_else(|| no_such("item"))?))
}

/// Each item is decided by itself, so one that fails holds up no other.
fn decide_each(visit: &Visit, form: &Fields) -> Result<Vec<Notice>> {
    let verdict: Verdict = word("decision", form.text("verdict"))?;
    let items = form.all("item").map(item_named).collect::<Result<Vec<_>>>()?;
    if !(1..=PAGE_LENGTH).contains(&items.len()) {
        return Ok(vec![("bad", format!("Nothing was decided: select from 1 to {PAGE_LENGTH} items."))]);
    }
    let note = form.text("note").replace("\r\n", "\n");
    let mut done = 0;
    let mut notices = Vec::new();
    for (kind, id) in items {
        let title = title_of(kind, &id);
        match visit.console.intake.decide_held(&visit.holder, kind, &id, verdict, &note) {
            Ok(Decided { missing, .. }) if missing.is_empty() => done += 1,
            Ok(Decided { missing, .. }) => {
                notices.push(("held", format!("The {title} is still held. It needs {}.", missing.join("; "))))
            }
            Err(error) => notices.push(("bad", format!("The {title} was not decided: {error}"))),
        }
    }
    let deed = match verdict {
        Verdict::Accept => "accepted and released",
        Verdict::Reject => "rejected for good",
        Verdict::Postpone => "postponed, and still held",
    };
    notices.splice(..0, (done > 0).then(|| ("good", format!("{} {deed}.", Count(done).of("item")))));
    Ok(notices)
}
