//! Takes intake's records into the state, in the chain's order.

use std::{ops::ControlFlow, sync::Arc};

use lazaret_format::{Body, Entry, History, Kind, Outcome, Release, Timestamp, internal::Prover};
use serde_json::{Value, json};

use super::{
    cohort::{Cohort, Counts, Stage},
    decision::{AWAITS_GARDEN, LIFTED_BY_PROCEDURE, Review, Verdict},
    index::{ALL, List},
    item::{Filed, Item, Payload, Status},
    record::{self, Change, Record},
    sketch::Sketch,
    state::State,
    stigmem::{self, GardenChange},
    trail::{Happening, Step},
    watch,
};
use crate::{
    Error, Result, View,
    ledger::log::{Log, Order},
    store::content::Place,
};

/// Calls in flight are finished when the server stops; a long first replay is not.
const REPLAY_WHILE_STOPPING_MAX: u64 = 10_000;
const BATCH_CHANGES_MAX: usize = 30_000;
const KINDS: [Kind; 4] = [Kind::Noted, Kind::ReleaseAttempted, Kind::Lifted, Kind::Rejected];

/// Reads the gardens and the keys that a saved index lists.
pub(super) fn take_up(state: &mut State) -> Result<()> {
    for row in state.index.clone().rows(&List::Managed, ALL, Order::OldestFirst)? {
        let (index, place) = row?;
        let entry = state.node.ledger().read(|view| Ok(view.entry(index)?))?;
        let record = state.record_of(&entry, place)?;
        manage(state, entry.time(), &record.by, record.change);
    }
    Ok(())
}

/// Replays as much as one save should hold, and says whether that was a lot.
/// A record that cannot be read stops the replay: it may be the one that took a right away.
pub(super) fn batch(state: &mut State, view: &View) -> Result<bool> {
    let (start, mut end) = (state.size, view.size());
    state.is_watched = false;
    view.scan(start..end, &KINDS, Order::OldestFirst, &mut |entry| {
        if state.node.is_stopping() && view.size() - entry.index() > REPLAY_WHILE_STOPPING_MAX {
            return Err(Error::unavailable("the server is stopping; try again once it is back"));
        }
        state.size = entry.index();
        let record =
            record::cited_by(entry.body()).map(|digest| Record::find(&state.node, digest)).transpose();
        // Checking a deletion reads whole lists, which show only what is saved. A failure must not cost what came before.
        let must_be_first = record.as_ref().map_or(true, |found| {
            matches!(
                found,
                Some((Record { change: Change::Garden { change: GardenChange::Deleted, .. }, .. }, _))
            )
        });
        if state.index.unsaved() > BATCH_CHANGES_MAX || (must_be_first && entry.index() > start) {
            end = entry.index();
            return Ok(ControlFlow::Break(()));
        }
        match record? {
            Some((record, place)) => take_record(state, view, entry, record, place)?,
            None => take_act_on_hold(state, view, entry)?,
        }
        Ok(ControlFlow::Continue(()))
    })?;
    state.size = end;
    Ok(state.index.unsaved() > BATCH_CHANGES_MAX)
}

/// Makes a change to gardens or keys, and gives its name and its detail in the trail.
fn manage(state: &mut State, time: Timestamp, by: &str, change: Change) -> Option<(&'static str, Value)> {
    match change {
        Change::Garden { id, change } => {
            let audited = change.audited(&id);
            Arc::make_mut(&mut state.gardens).apply(&id, by, time, change);
            Some(audited)
        }
        Change::KeyRegistered(key) => {
            let detail = json!({ "key_id": key.id, "entity_uri": key.entity });
            Arc::make_mut(&mut state.keys).register(key, time);
            Some(("agent_key_register", detail))
        }
        Change::KeyRevoked { id } => {
            Arc::make_mut(&mut state.keys).revoke(&id);
            Some(("agent_key_revoke", json!({ "key_id": id })))
        }
        _ => None,
    }
}

