//! Taking a fact in, and the grounds on which it is held.

use axum::http::StatusCode;
use lazaret_format::internal::is_invisible;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    answer,
    attestation::Attestation,
    fact::{Fact, FactValue, Hold, Interpretation, Stored, ValueType},
    garden::FactScope,
    identity, normal_uri,
    repeat::repeat_of,
    sanitizer,
};
use crate::{
    base::json::Compact,
    env::dates,
    intake::{
        Intake,
        call::{Call, Reply, check_length, free_text, require},
        failure::{Answer, Failure},
        item::{ItemKind, Payload, Status},
        record,
        settings::{GardenSettings, SanitizerMode},
        state::State,
    },
    node::tokens::{Holder, Role},
};

const NAME_CHARACTERS_MAX: usize = 2_048;
const VALUE_BYTES_MAX: usize = 262_144;

#[derive(Deserialize)]
pub(in crate::intake) struct Assertion {
    entity: String,
    relation: String,
    value: FactValue,
    source: String,
    confidence: Option<f64>,
    scope: Option<FactScope>,
    valid_until: Option<String>,
    garden_id: Option<String>,
    attestation: Option<Attestation>,
    write_mode: Option<String>,
    #[serde(default)]
    derived_from: Vec<Map<String, Value>>,
    /// The peer that a federation bridge had it from.
    received_from: Option<String>,
    /// What that bridge found wrong with it.
    federation_flag: Option<String>,
}

pub(crate) fn assert(intake: &Intake, call: &Call) -> Answer<Reply> {
    answer(StatusCode::CREATED, assert_fact(intake, &call.holder, call.body()?)?)
}

/// Records a fact, held if there are grounds, and gives it back to its submitter.
pub(in crate::intake) fn assert_fact(
    intake: &Intake,
    holder: &Holder,
    mut assertion: Assertion,
) -> Answer<Value> {
    require(holder, &[Role::Intake])?;
    // A federated instruction is always held, so a bridge needs no more than `intake`.
    if assertion.value.interpret_as == Interpretation::Instruction && assertion.received_from.is_none() {
        require(holder, &[Role::Moderate])?;
    }
    let garden = assertion.garden_id.take();
    let attestation = assertion.attestation.take();
    let spelt = (assertion.entity.clone(), assertion.source.clone());
    let mut fact = assertion.into_fact(intake, holder)?;
    let settings = &intake.garden_settings;
    let _turn = intake.turn_for(&fact.cid);

    let state = State::current(intake)?;
    let garden = garden.map(|name| state.gardens.find(&name)).transpose()?;
    garden.map(|garden| garden.check_write(&[&holder.name], fact.scope)).transpose()?;
    fact.garden = garden.map(|garden| garden.id.clone());
    let is_attested = attestation.as_ref().map(|attestation| state.keys.attests(attestation, &fact, &spelt));
    fact.attested_key_id =
        attestation.filter(|_| is_attested == Some(true)).map(|attestation| attestation.key_id);
    if let Some(repeat) = repeat_of(intake, &state, &fact, &holder.name)? {
        return Ok(repeat);
    }
    let mut grounds = grounds(settings, &fact, holder, is_attested);
    let mut receiver = &settings.hold_in;
    if let Some(garden) = garden.filter(|garden| garden.charter.quarantine) {
        // A suspect fact goes to the operator's moderators, not to those whom its submitter chose.
        if grounds.is_empty() || state.gardens.quarantine_named(receiver).is_none() {
            receiver = &garden.charter.slug;
        }
        grounds.push("written_to_quarantine_garden".into());
    }
    if !grounds.is_empty() {
        if state.gardens.quarantine_named(receiver).is_none() {
            tracing::warn!(
                "a held fact waits for the quarantine garden {receiver}; create it with a moderator's token"
            );
        }
        fact.hold = Some(Hold { garden: receiver.clone(), grounds });
    }

    let id = intake.new_id();
    record::submit(intake, holder, &id, Payload::Fact(fact.into()))?;
    let state = State::current(intake)?;
    let item = state.item(ItemKind::Fact, &id)?;
    let Some(stored) = item.as_ref().and_then(Stored::of) else {
        return Ok(Value::Null);
    };
    // It is recorded, so doubt is no failure.
    Ok(stored
        .render(stored.item.standing(intake, state.size).map_or(Status::Pending, |standing| standing.status)))
}

