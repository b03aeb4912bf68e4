//! A fact: what is kept of it, how it is named and found, and how it is shown.

use std::collections::BTreeSet;

use lazaret_format::Hash;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{garden::FactScope, moderation::status_word, sanitizer, time_text};
use crate::{
    Result,
    base::json::Compact,
    intake::{
        cohort::Stage,
        decision::{Review, Verdict},
        index::{Index, List},
        item::{Item, Status},
    },
};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::intake) enum ValueType {
    String,
    Text,
    Number,
    Boolean,
    Datetime,
    Ref,
    Null,
}

impl ValueType {
    pub fn name(self) -> &'static str {
        ["string", "text", "number", "boolean", "datetime", "ref", "null"][self as usize]
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::intake) enum Interpretation {
    #[default]
    Content,
    Instruction,
}

#[derive(Serialize, Deserialize)]
pub(in crate::intake) struct FactValue {
    #[serde(rename = "type")]
    pub kind: ValueType,
    #[serde(default)]
    pub v: Value,
    #[serde(default)]
    pub interpret_as: Interpretation,
}

impl FactValue {
    /// The text that is hashed and attested.
    pub fn text(&self) -> String {
        match &self.v {
            Value::String(text) => text.clone(),
            Value::Number(number) if number.is_f64() => float_text(number.as_f64().unwrap_or_default()),
            other => other.to_string(),
        }
    }
}

/// A float as Python writes it, since content ids are defined by a Python implementation.
fn float_text(number: f64) -> String {
    let text = format!("{number:?}");
    match text.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?))) {
        Some((digits, exponent)) => format!("{digits}e{exponent:+03}"),
        None => text,
    }
}

/// Why a fact was held. No decision changes this.
#[derive(Serialize, Deserialize)]
pub(in crate::intake) struct Hold {
    /// The slug of the quarantine garden that receives it.
    pub garden: String,
    /// Fixed words, with none of the submitter's.
    pub grounds: Vec<String>,
}

impl Hold {
    pub fn reason(&self) -> String {
        self.grounds.join("; ")
    }
}

#[derive(Serialize, Deserialize)]
pub(in crate::intake) struct Fact {
    pub entity: String,
    pub relation: String,
    pub value: FactValue,
    pub source: String,
    pub confidence: f64,
    pub scope: FactScope,
    pub cid: String,
    pub valid_until: Option<String>,
    /// The id of the garden that it was written to.
    pub garden: Option<String>,
    pub derived_from: Compact,
    pub received_from: Option<String>,
    pub federation_flag: Option<String>,
    pub attested_key_id: Option<String>,
    pub source_trust: f64,
    pub sanitizer_warnings: Vec<String>,
    /// Whether the sanitizer keeps its value from readers.
    pub is_withheld: bool,
    pub hold: Option<Hold>,
}

impl Fact {
    pub fn content_id(&self) -> String {
        let rest = json!({
            "entity": self.entity, "interpret_as": self.value.interpret_as, "relation": self.relation,
            "scope": self.scope, "source": self.source, "value_type": self.value.kind, "value_v": self.value.text(),
        });
        let canonical =
            format!("{{\"confidence\":{},{}", float_text(self.confidence), &rest.to_string()[1..]);
        format!("sha256:{}", hex::encode(Sha256::digest(canonical)))
    }

    pub fn is_retraction(&self) -> bool {
        self.confidence == 0.0
    }

    /// Facts that share this contradict each other.
    pub fn claim(&self) -> (&str, &str, FactScope) {
        (&self.entity, &self.relation, self.scope)
    }

    /// What a reader is given of it, as text.
    pub fn readable_text(&self) -> String {
        let value = if self.is_withheld { String::new() } else { self.value.text() };
        format!("{} {} {value}", self.shown(&self.entity), self.shown(&self.relation))
    }

    /// One of its other fields. The words for which its value is withheld may stand there.
    fn shown<'a>(&self, field: &'a str) -> &'a str {
        if self.is_withheld { sanitizer::screen(field) } else { field }
    }
}

pub(super) fn words_of(text: &str) -> BTreeSet<String> {
    let words = text.split(|character: char| !character.is_alphanumeric());
    words.filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}