/// A record that lost a race with another node's changes nothing, and leaves no step.
fn take_record(
    state: &mut State,
    view: &View,
    entry: &Entry,
    record: Record,
    place: Option<Place>,
) -> Result<()> {
    match state.check(&record) {
        Err(failure) if failure.status.is_server_error() => return Err(failure.into()),
        Err(_) => return Ok(()),
        Ok(()) => {}
    }
    let (index, time, by) = (entry.index(), entry.time(), record.by);
    let (happening, item, detail) = match record.change {
        Change::Submitted { id, payload, actor } => {
            let item = new_item(state, view, entry, (id, payload, place), (&by, actor))?;
            let happening = if item.hold.is_some() { Happening::Held } else { Happening::Written };
            let detail = item.payload.fact().map_or(json!({}), |fact| {
                let mut detail = json!({ "garden_id": fact.garden, "source_trust": fact.source_trust });
                fact.hold.iter().for_each(|hold| detail["reason"] = hold.reason().into());
                detail
            });
            (happening, Some(item), detail)
        }
        Change::Reviewed { kind, id, review } => {
            let Some(mut item) = state.item(kind, &id)? else { return Ok(()) };
            let detail = json!({ "reason": review.reason(kind), "claimed": review.claimed, "target_garden_id": review.target });
            (take_review(state, view, entry, &mut item, review)?, Some(item), detail)
        }
        Change::DecisionRefused { kind, id, why } => {
            (Happening::DecisionRefused(kind), state.item(kind, &id)?, json!({ "id": id, "reason": why }))
        }
        Change::DeletionBlocked { garden, pending } => {
            (Happening::DeletionBlocked, None, json!({ "garden_id": garden, "pending": pending }))
        }
        change => {
            let Some((name, detail)) = manage(state, time, &by, change) else { return Ok(()) };
            state.index.put(&List::Managed, index, &place)?;
            (Happening::Managed(name.into()), None, detail)
        }
    };
    let step = Step {
        index,
        time,
        id: record.id,
        by,
        happening,
        item: item.as_ref().map(|item| item.index),
        detail,
    };
    step.file(&mut state.index, item.as_ref())
}

fn new_item(
    state: &mut State,
    view: &View,
    entry: &Entry,
    (id, payload, place): (String, Payload, Option<Place>),
    (submitter, submitters_actor): (&str, Option<String>),
) -> Result<Item> {
    let (index, subject) = (entry.index(), payload.kind().subject(&id)?);
    let issuance = payload.hold_reason().map(|_| view.event(index - 1)).transpose()?;
    if issuance.as_ref().is_some_and(|issuance| issuance.body().subjects() != std::slice::from_ref(&subject))
    {
        return Err(Error::unavailable(format!(
            "entry {index} records a held item and follows no hold on it; the node's key has been misused"
        )));
    }
    let garden =
        payload.fact().and_then(|fact| Some(state.gardens.holding_named(&fact.hold.as_ref()?.garden)));
    let stage = if issuance.is_some() { Stage::Waiting } else { Stage::Released };
    let mut item = Item {
        id,
        subject,
        index,
        time: entry.time(),
        submitter: submitter.into(),
        submitters_actor,
        payload: payload.into(),
        hold: issuance.map(|issuance| issuance.citation().into()),
        held_in: None,
        awaits_garden: false,
        reviews: Vec::new(),
        filed: Filed { place, garden, cohort: index, stage },
    };
    state.index.put(&List::WithId(item.kind(), &item.id), 0, &index)?;
    stigmem::file_fact(&mut state.index, &item)?;
    if let Some(hold) = item.hold {
        state.index.put(&List::Holds, hold.index(), &index)?;
        state.index.add(&List::OfKind(item.kind()), index)?;
        join_cohort(state, &mut item)?;
        watch::admit(&mut state.index, &item)?;
        // Another node's hold on the same id may have been decided already.
        restage(state, view, &mut item, index + 1)?;
    }
    state.put_item(&item).map(|()| item)
}

fn join_cohort(state: &mut State, item: &mut Item) -> Result<()> {
    let (index, cohort) = (&mut state.index, Cohort::of(item));
    match index.get(&List::NumberOf(&cohort), 0)? {
        Some(number) => item.filed.cohort = number,
        None => {
            index.put(&List::NumberOf(&cohort), 0, &item.index)?;
            index.put(&List::Cohorts, item.index, &cohort)?;
            cohort.garden.iter().try_for_each(|garden| index.add(&List::Awaited(garden), 0))?;
        }
    }
    move_member(state, item, None)
}

