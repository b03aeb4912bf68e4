//! The quarantine surface: listing held facts, and the checks that a garden adds to a decision.

use std::sync::Arc;

use axum::{http::StatusCode, response::Response};
use lazaret_format::History;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    answer,
    fact::{Fact, Hold, Stored},
    garden::Garden,
    query::Reader,
    require_reader,
    sanitizer::{self, WITHHELD},
    time_text,
};
use crate::{
    Result,
    http::App,
    intake::{
        actors,
        call::{Call, require},
        decision::{AWAITS_GARDEN, Decision, LIFTED_BY_PROCEDURE, Verdict},
        failure::{Answer, Failure},
        item::{INSPECT, Item, ItemKind, Standing, Status},
        queue::Sight,
        state::State,
    },
    tokens::{Holder, Role},
};

const PAGE_ITEMS_DEFAULT: usize = 100;
const PAGE_ITEMS_MAX: usize = 1_000;

#[derive(Deserialize)]
struct Moderation {
    fact_id: String,
    target_garden_id: Option<String>,
    reason: Option<String>,
}

pub(in crate::intake) fn status_word(status: Status) -> &'static str {
    ["pending", "promoted", "rejected"][status as usize]
}

fn holding_garden<'a>(state: &'a State, item: &Item) -> Option<&'a Garden> {
    state.gardens.with_id(item.held_in.as_ref()?)
}

/// A garden's members see what it holds, and its moderators the values too.
pub(in crate::intake) fn sight(state: &State, holder: &Holder, item: &Item) -> Sight {
    match holding_garden(state, item) {
        Some(garden) if check_moderator(garden, holder).is_ok() => Sight::Whole,
        Some(garden) if garden.role_of(&holder.name).is_some() => Sight::Outline,
        None if item.hold.is_some() && holder.has(Role::Moderate) => Sight::Outline,
        _ => Sight::Nothing,
    }
}

fn check_moderator(garden: &Garden, holder: &Holder) -> Answer<()> {
    if !garden.is_moderated_by(&holder.name) {
        return Err(garden.needs("an admin or a quarantine:moderator"));
    }
    require(holder, &[Role::Moderate])
}

/// The held fact with this id, if `holder` moderates the garden that holds it.
pub(in crate::intake) fn fact_to_moderate<'a>(
    state: &'a State,
    holder: &Holder,
    garden: Option<&str>,
    id: &str,
) -> Answer<&'a Arc<Item>> {
    let garden = garden.map(|name| state.gardens.find(name)).transpose()?;
    match garden {
        Some(garden) if !garden.charter.quarantine => {
            return Err(Failure::unprocessable(format!(
                "{} is not a quarantine garden",
                garden.charter.slug
            )));
        }
        Some(garden) => check_moderator(garden, holder)?,
        None => require(holder, &[Role::Moderate])?,
    }
    let is_held_there =
        |item: &&Arc<Item>| garden.is_none_or(|garden| item.held_in.as_ref() == Some(&garden.id));
    let held = state
        .item(ItemKind::Fact, id)
        .filter(is_held_there)
        .and_then(|item| Some((item, item.payload.fact()?.hold.as_ref()?)));
    let (item, hold) =
        held.ok_or_else(|| Failure::not_found("no such fact was held there; GET /v1/quarantine lists them"))?;
    let awaited = || {
        Failure::conflict(format!(
            "the fact waits for the quarantine garden {}; create that first",
            hold.garden
        ))
    };
    check_moderator(holding_garden(state, item).ok_or_else(awaited)?, holder).map(|()| item)
}

/// The id of the garden that a promoted fact moves to, checked as of now.
pub(in crate::intake) fn promotion_target(
    state: &State,
    holder: &Holder,
    item: &Item,
    fact: &Fact,
    named: Option<&str>,
) -> Answer<Option<String>> {
    let written_to = fact.garden.as_ref().and_then(|id| state.gardens.with_id(id));
    let (garden, writers) = match (named, written_to.filter(|garden| !garden.charter.quarantine)) {
        (Some(name), _) => (state.gardens.find(name)?, vec![holder.name.as_str()]),
        // A fact meant for one garden must not reach everyone because nobody named a target.
        (None, Some(garden)) if garden.is_deleted => {
            return Err(Failure::not_found(
                "the garden that the fact was written to is deleted; name a target_garden_id",
            ));
        }
        (None, Some(garden)) => (garden, vec![holder.name.as_str(), &item.submitter]),
        (None, None) => return Ok(None),
    };
    if garden.charter.quarantine {
        return Err(Failure::unprocessable(
            "a fact is promoted out of quarantine; name an ordinary garden, or none",
        ));
    }
    garden.check_write(&writers, fact.scope).map(|()| Some(garden.id.clone()))
}