fn grounds(
    settings: &GardenSettings,
    fact: &Fact,
    submitter: &Holder,
    is_attested: Option<bool>,
) -> Vec<String> {
    let is_federated_instruction =
        fact.received_from.is_some() && fact.value.interpret_as == Interpretation::Instruction;
    let grounds = [
        (fact.source_trust < settings.trust_threshold, "trust_below_threshold"),
        (is_attested.is_none() && settings.require_attestation, "attestation_missing"),
        (is_attested == Some(false), "attestation_invalid"),
        (fact.federation_flag.is_some(), "federation_flag"),
        (is_federated_instruction, "instruction_federation_inbound"),
        (
            settings.holds_all_from(&fact.source)
                || submitter.names().any(|name| settings.holds_all_from(name)),
            "operator_policy",
        ),
    ];
    let matched = fact.sanitizer_warnings.iter().filter(|_| settings.sanitizer == SanitizerMode::Quarantine);
    let grounds = grounds.into_iter().filter(|(applies, _)| *applies).map(|(_, ground)| ground.into());
    grounds.chain(matched.map(|pattern| format!("sanitizer: {pattern}"))).collect()
}

fn name(field: &'static str, text: &str, normalise: fn(&str) -> String) -> Answer<String> {
    check_length(field, text, NAME_CHARACTERS_MAX)?;
    let name = normalise(text);
    if text.is_empty() {
        Err(Failure::invalid(field, "give at least one character"))
    } else if name.trim().is_empty() {
        Err(Failure::malformed(format!("{field} is blank; give a name")))
    } else if name.contains(is_invisible) {
        Err(Failure::invalid(field, "it holds a control or invisible character; remove that"))
    } else {
        Ok(name)
    }
}

fn check_value(value: &mut FactValue) -> Answer<()> {
    let fits = match value.kind {
        ValueType::Number => value.v.is_number(),
        ValueType::Boolean => value.v.is_boolean(),
        ValueType::Null => {
            value.v = Value::Null;
            true
        }
        _ => value.v.is_string(),
    };
    if fits {
        Ok(())
    } else {
        Err(Failure::invalid("value", format!("v does not fit the type {}", value.kind.name())))
    }
}

fn check_size(field: &str, text: &str) -> Answer<()> {
    if text.len() > VALUE_BYTES_MAX {
        let problem =
            format!("{field} is larger than {VALUE_BYTES_MAX} bytes; keep it elsewhere and assert a ref");
        return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, problem));
    }
    Ok(())
}

/// A source is only a claim, so a submitter below the threshold cannot borrow a better one's score.
fn trust(settings: &GardenSettings, source: &str, submitter: &Holder) -> f64 {
    let claimed = settings.trust_in(source);
    let own = submitter.names().map(|name| settings.trust_in(name)).fold(f64::INFINITY, f64::min);
    if own < settings.trust_threshold { claimed.min(own) } else { claimed }
}

impl Assertion {
    /// Checks and normalises all that does not depend on the state.
    fn into_fact(mut self, intake: &Intake, holder: &Holder) -> Answer<Fact> {
        let settings = &intake.garden_settings;
        let entity = name("entity", &self.entity, normal_uri)?;
        let relation = name("relation", &self.relation, str::to_string)?;
        let source = name("source", &self.source, normal_uri)?;
        identity(&source).map_err(|error| Failure::invalid("source", error))?;
        check_value(&mut self.value)?;
        let text = self.value.text();
        let provenance = json!(self.derived_from).to_string();
        check_size("the value", &text)?;
        check_size("derived_from", &provenance)?;
        let confidence = self.confidence.unwrap_or(1.0);
        if !(0.0..=1.0).contains(&confidence) {
            return Err(Failure::invalid("confidence", "give a number from 0 to 1"));
        }
        if !matches!(self.write_mode.as_deref(), None | Some("assert" | "summarize_with_provenance")) {
            return Err(Failure::invalid("write_mode", "give assert or summarize_with_provenance"));
        }
        if let Some(expiry) = &self.valid_until {
            check_length("valid_until", expiry, NAME_CHARACTERS_MAX)?;
            dates::parse_span(expiry).map_err(|error| Failure::invalid("valid_until", error))?;
        }
        let received_from =
            self.received_from.map(|peer| name("received_from", &peer, normal_uri)).transpose()?;
        let sanitizer_warnings = match settings.sanitizer {
            SanitizerMode::Off => Vec::new(),
            _ => sanitizer::matches(&[
                &text,
                &entity,
                &relation,
                &source,
                &sanitizer::unescaped(&provenance),
                received_from.as_deref().unwrap_or(""),
            ]),
        };
        let mut fact = Fact {
            source_trust: trust(settings, &source, holder),
            entity,
            relation,
            value: self.value,
            source,
            confidence: confidence.abs(),
            scope: self.scope.unwrap_or(FactScope::Local),
            cid: String::new(),
            valid_until: self.valid_until,
            garden: None,
            derived_from: Compact::of(&json!(self.derived_from)),
            received_from,
            federation_flag: free_text(
                intake,
                "federation_flag",
                self.federation_flag.as_deref(),
                NAME_CHARACTERS_MAX,
            )?,
            attested_key_id: None,
            is_withheld: settings.sanitizer == SanitizerMode::Block && !sanitizer_warnings.is_empty(),
            sanitizer_warnings,
            hold: None,
        };
        fact.cid = fact.content_id();
        Ok(fact)
    }
}
