//! Promoting and rejecting facts, and the checks that a garden adds to a decision.

use serde::Deserialize;
use serde_json::json;

use super::{
    answer,
    fact::{Fact, Stored},
    garden::Garden,
    time_text,
};
use crate::{
    intake::{
        Intake,
        call::{Call, Reply, require},
        cohort::HoldingGarden,
        decision::{Decision, Verdict},
        failure::{Answer, Failure},
        item::{Item, ItemKind, Status},
        queue::Sight,
        state::State,
    },
    node::tokens::{Holder, Role},
};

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
pub(in crate::intake) fn sight(state: &State, holder: &Holder, held_in: Option<&HoldingGarden>) -> Sight {
    match held_in.and_then(|garden| state.gardens.holding(garden)) {
        Some(garden) if check_moderator(garden, holder).is_ok() => Sight::Whole,
        Some(garden) if garden.role_of(&holder.name).is_some() => Sight::Outline,
        None if held_in.is_some() && holder.has(Role::Moderate) => Sight::Outline,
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
pub(in crate::intake) fn fact_to_moderate(
    state: &State,
    holder: &Holder,
    garden: Option<&str>,
    id: &str,
) -> Answer<Item> {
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
    let is_held_there = |item: &Item| garden.is_none_or(|garden| item.held_in.as_ref() == Some(&garden.id));
    let held = state
        .item(ItemKind::Fact, id)?
        .filter(is_held_there)
        .and_then(|item| Some((item.filed.garden.clone()?, item)));
    let (HoldingGarden(slug, _), item) =
        held.ok_or_else(|| Failure::not_found("no such fact was held there; GET /v1/quarantine lists them"))?;
    let awaited =
        || Failure::conflict(format!("the fact waits for the quarantine garden {slug}; create that first"));
    check_moderator(holding_garden(state, &item).ok_or_else(awaited)?, holder).map(|()| item)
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

/// Where a held fact goes, or went, on its release.
pub(crate) struct Destination {
    /// The garden in words, as things stand.
    pub usual: String,
    /// Whether it can go there if the moderator names no other.
    pub is_open: bool,
    /// The slugs of the gardens that the moderator could put it in.
    pub choices: Vec<String>,
    /// The one of those that an earlier moderator chose.
    pub chosen: Option<String>,
    /// Whether the garden that it was bound for is closed to it, so that the moderator must choose.
    pub needs_choice: bool,
}

pub(in crate::intake) fn destination(
    state: &State,
    holder: &Holder,
    item: &Item,
    status: Status,
) -> Option<Destination> {
    let stored = Stored::of(item)?;
    let target = |named| promotion_target(state, holder, item, stored.fact, named);
    let id = if status == Status::Pending { stored.fact.garden.as_deref() } else { stored.garden() };
    let usual = match id.and_then(|id| state.gardens.with_id(id)).filter(|garden| !garden.charter.quarantine)
    {
        Some(garden) if garden.is_deleted => format!("{}, which has been deleted", garden.charter.slug),
        Some(garden) => garden.charter.slug.clone(),
        None => "none, so every reader gets it".into(),
    };
    let open = Vec::from_iter(state.gardens.living().filter(|garden| target(Some(&garden.id)).is_ok()));
    let earlier = stored.acceptance().and_then(|review| review.target.as_ref());
    let chosen =
        open.iter().find(|garden| Some(&garden.id) == earlier).map(|garden| garden.charter.slug.clone());
    let is_open = target(None).is_ok();
    Some(Destination {
        usual,
        is_open,
        needs_choice: chosen.is_none()
            && (!is_open || (earlier.is_some() && earlier != stored.fact.garden.as_ref())),
        choices: open.iter().map(|garden| garden.charter.slug.clone()).collect(),
        chosen,
    })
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

fn decide(intake: &Intake, call: &Call, decision: &Decision, action: &str) -> Answer<Reply> {
    let decided = decision.make(intake, &call.holder)?;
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

fn decide_in_garden(intake: &Intake, call: &Call, verdict: Verdict, action: &str) -> Answer<Reply> {
    let Moderation { fact_id, target_garden_id, reason } = call.body()?;
    let decision = Decision::new(ItemKind::Fact, &fact_id, verdict, reason.as_deref());
    let target = target_garden_id.as_deref().filter(|name| !name.is_empty());
    decide(intake, call, &Decision { garden: Some(call.segment("garden")), target, ..decision }, action)
}

fn decide_by_id(intake: &Intake, call: &Call, verdict: Verdict, action: &str) -> Answer<Reply> {
    let decision = Decision::new(ItemKind::Fact, call.segment("id"), verdict, call.text("reason"));
    decide(intake, call, &Decision { target: call.text("target_garden_id"), ..decision }, action)
}

pub(crate) fn promote_in_garden(intake: &Intake, call: &Call) -> Answer<Reply> {
    decide_in_garden(intake, call, Verdict::Accept, "promoted")
}

pub(crate) fn reject_in_garden(intake: &Intake, call: &Call) -> Answer<Reply> {
    decide_in_garden(intake, call, Verdict::Reject, "rejected")
}

pub(crate) fn admit(intake: &Intake, call: &Call) -> Answer<Reply> {
    decide_by_id(intake, call, Verdict::Accept, "admitted")
}

pub(crate) fn reject(intake: &Intake, call: &Call) -> Answer<Reply> {
    decide_by_id(intake, call, Verdict::Reject, "rejected")
}