/// Whether an item may go where it is bound for, as of now. Only a fact is bound for anywhere.
pub(in crate::intake) fn may_enter_garden(state: &State, item: &Item) -> bool {
    let Some(stored) = Stored::of(item) else { return true };
    let Some(id) = stored.garden() else { return true };
    let moderator = stored.acceptance().map(|review| review.by.as_str());
    let submitter = (stored.fact.garden.as_deref() == Some(id)).then_some(item.submitter.as_str());
    let writers: Vec<_> = moderator.into_iter().chain(submitter).collect();
    let garden = state.gardens.with_id(id).filter(|garden| !garden.is_deleted);
    garden.is_some_and(|garden| garden.check_write(&writers, stored.fact.scope).is_ok())
}

fn decide(app: &App, call: &Call, decision: &Decision, action: &str) -> Answer<Response> {
    let decided = decision.make(app, &call.holder)?;
    let mut shown = json!({ "fact_id": decision.id, "action": action, "acted_by": call.holder.name, "acted_at": time_text(decided.time) });
    if decision.verdict == Verdict::Accept {
        shown["target_garden_id"] = json!(decided.target);
    }
    if !decided.missing.is_empty() {
        shown["action"] = "accepted".into();
        shown["missing"] = json!(decided.missing);
    }
    answer(decided.http_status(), shown)
}

fn decide_in_garden(app: &App, call: &Call, verdict: Verdict, action: &str) -> Answer<Response> {
    let Moderation { fact_id, target_garden_id, reason } = call.body()?;
    let decision = Decision::new(ItemKind::Fact, &fact_id, verdict, reason.as_deref());
    let target = target_garden_id.as_deref().filter(|name| !name.is_empty());
    decide(app, call, &Decision { garden: Some(call.segment("garden")), target, ..decision }, action)
}

fn decide_by_id(app: &App, call: &Call, verdict: Verdict, action: &str) -> Answer<Response> {
    let decision = Decision::new(ItemKind::Fact, call.segment("id"), verdict, call.text("reason"));
    decide(app, call, &Decision { target: call.text("target_garden_id"), ..decision }, action)
}

pub(super) fn promote_in_garden(app: &App, call: &Call) -> Answer<Response> {
    decide_in_garden(app, call, Verdict::Accept, "promoted")
}

pub(super) fn reject_in_garden(app: &App, call: &Call) -> Answer<Response> {
    decide_in_garden(app, call, Verdict::Reject, "rejected")
}

pub(super) fn admit(app: &App, call: &Call) -> Answer<Response> {
    decide_by_id(app, call, Verdict::Accept, "admitted")
}

pub(super) fn reject(app: &App, call: &Call) -> Answer<Response> {
    decide_by_id(app, call, Verdict::Reject, "rejected")
}

/// A held fact without its value.
fn outline(app: &App, Stored { item, fact }: Stored, standing: &Standing) -> Result<Value> {
    let ended = standing.ended.as_ref().filter(|_| standing.open.is_empty());
    let mut by = None;
    let mut why = None;
    if let Some(ended) = ended {
        let (author, is_authority) = app.ledger().read(|view| {
            let governance = view.governance();
            let cause = view.event(ended.index() - 1)?;
            let policy = &governance.term_at(cause.index()).policy;
            Ok((
                governance.author_name(&cause).to_string(),
                policy.authority_of(cause.statement().author()).is_some(),
            ))
        })?;
        // A moderator's review follows the entry that it caused, unless the node deferred the lift.
        let review = item.reviews.last().filter(|(index, ..)| *index > ended.index() || !is_authority);
        by = Some(review.map_or(author, |(.., review)| review.by.clone()));
        why = review.map_or(Some(LIFTED_BY_PROCEDURE), |(.., review)| review.reason(ItemKind::Fact));
    }
    if item.awaits_garden {
        why = Some(AWAITS_GARDEN);
    }
    Ok(json!({
        "fact_id": item.id, "entity": fact.entity, "relation": fact.relation, "source": fact.source,
        "timestamp": time_text(item.time), "submitted_by": item.submitter, "quarantine_id": item.hold,
        "quarantine_status": status_word(standing.status), "quarantine_garden_id": item.held_in,
        "quarantine_reason": fact.hold.as_ref().map(Hold::reason),
        "quarantine_acted_by": by, "quarantine_acted_at": ended.map(|ended| time_text(ended.time())),
        "quarantine_acted_reason": why,
        "source_trust": fact.source_trust, "received_from": fact.received_from, "federation_flag": fact.federation_flag,
    }))
}

