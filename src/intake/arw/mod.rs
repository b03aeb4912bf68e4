//! The memory queue and world diffs, as ARW's clients know them.

mod entries;
mod listing;
pub(crate) mod routes;

use lazaret_format::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(crate) use entries::source_slug;
pub(super) use entries::{MemoryEntry, WorldDiff, queue_memory, queue_world_diff};
pub(crate) use listing::{BEFORE_HEADER, PAGE_ENTRIES_MAX, Page, Selection};

pub(crate) use super::failure::kind_of;

use super::{
    Intake, actors,
    cohort::Stage,
    decision::{Decision, Review, Verdict},
    failure::{Answer, Failure},
    item::{self, INSPECT, Item, ItemKind, Payload, Status},
    queue::Sight,
    state::State,
    trail::{Happening, Step},
};
use crate::{
    Result,
    node::tokens::{Holder, Role},
};

pub(crate) const MEMORY_PATH: &str = "/admin/memory/quarantine";
pub(crate) const ADMIT_PATH: &str = "/admin/memory/quarantine/admit";

const VERDICTS: [Verdict; 3] = [Verdict::Accept, Verdict::Reject, Verdict::Postpone];

/// A decision on a memory entry or a world diff.
#[derive(Serialize, Deserialize)]
pub(crate) struct DecisionBody {
    pub id: String,
    pub decision: Option<String>,
    pub note: Option<String>,
    pub reviewed_by: Option<String>,
}

impl Intake {
    /// The selected part of the memory queue, as `holder` may see it.
    pub fn memory_entries(&self, holder: &Holder, selection: &Selection) -> Result<Page> {
        Ok(listing::list(self, holder, ItemKind::Memory, selection)?)
    }

    /// Decides on a memory entry, and gives the route's answer.
    pub fn admit_memory(&self, holder: &Holder, body: &DecisionBody) -> Result<Value> {
        Ok(admit(self, holder, body)?)
    }
}

fn decision_word(kind: ItemKind, verdict: Verdict) -> &'static str {
    let words = if kind == ItemKind::Memory {
        ["admit", "reject", "extract_again"]
    } else {
        ["apply", "reject", "defer"]
    };
    words[verdict as usize]
}

/// Its state once the ledger had `size` entries.
pub(super) fn state_word(item: &Item, status: Status, size: u64) -> &'static str {
    stage_word(item.kind(), Stage::of(item, status, size))
}

fn stage_word(kind: ItemKind, stage: Stage) -> &'static str {
    match (stage, kind) {
        (Stage::Rejected, _) => "rejected",
        (Stage::Released, ItemKind::Memory) => "admitted",
        (Stage::Released, _) => "applied",
        (Stage::Postponed, ItemKind::Memory) => "needs_extractor",
        (Stage::Waiting | Stage::Postponed, _) => "queued",
    }
}

pub(super) fn sight(holder: &Holder, submitter: &str) -> Sight {
    if holder.has(Role::Moderate) || (holder.has(Role::Intake) && submitter == holder.name) {
        Sight::Whole
    } else if holder.has(Role::Audit) {
        Sight::Outline
    } else {
        Sight::Nothing
    }
}

fn decision<'a>(kind: ItemKind, word: &str, body: &'a DecisionBody) -> Answer<Decision<'a>> {
    let words = VERDICTS.map(|verdict| decision_word(kind, verdict));
    let known = words.iter().position(|known| word.trim().eq_ignore_ascii_case(known));
    let known =
        known.ok_or_else(|| Failure::invalid("decision", format!("give one of {}", words.join(", "))))?;
    let decision = Decision::new(kind, &body.id, VERDICTS[known], body.note.as_deref());
    Ok(Decision { claimed: body.reviewed_by.as_deref(), ..decision })
}

