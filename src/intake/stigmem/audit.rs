//! Stigmem's audit trail, which is a reading of the chain. It holds no fact's value, held or not.

use axum::http::StatusCode;
use lazaret_format::{History, Timestamp};
use serde_json::{Value, json};

use super::{answer, query::time_parameter, sanitizer, time_text};
use crate::{
    Result,
    intake::{
        Intake,
        call::{Call, Reply, require},
        failure::Answer,
        index::List,
        item::Item,
        state::State,
        trail::{Happening, Step},
    },
    ledger::log::Order,
    node::tokens::Role,
};

const PAGE_ENTRIES_DEFAULT: usize = 200;
const PAGE_ENTRIES_MAX: usize = 1_000;

pub(in crate::intake) fn audit_entry(step: &Step, item: Option<&Item>) -> Value {
    let fact = item.and_then(|item| item.payload.fact());
    let source = fact.map_or(step.by.as_str(), |fact| {
        if fact.hold.is_some() || fact.is_withheld { sanitizer::screen(&fact.source) } else { &fact.source }
    });
    let is_denial = matches!(step.happening, Happening::DecisionRefused(_) | Happening::DeletionBlocked);
    json!({
        "seq": step.index, "id": step.id, "event_type": step.happening.name(), "ts": time_text(step.time),
        "entity_uri": step.by, "source": source, "fact_id": item.map(|item| &item.id),
        "attested_key_id": fact.and_then(|fact| fact.attested_key_id.as_ref()), "oidc_sub": null, "tenant_id": null,
        "outcome": if is_denial { "denied" } else { "success" }, "detail": step.detail.to_string(),
    })
}

/// The first entry from `time` on. Entries' times never go back.
fn first_since(intake: &Intake, size: u64, time: Timestamp) -> Result<u64> {
    intake.ledger().read(|view| {
        let (mut low, mut high) = (0, size);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if view.event(middle)?.time() < time { (middle + 1, high) } else { (low, middle) };
        }
        Ok(low)
    })
}

pub(crate) fn list(intake: &Intake, call: &Call) -> Answer<Reply> {
    require(&call.holder, &[Role::Audit])?;
    let since = time_parameter(call, "since")?;
    let until = time_parameter(call, "until")?;
    let principal = call.parsed("principal", lazaret_format::fold_actor)?;
    let cursor = call.number("cursor", 0..=u64::MAX)?;
    let limit = call.number("limit", 1..=PAGE_ENTRIES_MAX)?.unwrap_or(PAGE_ENTRIES_DEFAULT);
    let state = State::current(intake)?;
    let first = since.map_or(Ok(0), |since| first_since(intake, state.size, *since.start()))?;
    let start = first.max(cursor.map_or(0, |cursor| cursor.saturating_add(1))).min(state.size);
    let event_type = call.text("event_type");
    let list = match (&principal, event_type) {
        (Some(principal), _) => List::Audited("principal", principal),
        (None, Some(name)) => List::Audited("event_type", name),
        (None, None) => List::Audited("", ""),
    };
    let (mut entries, mut last, mut next) = (Vec::new(), None, None);
    for index in state.index.numbers(&list, start..state.size, Order::OldestFirst)? {
        let index = index?;
        if let Some(name) = event_type
            && !state.index.has(&List::Audited("event_type", name), index)?
        {
            continue;
        }
        let step: Step = state.index.require(&List::Steps, index)?;
        if until.as_ref().is_some_and(|until| step.time > *until.end()) {
            break;
        }
        if entries.len() == limit {
            next = last;
            break;
        }
        entries.push(audit_entry(&step, step.item.map(|index| state.item_at(index)).transpose()?.as_ref()));
        last = Some(index);
    }
    answer(StatusCode::OK, json!({ "total": entries.len(), "entries": entries, "next_cursor": next }))
}
