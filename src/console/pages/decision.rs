//! Deciding on held items. A browser can move ticks and send a form unasked, so the queue's form decides nothing:
//! it leads to a page that shows each chosen item whole, and only that page's button does.

use askama::Template;
use axum::{
    body::Body,
    response::{IntoResponse, Redirect, Response},
};
use lazaret_format::Hash;

use super::{
    item::{Row, handle_of, title_of, with_handle, word},
    outcome::Sent,
    review::{PAGE_LENGTH, place_in},
};
use crate::{
    Error, Result, View,
    console::{
        fields::Fields,
        visit::{Page, REVIEW, Visit},
        words::Count,
    },
    env::keys,
    intake::{Chosen, ItemKind, Ruling, Verdict},
    protocol::status::BadRequest,
};

/// No garden has this slug. It stands for the one that a fact was written to.
const USUAL_GARDEN: &str = "-";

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
    csrf: String,
    once: String,
}

pub(in crate::console) async fn confirm(visit: Visit) -> Response {
    visit.show(REVIEW, build).await
}

fn chosen_in(fields: &Fields) -> Result<Vec<(ItemKind, String)>> {
    fields.all("item").take(PAGE_LENGTH + 1).map(with_handle).collect()
}

fn build(visit: &Visit, _: &View) -> Result<Page> {
    let query = &visit.query;
    let (verdict, chosen) = (word("decision", query.text("verdict"))?, chosen_in(query)?);
    if chosen.len() > PAGE_LENGTH {
        return Err(Error::input(format!("that is too many; select from 1 to {PAGE_LENGTH} items")));
    }
    let items = visit.console.intake.dossiers(&visit.holder, &Chosen::ById(&chosen))?;
    let mut rows = Vec::from_iter(items.into_iter().map(|item| Row::of(item, visit)));
    rows.retain(|row| if verdict == Verdict::Postpone { row.may_postpone() } else { row.item.can_decide });
    let counted = Count(rows.len() as u64).of("item");
    let confirmation = Confirmation {
        verdict: query.text("verdict"),
        deed: match verdict {
            Verdict::Accept if rows.iter().all(|row| row.item.would_release) => {
                format!("Accept and release {counted}")
            }
            Verdict::Accept => format!("Accept {counted}"),
            Verdict::Reject => format!("Reject {counted} for good"),
            Verdict::Postpone => format!("Postpone {counted}"),
        },
        left_out: Count(chosen.len().saturating_sub(rows.len()) as u64),
        rows,
        queue: place_in(query).link(REVIEW.path),
        csrf: visit.csrf(),
        once: hex::encode(keys::random_bytes()?),
    };
    Page::new("Decide", &confirmation)
}

/// Decides, then sends the browser back to the queue. Each decision is recorded with the form's mark, so a form
/// that is sent twice, to any node, decides once.
pub(in crate::console) async fn decide(visit: Visit, body: Body) -> Response {
    let decided = async {
        visit.require(REVIEW)?;
        let form = visit.form(body).await?;
        let mark = form
            .get("once")
            .map_or_else(keys::random_bytes, |once| Ok(Hash::of_content(once.as_bytes()).0))?;
        let (decider, once) = (visit.clone(), hex::encode(&mark[..12]));
        let decide = move |_: &_| decide_each(&decider, &form, &once).map(|failures| Sent { once, failures });
        Ok::<_, BadRequest>(visit.console.node.blocking(decide).await?)
    };
    match decided.await {
        Ok(sent) => {
            Redirect::to(&sent.keep(&visit, &place_in(&visit.query)).link(REVIEW.path)).into_response()
        }
        Err(denial) => visit.refuse(denial),
    }
}

/// Each item is decided by itself, so one that fails holds up no other. Returns the failures.
fn decide_each(visit: &Visit, form: &Fields, once: &str) -> Result<Vec<String>> {
    let (verdict, chosen) = (word("decision", form.text("verdict"))?, chosen_in(form)?);
    if !(1..=PAGE_LENGTH).contains(&chosen.len()) {
        return Ok(vec![format!("Nothing was decided: select from 1 to {PAGE_LENGTH} items.")]);
    }
    let note = form.text("note").replace("\r\n", "\n");
    let decide = |(kind, id): (ItemKind, String)| {
        let target =
            form.get(&format!("garden-{}", handle_of(kind, &id))).filter(|garden| garden != USUAL_GARDEN);
        let ruling = Ruling { verdict, note: &note, once, target: target.as_deref() };
        let failure = visit.console.intake.decide_held(&visit.holder, kind, &id, &ruling).err()?;
        Some(format!("The {} was not decided: {failure}", title_of(kind, &id)))
    };
    Ok(chosen.into_iter().filter_map(decide).collect())
}