/// The entry is kept. `removed` is 1 all the same, since ARW's client reads 0 as "no such entry".
fn admit(intake: &Intake, holder: &Holder, body: &DecisionBody) -> Answer<Value> {
    let word = body.decision.as_deref().filter(|word| !word.trim().is_empty()).unwrap_or("admit");
    let decided = match decision(ItemKind::Memory, word, body)?.make(intake, holder) {
        Err(failure) if failure.status == axum::http::StatusCode::NOT_FOUND => {
            return Ok(json!({ "removed": 0 }));
        }
        decided => decided?,
    };
    let state = State::current(intake)?;
    let entry = state.item(ItemKind::Memory, &body.id)?;
    let entry = entry.map(|item| render(intake, &item, Sight::Whole, decided.status, decided.index + 1));
    let mut answer = json!({ "removed": 1, "entry": entry });
    if !decided.missing.is_empty() {
        answer["missing"] = decided.missing.into();
    }
    Ok(answer)
}

/// An item in its schema's shape, as it was once the ledger had `size` entries.
fn render(intake: &Intake, item: &Item, sight: Sight, status: Status, size: u64) -> Value {
    let (mut shown, time_field) = match &*item.payload {
        Payload::Memory(entry) => (json!(entry), "time"),
        Payload::WorldDiff(diff) => (json!(diff), "issued_at"),
        Payload::Fact(_) => return Value::Null,
    };
    // A rule may have been added since it was queued.
    for field in ["content_preview", "summary"] {
        if let Some(Value::String(text)) = shown.get_mut(field) {
            *text = item::preview(intake, text);
        }
    }
    if let Some(Value::String(source)) = shown.get_mut("source") {
        *source = source_slug(source);
    }
    if let (Sight::Nothing | Sight::Outline, Some(fields)) = (sight, shown.as_object_mut()) {
        fields.retain(|name, _| !["content_preview", "summary", "changes"].contains(&name.as_str()));
    }
    shown["id"] = item.id.as_str().into();
    shown[time_field] = json!(item.time);
    shown["state"] = state_word(item, status, size).into();
    if item.kind() == ItemKind::WorldDiff {
        shown["conflicts"] = json!([]);
    }
    if let Some((time, review)) = item.review_before(size) {
        shown["review"] = render_review(item.kind(), time, review);
    }
    shown
}

/// The schema has one field for who decided, so the authenticated name leads it.
fn render_review(kind: ItemKind, time: Timestamp, review: &Review) -> Value {
    let by = match review.claimed.as_ref().filter(|claimed| **claimed != review.by) {
        Some(claimed) => format!("{} (as {claimed})", review.by),
        None => review.by.clone(),
    };
    let mut shown = json!({ "time": time, "decision": decision_word(kind, review.verdict), "by": by });
    if let Some(note) = &review.note {
        shown["note"] = note.as_str().into();
    }
    shown
}

/// The kind and payload of a step's event.
pub(super) fn event(intake: &Intake, reader: &Holder, item: &Item, step: &Step) -> Result<(String, Value)> {
    let is_memory = item.kind() == ItemKind::Memory;
    let prefix = if is_memory { "memory" } else { "world.diff" };
    if let Happening::DecisionRefused(_) = step.happening {
        let payload = json!({ "id": item.id, "by": step.by, "reason": step.detail["reason"] });
        return Ok((format!("{prefix}.decision_refused"), payload));
    }
    let status = intake.ledger().read(|view| item.status_after(view, step.index, step.time))?;
    let word = match (&step.happening, status) {
        (Happening::Held, _) if is_memory => "quarantined",
        (Happening::Accepted | Happening::Released, Status::Pending) => "accepted",
        _ => state_word(item, status, step.index + 1),
    };
    // The stream feeds logs and dashboards, so held text goes only to a reader of the content store.
    let is_clear = || status == Status::Released && item.refused_by(intake).is_ok_and(|by| by.is_empty());
    let is_whole = (reader.has(Role::Content)
        || (sight(reader, &item.submitter) == Sight::Whole && is_clear()))
        && actors::is_quarantined(intake, &reader.name, INSPECT).is_ok_and(|is_quarantined| !is_quarantined);
    let mut payload =
        render(intake, item, if is_whole { Sight::Whole } else { Sight::Outline }, status, step.index + 1);
    if !is_memory {
        payload["corr_id"] = step.id.as_str().into();
    }
    Ok((format!("{prefix}.{word}"), payload))
}
