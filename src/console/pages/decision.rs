//! Deciding on held items. A browser can move ticks and send a form unasked, so the queue's form decides nothing:
//! it leads to a page that shows each chosen item whole, and only that page's button does.

use askama::Template;
use axum::{
    body::Body,
    response::{IntoResponse, Redirect, Response},
};
use lazaret_format::Hash;

use super::review::{PAGE_LENGTH, PLACE, Row, no_such, title_of, word};
use crate::{
    Result, View,
    console::{
        fields::Fields,
        session::Notice,
        visit::{Page, REVIEW, Visit},
        words::Count,
    },
    env::keys,
    intake::{Decided, ItemKind, QueueFilter, Verdict},
    protocol::status::BadRequest,
};

const FORMS_REMEMBERED: usize = 16;

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "decision.html")]
struct Confirmation<'a> {
    verdict: &'a str,
    /// Such as `Accept and release 2 items`.
    deed: String,
    rows: Vec<Row>,
    /// Those that were chosen and can no longer be decided in this way.
    left_out: Count,
    queue: String,
    csrf: &'a str,
    once: String,
}

pub(in crate::console) async fn confirm(visit: Visit) -> Response {
    visit.show(REVIEW, build).await
}

fn build(visit: &Visit, _: &View) -> Result<Page> {
    let query = &visit.query;
    let verdict = word("decision", query.text("verdict"))?;
    let chosen = query.all("item").map(item_named).collect::<Result<Vec<_>>>()?;
    let count = chosen.len();
    let filter =
        QueueFilter { kind: None, status: None, before: None, limit: PAGE_LENGTH, chosen: Some(chosen) };
    let mut items = visit.console.intake.held_items(&visit.holder, &filter)?.items;
    items.retain(|item| {
        item.can_decide && !(matches!(verdict, Verdict::Postpone) && item.kind == ItemKind::Fact)
    });
    let counted = Count(items.len() as u64).of("item");
    let deed = match verdict {
        Verdict::Accept => format!("Accept and release {counted}"),
        Verdict::Reject => format!("Reject {counted} for good"),
        Verdict::Postpone => format!("Postpone {counted}"),
    };
    let place = PLACE.into_iter().fold(Fields::parse(""), |place, name| place.with(name, query.text(name)));
    let confirmation = Confirmation {
        verdict: query.text("verdict"),
        left_out: Count(count.saturating_sub(items.len()) as u64),
        rows: items.into_iter().map(|item| Row::of(item, visit)).collect(),
        queue: place.link(REVIEW.path),
        csrf: visit.csrf(),
        once: hex::encode(keys::random_bytes()?),
        deed,
    };
    Page::new("Decide", &confirmation)
}

/// Decides, then sends the browser back to the queue, so that reloading decides nothing twice.
pub(in crate::console) async fn decide(visit: Visit, body: Body) -> Response {
    let decided = async {
        visit.require(REVIEW)?;
        let form = visit.form(body).await?;
        let decider = visit.clone();
        Ok::<_, BadRequest>(visit.console.node.blocking(move |_| decide_once(&decider, &form)).await?)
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

/// A double click sends one form twice. The second waits for the first, and gets the same answer.
fn decide_once(visit: &Visit, form: &Fields) -> Result<Vec<Notice>> {
    let (Some(session), Some(once)) = (&visit.session, form.get("once")) else {
        return decide_each(visit, form);
    };
    let (once, mut answered) = (Hash::of_content(once.as_bytes()), session.answered.lock());
    if let Some((_, notices)) = answered.iter().find(|(known, _)| *known == once) {
        return Ok(notices.clone());
    }
    let notices = decide_each(visit, form)?;
    answered.push_front((once, notices.clone()));
    answered.truncate(FORMS_REMEMBERED);
    Ok(notices)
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