/// Lists an item under its stage, and no longer under the one that it `left`.
fn move_member(state: &mut State, item: &Item, left: Option<Stage>) -> Result<()> {
    let (index, Filed { cohort, stage, .. }) = (&mut state.index, &item.filed);
    let mut counts: Counts = index.get(&List::Counts, *cohort)?.unwrap_or_default();
    if let Some(left) = left {
        counts[left as usize] -= 1;
        index.remove(&List::Members(*cohort, left), item.index)?;
    }
    counts[*stage as usize] += 1;
    index.put(&List::Members(*cohort, *stage), item.index, &Sketch::of(item))?;
    index.put(&List::Counts, *cohort, &counts)
}

/// Files a held item as its holds stood once the ledger had `size` entries.
fn restage(state: &mut State, view: &View, item: &mut Item, size: u64) -> Result<()> {
    let status = match item.holds_at(view, size)?.status {
        Status::Released if item.awaits_garden => Status::Pending,
        status => status,
    };
    let stage = Stage::of(item, status, size);
    let left = std::mem::replace(&mut item.filed.stage, stage);
    if left != stage {
        move_member(state, item, Some(left))?;
    }
    if stage == Stage::Released {
        // A review that follows the lift may have named another garden.
        stigmem::file_fact(&mut state.index, item)?;
    }
    state.put_item(item)
}

fn take_review(
    state: &mut State,
    view: &View,
    entry: &Entry,
    item: &mut Item,
    review: Review,
) -> Result<Happening> {
    let index = entry.index();
    let is_deferred = matches!(view.event(index - 1)?.body(), Body::Accepted { .. });
    let open = item.holds_at(view, index)?.open;
    let happening = match review.verdict {
        Verdict::Accept if open.is_empty() => Happening::Released,
        Verdict::Accept => Happening::Accepted,
        Verdict::Reject => Happening::Rejected,
        Verdict::Postpone => Happening::Postponed,
    };
    match happening {
        Happening::Accepted if is_deferred => {
            state.index.add(&List::Deferred, item.index)?;
            // It may have several holds, and an attempt on any must end the wait.
            open.iter()
                .try_for_each(|hold| state.index.put(&List::Holds, hold.citation().index, &item.index))?;
        }
        Happening::Released | Happening::Rejected => {
            state.index.remove(&List::Deferred, item.index)?;
            item.awaits_garden = false;
        }
        _ => {}
    }
    if let Some(once) = &review.once {
        state.index.add(&List::DecidedWith(&review.by, once), item.index)?;
    }
    item.reviews.push((index, entry.time(), review));
    restage(state, view, item, index + 1).map(|()| happening)
}

fn take_act_on_hold(state: &mut State, view: &View, entry: &Entry) -> Result<()> {
    let Some(hold) = entry.body().quarantine() else { return Ok(()) };
    let Some(held) = state.index.get(&List::Holds, hold.index)? else { return Ok(()) };
    match entry.body() {
        Body::ReleaseAttempted { outcome: Outcome::Lift, .. } => state.index.remove(&List::Deferred, held),
        Body::Released(release) if release.outcome == Outcome::Lift => {
            let mut item = state.item_at(held)?;
            state.index.put(&List::Lifts, entry.index(), &(held, entry.time()))?;
            take_lift(state, view, entry, release, &mut item)?;
            restage(state, view, &mut item, entry.index() + 1)
        }
        Body::Rejected { .. } => restage(state, view, &mut state.item_at(held)?, entry.index() + 1),
        _ => Ok(()),
    }
}

/// A lift by authorities, by time or after a deferral has no review to tell of it, or to check its garden.
fn take_lift(
    state: &mut State,
    view: &View,
    entry: &Entry,
    release: &Release,
    item: &mut Item,
) -> Result<()> {
    // A moderator's commit is the acceptance, the attempt, the lift and the review.
    if matches!(view.event(entry.index() - 2)?.body(), Body::Accepted { .. }) {
        return Ok(());
    }
    item.awaits_garden = !stigmem::may_enter_garden(state, item);
    let reason = if item.awaits_garden { AWAITS_GARDEN } else { LIFTED_BY_PROCEDURE };
    let step = Step {
        index: entry.index(),
        time: entry.time(),
        id: uuid::Uuid::from_bytes(entry.statement().id()).to_string(),
        by: view.governance().author_name(&*view.event(entry.index() - 1)?).into(),
        happening: if item.awaits_garden { Happening::Accepted } else { Happening::Released },
        item: Some(item.index),
        detail: json!({ "grounds": release.grounds, "reason": reason }),
    };
    step.file(&mut state.index, Some(item))
}