/// A submitter can put the words for which a fact is held in any of its fields.
fn withhold_words(outline: &mut Value) {
    for field in ["relation", "federation_flag", "entity", "source", "received_from"] {
        let is_name = !matches!(field, "relation" | "federation_flag");
        if let Some(Value::String(text)) = outline.get_mut(field) {
            *text = if is_name { sanitizer::screen(text) } else { WITHHELD }.into();
        }
    }
}

pub(super) fn list(app: &App, call: &Call) -> Answer<Response> {
    require_reader(app, &call.holder)?;
    let wanted = call.parsed("quarantine_status", |word| {
        let statuses = [Status::Pending, Status::Released, Status::Rejected];
        statuses
            .into_iter()
            .find(|status| status_word(*status) == word)
            .ok_or("give pending, promoted or rejected")
    })?;
    let limit = call.number("limit", 1..=PAGE_ITEMS_MAX)?.unwrap_or(PAGE_ITEMS_DEFAULT);
    let offset = call.number("offset", 0..=usize::MAX)?.unwrap_or(0);
    let state = State::current(app)?;
    let garden = call.text("garden_id").map(|name| state.gardens.find(name)).transpose()?;
    garden.map(|garden| garden.check_member(&call.holder.name)).transpose()?;

    let seen: Vec<_> = state
        .facts_about(None)
        .filter(|item| {
            item.hold.is_some() && garden.is_none_or(|garden| item.held_in.as_ref() == Some(&garden.id))
        })
        .map(|item| (item.clone(), sight(&state, &call.holder, item)))
        .filter(|(_, sight)| *sight > Sight::Nothing)
        .collect();
    let reader = Reader::new(app, &state, &call.holder);
    let size = state.size;
    drop(state);

    let mut items = Vec::new();
    let mut total = 0;
    for (item, sight) in seen.iter().rev() {
        let Some(stored) = Stored::of(item) else { continue };
        let is_on_page = total >= offset && items.len() < limit;
        if is_on_page || wanted.is_some() {
            let standing = stored.item.standing(app, size)?;
            if wanted.is_some_and(|wanted| standing.status != wanted) {
                continue;
            }
            if is_on_page {
                let mut shown = outline(app, stored, &standing)?;
                let has_value = *sight == Sight::Whole
                    || stored.item.submitter == call.holder.name
                    || (!stored.fact.is_withheld && reader.may_read(stored)?);
                if !has_value {
                    withhold_words(&mut shown);
                }
                items.push(shown);
            }
        }
        total += 1;
    }
    answer(StatusCode::OK, json!({ "items": items, "total": total }))
}

/// A held fact with its value, exactly as a promotion would let it through.
pub(super) fn show(app: &App, call: &Call) -> Answer<Response> {
    actors::authorize_caller(app, &call.holder, INSPECT)?;
    let state = State::current(app)?;
    let item = fact_to_moderate(&state, &call.holder, None, call.segment("id"))?;
    let Some(stored) = Stored::of(item) else { return Err(Failure::not_found("there is no such fact")) };
    let mut shown = outline(app, stored, &item.standing(app, state.size)?)?;
    shown["value"] = json!(stored.fact.value);
    shown["derived_from"] = json!(stored.fact.derived_from);
    shown["scope"] = json!(stored.fact.scope);
    shown["garden_id"] = json!(stored.garden());
    answer(StatusCode::OK, shown)
}