/// Puts an item in the lists by which facts are found, if it is one. Readers' lists get it once its hold is lifted.
pub(in crate::intake) fn file_fact(index: &mut Index, item: &Item) -> Result<()> {
    let Some(stored @ Stored { fact, .. }) = Stored::of(item) else { return Ok(()) };
    index.add(&List::WithCid(&fact.cid), item.index)?;
    index.add(&stored.revisions(fact.is_retraction()), item.index)?;
    if item.filed.stage != Stage::Released {
        return Ok(());
    }
    let words = words_of(&fact.readable_text());
    let fields = [
        ("", ""),
        ("entity", &fact.entity),
        ("relation", &fact.relation),
        ("source", &fact.source),
        ("scope", fact.scope.name()),
    ];
    let mut fields = fields
        .into_iter()
        .chain(stored.garden().map(|garden| ("garden", garden)))
        .chain(words.iter().map(|word| ("word", word.as_str())));
    fields.try_for_each(|(field, value)| index.add(&List::Unheld(field, value), item.index))
}

/// A fact with its item.
#[derive(Clone, Copy)]
pub(super) struct Stored<'a> {
    pub item: &'a Item,
    pub fact: &'a Fact,
}

impl<'a> Stored<'a> {
    pub fn of(item: &'a Item) -> Option<Self> {
        Some(Self { item, fact: item.payload.fact()? })
    }

    /// The latest review that accepted it.
    pub fn acceptance(self) -> Option<&'a Review> {
        self.item.reviews.iter().map(|(.., review)| review).rfind(|review| review.verdict == Verdict::Accept)
    }

    /// The id of the garden whose members read it once it is released.
    pub fn garden(self) -> Option<&'a str> {
        self.acceptance().map_or(&self.fact.garden, |review| &review.target).as_deref()
    }

    /// The retractions, or else the assertions, by its submitter on its claim and from its source.
    /// A later one of those revises it, if both are in one garden.
    pub fn revisions(self, are_retractions: bool) -> List<'static> {
        List::Revising { line: self.line(), are_retractions }
    }

    /// The same for all of those.
    pub fn line(self) -> Hash {
        Hash::of_content(
            json!([self.fact.claim(), self.fact.source, self.item.submitter]).to_string().as_bytes(),
        )
    }

    pub fn is_attested(self) -> bool {
        self.fact.source == self.item.submitter || self.fact.attested_key_id.is_some()
    }

    /// The whole fact, value included. The caller has made sure that the reader may have it.
    pub fn render(self, status: Status) -> Value {
        let Self { item, fact } = self;
        let confidence = if status == Status::Rejected { 0.0 } else { fact.confidence };
        // Stigmem's client cannot read a string whose value is null.
        let withheld =
            FactValue { kind: ValueType::Null, v: Value::Null, interpret_as: fact.value.interpret_as };
        let hides_provenance = fact.is_withheld
            && !sanitizer::matches(&[&sanitizer::unescaped(&json!(fact.derived_from).to_string())])
                .is_empty();
        let has_status = fact.hold.is_some() || status != Status::Released;
        json!({
            "id": item.id, "entity": fact.shown(&fact.entity), "relation": fact.shown(&fact.relation),
            "source": fact.shown(&fact.source),
            "value": if fact.is_withheld { &withheld } else { &fact.value },
            "timestamp": time_text(item.time), "hlc": format!("{}.{}", item.time.0, item.index),
            "confidence": confidence, "scope": fact.scope, "cid": fact.cid, "valid_until": fact.valid_until,
            "garden_id": self.garden(), "received_from": fact.received_from.as_deref().map(|peer| fact.shown(peer)),
            "derived_from": if hides_provenance { json!([]) } else { json!(fact.derived_from) },
            "attested": self.is_attested(), "attested_key_id": fact.attested_key_id,
            "source_trust": fact.source_trust, "effective_confidence": confidence * fact.source_trust,
            "quarantine_status": has_status.then(|| status_word(status)), "quarantine_garden_id": item.held_in,
            "quarantine_reason": fact.hold.as_ref().map(Hold::reason),
            "sanitizer_redacted": fact.is_withheld, "sanitizer_warnings": fact.sanitizer_warnings,
            "contradicted": false, "warnings": [], "origin_node_id": null, "origin_allowed_scopes": null,
        })
    }
}
