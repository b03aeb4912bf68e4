//! Quarantine gardens and their facts, as Stigmem's clients know them.

pub(crate) mod admission;
pub(crate) mod attestation;
pub(crate) mod audit;
mod fact;
mod garden;
pub(crate) mod garden_routes;
pub(crate) mod held;
pub(crate) mod moderation;
pub(crate) mod query;
pub(crate) mod recall;
mod repeat;
mod sanitizer;

use axum::http::StatusCode;
use lazaret_format::{Timestamp, fold_actor};
use serde_json::{Value, json};

pub(super) use admission::assert_fact;
pub(super) use attestation::{AttestationKey, Keys};
pub(super) use audit::audit_entry;
pub(super) use fact::{Fact, file_fact};
pub(super) use garden::{GardenChange, Gardens, slug};
pub(super) use garden_routes::{create_garden, has_pending_facts};
pub(super) use moderation::{
    Destination, destination, fact_to_moderate, may_enter_garden, promotion_target, sight, status_word,
};

use super::{
    Intake, actors,
    call::{Call, Reply, require},
    failure::{Answer, Cause, Failure},
    item::RECALL,
};
use crate::{
    Result,
    node::tokens::{Holder, Role},
};

pub(crate) const WELL_KNOWN_PATH: &str = "/.well-known/stigmem";

/// The release of Stigmem whose protocol this is.
const PROTOCOL_VERSION: &str = "0.9.0a12";
/// The token roles that may create and run gardens.
const MANAGERS: [Role; 2] = [Role::Intake, Role::Moderate];

/// A failure as Stigmem words it.
pub(crate) fn word(Failure { status, message, cause }: Failure) -> Reply {
    let invalid =
        |place: &[&str]| json!([{ "type": "value_error", "loc": place, "msg": message, "input": null }]);
    let (status, detail) = match cause {
        Cause::Syntax | Cause::Field("body", "") => (StatusCode::UNPROCESSABLE_ENTITY, invalid(&["body"])),
        Cause::Field(part, field) => (status, invalid(&[part, field])),
        Cause::AlreadyDecided => (status, "fact_not_quarantine_pending".into()),
        Cause::HasPendingFacts => (status, "quarantine_has_pending_facts".into()),
        Cause::TimeTravel => (status, json!({ "code": "time_travel_plugin_not_loaded", "message": message })),
        Cause::Other | Cause::TokenRole => (status, message.as_str().into()),
    };
    let mut problem = json!({ "detail": detail });
    if matches!(cause, Cause::AlreadyDecided | Cause::HasPendingFacts) {
        problem["message"] = message.into();
    }
    let header = (status == StatusCode::UNAUTHORIZED).then(|| ("www-authenticate", "Bearer".into()));
    Reply { header, ..Reply::json(status, problem) }
}

fn answer(status: StatusCode, body: Value) -> Answer<Reply> {
    Ok(Reply::json(status, body))
}

/// Stigmem's `read` permission, for a caller who is not quarantined.
fn require_reader(intake: &Intake, holder: &Holder) -> Answer<()> {
    require(holder, &[Role::Decide, Role::Audit, Role::Intake, Role::Moderate])?;
    actors::authorize_caller(intake, holder, RECALL)
}

/// Today's facts must not pass for those of the past. Stigmem's node answers so without its plugin.
fn refuse_as_of(call: &Call, is_in_body: bool) -> Answer<()> {
    if is_in_body || call.text("as_of").is_some() {
        let message = "this node answers only about the present; leave out as_of";
        return Err(Failure::new(StatusCode::NOT_IMPLEMENTED, message).because(Cause::TimeTravel));
    }
    Ok(())
}

/// The normal form of an entity or a source.
fn normal_uri(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join("-").to_lowercase()
}

/// The form in which a source, a member and a token's name are compared.
pub(super) fn identity(name: &str) -> Result<String> {
    Ok(fold_actor(&normal_uri(name))?)
}

fn time_text(time: Timestamp) -> String {
    time.to_string().replace('Z', "+00:00")
}

/// How this node names itself in URIs. Every node of one ledger has the same name.
fn authority(intake: &Intake) -> Result<String> {
    Ok(format!("{:.16}", intake.ledger().view()?.ledger()))
}

/// What a client that reached this node at `url` reads first.
pub(crate) fn well_known(intake: &Intake, url: &str) -> Result<Value> {
    Ok(json!({
        "version": PROTOCOL_VERSION,
        "node_id": format!("stigmem://{}", authority(intake)?),
        "node_url": url,
        "auth": "required",
        "federation": "disabled",
        "ledger": intake.ledger().view()?.ledger(),
    }))
}
