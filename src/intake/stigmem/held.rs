//! The quarantine surface: listing held facts, and showing one to its moderators.

use axum::http::StatusCode;
use lazaret_format::History;
use serde_json::{Value, json};

use super::{
    answer,
    fact::{Hold, Stored},
    moderation::{fact_to_moderate, sight, status_word},
    query::Reader,
    require_reader,
    sanitizer::{self, WITHHELD},
    time_text,
};
use crate::{
    Result,
    intake::{
        Intake, actors,
        call::{Call, Reply},
        decision::{AWAITS_GARDEN, LIFTED_BY_PROCEDURE},
        failure::{Answer, Failure},
        index::ALL,
        item::{INSPECT, ItemKind, Standing, Status},
        queue::Sight,
        roll::Roll,
        state::State,
    },
};

const PAGE_ITEMS_DEFAULT: usize = 100;
const PAGE_ITEMS_MAX: usize = 1_000;

/// A held fact without its value.
fn outline(intake: &Intake, Stored { item, fact }: Stored, standing: &Standing) -> Result<Value> {
    let ended = standing.ended.as_ref().filter(|_| standing.open.is_empty());
    let mut by = None;
    let mut why = None;
    if let Some(ended) = ended {
        let (author, is_authority) = intake.ledger().read(|view| {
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

pub(crate) fn list(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let wanted = call.parsed("quarantine_status", |word| {
        let statuses = [Status::Pending, Status::Released, Status::Rejected];
        statuses
            .into_iter()
            .find(|status| status_word(*status) == word)
            .ok_or("give pending, promoted or rejected")
    })?;
    let limit = call.number("limit", 1..=PAGE_ITEMS_MAX)?.unwrap_or(PAGE_ITEMS_DEFAULT);
    let offset = call.number("offset", 0..=usize::MAX)?.unwrap_or(0);
    let state = State::to_list(intake)?;
    let garden = call.text("garden_id").map(|name| state.gardens.find(name)).transpose()?;
    garden.map(|garden| garden.check_member(&call.holder.name)).transpose()?;

    let (mut roll, mut total) = (Roll::of(intake, &state)?, 0);
    let is_wanted = |status: Status| wanted.is_none_or(|wanted| status == wanted);
    for listed in state.cohorts()? {
        let (number, cohort) = listed?;
        if sight(&state, &call.holder, cohort.garden.as_ref()) > Sight::Nothing
            && garden.is_none_or(|garden| state.is_held_in(&cohort, &garden.id))
        {
            let tally = roll.tally(number, &cohort)?;
            total += roll.choose(tally, |stage| is_wanted(stage.status()));
        }
    }

    let reader = Reader::new(intake, &state, &call.holder);
    let mut items = Vec::new();
    for (position, index) in roll.newest_first(ALL.end)?.enumerate().take(offset.saturating_add(limit)) {
        let index = index?;
        let item = (position >= offset).then(|| state.item_at(index)).transpose()?;
        let Some(stored) = item.as_ref().and_then(Stored::of) else { continue };
        let standing = stored.item.standing(intake, state.size)?;
        let mut shown = outline(intake, stored, &standing)?;
        let has_value = sight(&state, &call.holder, stored.item.filed.garden.as_ref()) == Sight::Whole
            || stored.item.submitter == call.holder.name
            || (!stored.fact.is_withheld && reader.may_read(stored)?);
        if !has_value {
            withhold_words(&mut shown);
        }
        items.extend(is_wanted(standing.status).then_some(shown));
    }
    answer(StatusCode::OK, json!({ "items": items, "total": total }))
}

/// A held fact with its value, exactly as a promotion would let it through.
pub(crate) fn show(intake: &Intake, call: &Call) -> Answer<Reply> {
    actors::authorize_caller(intake, &call.holder, INSPECT)?;
    let state = State::current(intake)?;
    let item = fact_to_moderate(&state, &call.holder, None, call.segment("id"))?;
    let Some(stored) = Stored::of(&item) else { return Err(Failure::not_found("there is no such fact")) };
    let mut shown = outline(intake, stored, &item.standing(intake, state.size)?)?;
    shown["value"] = json!(stored.fact.value);
    shown["derived_from"] = json!(stored.fact.derived_from);
    shown["scope"] = json!(stored.fact.scope);
    shown["garden_id"] = json!(stored.garden());
    answer(StatusCode::OK, shown)
}
