//! Stigmem's audit trail, which is a reading of the chain. It holds no fact's value, held or not.

use axum::http::StatusCode;
use serde_json::{Value, json};

use super::{answer, query::time_parameter, sanitizer, time_text};
use crate::{
    intake::{
        Intake,
        call::{Call, Reply, require},
        failure::Answer,
        item::ItemKind,
        state::State,
        trail::{Happening, Step},
    },
    node::tokens::Role,
};

const PAGE_ENTRIES_DEFAULT: usize = 200;
const PAGE_ENTRIES_MAX: usize = 1_000;

pub(in crate::intake) fn audit_entry(state: &State, step: &Step) -> Value {
    let item = step.item.map(|position| &state.items[position]);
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

fn is_about_gardens(state: &State, step: &Step) -> bool {
    match step.happening {
        Happening::DecisionRefused(kind) => kind == ItemKind::Fact,
        _ => step.item.is_none_or(|position| state.items[position].kind() == ItemKind::Fact),
    }
}

pub(crate) fn list(intake: &Intake, call: &Call) -> Answer<Reply> {
    require(&call.holder, &[Role::Audit])?;
    let since = time_parameter(call, "since")?;
    let until = time_parameter(call, "until")?;
    let principal = call.parsed("principal", lazaret_format::fold_actor)?;
    let cursor = call.number("cursor", 0..=u64::MAX)?;
    let limit = call.number("limit", 1..=PAGE_ENTRIES_MAX)?.unwrap_or(PAGE_ENTRIES_DEFAULT);
    let state = State::current(intake)?;
    let start = state.trail.partition_point(|step| cursor.is_some_and(|cursor| step.index <= cursor));
    let mut steps = state.trail[start..].iter().filter(|step| {
        is_about_gardens(&state, step)
            && since.as_ref().is_none_or(|since| step.time >= *since.start())
            && until.as_ref().is_none_or(|until| step.time <= *until.end())
            && principal.as_ref().is_none_or(|principal| step.by == *principal)
            && call.text("event_type").is_none_or(|name| step.happening.name() == name)
    });
    let page: Vec<_> = steps.by_ref().take(limit).collect();
    let next = steps.next().and(page.last()).map(|last| last.index);
    let entries: Vec<_> = page.into_iter().map(|step| audit_entry(&state, step)).collect();
    answer(StatusCode::OK, json!({ "total": entries.len(), "entries": entries, "next_cursor": next }))
}
