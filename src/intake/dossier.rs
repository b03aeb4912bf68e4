//! All that a moderator is shown of one held item.

use lazaret_format::{History, Need, Outcome, QuarantineId, Subject, Timestamp, missing};
use serde_json::{Value, json};

use super::{
    Intake, arw,
    decision::Verdict,
    item::{self, Item, ItemKind, PREVIEW_CHARACTERS_MAX, Payload, Standing, Status},
    queue::Sight,
    state::State,
    stigmem::{self, Destination},
};
use crate::{
    Result,
    base::text::joined,
    ledger::redaction::Redactor,
    node::tokens::{Holder, Role},
};

/// These stored fields have a place of their own.
const SHOWN_ELSEWHERE: [&str; 9] = [
    "content_preview",
    "risk_markers",
    "summary",
    "changes",
    "entity",
    "relation",
    "value",
    "hold",
    "garden",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Length {
    Preview,
    Whole,
}

pub(crate) struct Dossier {
    pub kind: ItemKind,
    pub id: String,
    pub subject: Subject,
    pub quarantine: QuarantineId,
    pub submitter: String,
    pub time: Timestamp,
    /// Redacted, and absent if the holder may not read it.
    pub text: Option<String>,
    /// Whether more is stored than `text` has.
    pub is_abridged: bool,
    /// Whether more may have been sent than is stored.
    pub may_lack_its_end: bool,
    /// Every other field that is stored, redacted.
    pub fields: Vec<(String, String)>,
    /// A fact's grounds, or a memory entry's risk markers.
    pub markers: Vec<String>,
    pub destination: Option<Destination>,
    pub status: Status,
    /// The status in its protocol's word.
    pub state: &'static str,
    pub can_decide: bool,
    pub is_own: bool,
    /// Whether the holder's acceptance is all that it lacks.
    pub would_release: bool,
    /// Oldest first.
    pub decisions: Vec<PastDecision>,
    /// When its hold was lifted, if no moderator's decision did that.
    pub lifted_otherwise: Option<Timestamp>,
    pub lacks: Lacks,
}

pub(crate) struct PastDecision {
    pub verdict: Verdict,
    pub by: String,
    /// What their provider calls them, or the name that they gave.
    pub label: Option<String>,
    pub time: Timestamp,
    pub note: Option<String>,
    pub once: Option<String>,
}

/// What stands between an item and its release.
#[derive(Default)]
pub(crate) struct Lacks {
    /// How many moderators have accepted it, and how many must.
    pub acceptances: Option<(u32, u32)>,
    /// Everything that its own hold needs, in words.
    pub needs: Vec<String>,
    /// The quarantines that hold it besides, and whether each is of this ledger.
    pub others: Vec<(QuarantineId, bool)>,
}

pub(super) fn text_of(item: &Item) -> String {
    match &*item.payload {
        Payload::Fact(fact) => format!("{} {} {}", fact.entity, fact.relation, fact.value.text()),
        Payload::Memory(entry) => entry.content_preview.clone(),
        Payload::WorldDiff(diff) => format!("{}\n{}", diff.summary, diff.changes.text()),
    }
}

/// Each string of its JSON is redacted by itself first, since an escape such as `\n` would hide where a secret starts.
pub(super) fn redacted_text(item: &Item, redactor: &Redactor) -> String {
    let masked = |mut value: Value| {
        redactor.redact_json(&mut value);
        value.to_string()
    };
    redactor.redact(&match &*item.payload {
        Payload::WorldDiff(diff) => format!("{}\n{}", diff.summary, masked(json!(diff.changes))),
        Payload::Fact(fact) if fact.value.v.is_array() || fact.value.v.is_object() => {
            format!("{} {} {}", fact.entity, fact.relation, masked(fact.value.v.clone()))
        }
        _ => text_of(item),
    })
}

pub(super) fn markers_of(item: &Item) -> &[String] {
    match &*item.payload {
        Payload::Fact(fact) => fact.hold.as_ref().map_or(&[], |hold| &hold.grounds),
        Payload::Memory(entry) => &entry.risk_markers,
        Payload::WorldDiff(_) => &[],
    }
}

impl Dossier {
    pub(super) fn of(
        intake: &Intake,
        holder: &Holder,
        item: &Item,
        (sight, length): (Sight, Length),
        size: u64,
    ) -> Result<Self> {
        let redact = |text: &str| intake.node.redactor().redact(text);
        let standing = item.standing(intake, size)?;
        let is_whole = sight == Sight::Whole;
        let whole = is_whole.then(|| redacted_text(item, intake.node.redactor()));
        let is_long =
            |characters: usize| whole.as_ref().is_some_and(|text| text.chars().nth(characters).is_some());
        let is_abridged = length == Length::Preview && is_long(PREVIEW_CHARACTERS_MAX);
        let decision = |(_, time, review): &(u64, Timestamp, super::decision::Review)| PastDecision {
            verdict: review.verdict,
            by: review.by.clone(),
            label: review.label.clone().or(review.claimed.clone()),
            time: *time,
            note: review.note.as_deref().filter(|_| is_whole).map(redact),
            once: review.once.clone().filter(|_| review.by == holder.name),
        };
        let is_reviewed = |index: u64| item.reviews.iter().any(|(review, ..)| *review == index + 1);
        let lift = standing
            .ended
            .as_ref()
            .filter(|end| standing.status != Status::Rejected && !is_reviewed(end.index()));
        let destination = match item.payload.fact().filter(|_| is_whole) {
            Some(_) => stigmem::destination(&*State::current(intake)?, holder, item, standing.status),
            None => None,
        };
        let (is_own, lacks) = (item.is_from(intake, holder), Lacks::of(intake, item, &standing)?);
        Ok(Self {
            kind: item.kind(),
            id: item.id.clone(),
            subject: item.subject.clone(),
            quarantine: item.hold.ok_or_else(|| crate::Error::input("that item was never held"))?,
            submitter: item.submitter.clone(),
            time: item.time,
            may_lack_its_end: item.kind() == ItemKind::Memory && is_long(PREVIEW_CHARACTERS_MAX - 1),
            text: whole.map(|text| if is_abridged { item::preview(intake, &text) } else { text }),
            is_abridged,
            fields: if is_whole && length == Length::Whole {
                fields_of(item, intake.node.redactor())
            } else {
                Vec::new()
            },
            markers: markers_of(item).iter().map(|marker| redact(marker)).collect(),
            destination,
            status: standing.status,
            state: match item.kind() {
                ItemKind::Fact => stigmem::status_word(standing.status),
                _ => arw::state_word(item, standing.status, size),
            },
            can_decide: is_whole
                && holder.has(Role::Moderate)
                && (item.awaits_garden || !standing.open.is_empty())
                && !is_own,
            is_own,
            would_release: lacks.others.is_empty()
                && lacks.needs.len() == 1
                && lacks.acceptances.map_or(item.awaits_garden, |(have, need)| {
                    have + 1 >= need && item.acceptances_by(intake, holder).next().is_none()
                }),
            decisions: item.reviews.iter().map(decision).collect(),
            lifted_otherwise: lift.map(|end| end.time()),
            lacks,
        })
    }
}

/// Read from what is stored, so that a field added later is shown too.
fn fields_of(item: &Item, redactor: &Redactor) -> Vec<(String, String)> {
    let mut stored = match &*item.payload {
        Payload::Fact(fact) => json!(fact),
        Payload::Memory(entry) => json!(entry),
        Payload::WorldDiff(diff) => json!(diff),
    };
    if let Some(fact) = item.payload.fact() {
        (stored["value_type"], stored["interpret_as"]) =
            (json!(fact.value.kind), json!(fact.value.interpret_as));
    }
    if let Some(actor) = &item.submitters_actor {
        stored["submitted_for"] = actor.as_str().into();
    }
    redactor.redact_json(&mut stored);
    let field = |(name, value): (&String, &Value)| {
        let text = match value {
            _ if SHOWN_ELSEWHERE.contains(&name.as_str()) => return None,
            Value::Null | Value::Bool(false) => return None,
            Value::Array(values) if values.is_empty() => return None,
            Value::Array(values) if values.iter().all(Value::is_string) => {
                joined(values.iter().filter_map(Value::as_str))
            }
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        let label = match name.as_str() {
            "cid" => "content id".into(),
            "corr_id" => "correlation id".into(),
            name => name.replace('_', " "),
        };
        (!text.is_empty()).then(|| (label, redactor.redact(&text)))
    };
    stored.as_object().into_iter().flatten().filter_map(field).collect()
}

impl Lacks {
    fn of(intake: &Intake, item: &Item, standing: &Standing) -> Result<Self> {
        let mut lacks = Self::default();
        if standing.status != Status::Pending {
            return Ok(lacks);
        }
        let view = intake.ledger().view()?;
        for hold in &standing.open {
            for part in missing(&*view, hold, &Outcome::Lift, intake.ledger().clock().now())? {
                if let Need::Review { have, need } = part.need {
                    lacks.acceptances = Some((have, need));
                }
                lacks.needs.push(part.to_string());
            }
        }
        lacks.needs.extend(
            item.awaits_garden.then(|| "another garden, since it may no longer enter its own".into()),
        );
        match item.refused_by(intake) {
            Ok(refusing) => {
                for id in refusing.into_iter().filter(|id| standing.open.iter().all(|hold| hold.id() != *id))
                {
                    match Some(id) == item.hold {
                        true => lacks.needs.push("the witnesses' cosignatures on the lift".into()),
                        false => lacks.others.push((id, view.quarantine(id)?.is_some())),
                    }
                }
            }
            Err(doubt) => lacks.needs.push(format!("a decision by the authorizer ({doubt})")),
        }
        if lacks.needs.is_empty() && lacks.others.is_empty() {
            lacks.needs.push("the lift, which the server attempts now that nothing else holds it".into());
        }
        Ok(lacks)
    }
}
