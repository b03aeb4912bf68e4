//! Quarantine gardens and their facts, as Stigmem's clients know them.

mod admission;
mod attestation;
mod audit;
mod fact;
mod garden;
mod garden_routes;
mod held;
mod moderation;
mod query;
mod recall;
mod repeat;
mod retraction;
mod sanitizer;

use std::sync::Arc;

use axum::{
    Json, Router,
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
    routing::{delete, get, patch, post},
};
use lazaret_format::{Timestamp, fold_actor};
use serde_json::{Value, json};

pub(super) use admission::assert_fact;
pub(super) use attestation::{AttestationKey, Keys};
pub(super) use audit::audit_entry;
pub(super) use fact::{Fact, FactIndex};
pub(super) use garden::{GardenChange, Gardens, slug};
pub(super) use garden_routes::{create_garden, has_pending_facts};
pub(super) use moderation::{fact_to_moderate, may_enter_garden, promotion_target, sight, status_word};

use super::{
    actors,
    call::{Call, Dialect, require, serve},
    failure::{Answer, Cause, Failure},
    item::RECALL,
};
use crate::{
    Result,
    http::{
        App, State,
        auth::{self, Denial},
    },
    tokens::{Holder, Role},
};

pub(crate) const WELL_KNOWN_PATH: &str = "/.well-known/stigmem";

/// The release of Stigmem whose protocol this is.
const PROTOCOL_VERSION: &str = "0.9.0a12";
/// The token roles that may create and run gardens.
const MANAGERS: [Role; 2] = [Role::Intake, Role::Moderate];

pub(super) fn routes() -> Router<Arc<App>> {
    use garden_routes as gardens;
    let on = serve::<Stigmem>;
    Router::new()
        .route(WELL_KNOWN_PATH, get(well_known))
        .route("/v1/gardens", get(on(gardens::list)).post(on(gardens::create)))
        .route("/v1/gardens/{garden}", get(on(gardens::show)).delete(on(gardens::delete)))
        .route("/v1/gardens/{garden}/members", get(on(gardens::members)).post(on(gardens::add_member)))
        .route(
            "/v1/gardens/{garden}/members/{*entity}",
            patch(on(gardens::change_member)).delete(on(gardens::remove_member)),
        )
        .route("/v1/gardens/{garden}/promote", post(on(moderation::promote_in_garden)))
        .route("/v1/gardens/{garden}/reject", post(on(moderation::reject_in_garden)))
        .route("/v1/quarantine", get(on(held::list)))
        .route("/v1/quarantine/{id}", get(on(held::show)))
        .route("/v1/quarantine/{id}/admit", post(on(moderation::admit)))
        .route("/v1/quarantine/{id}/reject", post(on(moderation::reject)))
        .route("/v1/facts", get(on(query::list)).post(on(admission::assert)))
        .route("/v1/facts/{id}", get(on(query::show)))
        .route("/v1/recall", post(on(recall::recall)))
        .route("/v1/auth/agent-keys", get(on(attestation::list)).post(on(attestation::register)))
        .route("/v1/auth/agent-keys/{id}", delete(on(attestation::revoke)))
        .route("/v1/admin/audit", get(on(audit::list)))
}

struct Stigmem;

impl Dialect for Stigmem {
    fn identify(app: &App, parts: &Parts) -> Result<Arc<Holder>, Denial> {
        auth::identify(app, parts, auth::bearer(&parts.headers))
    }

    fn word(Failure { status, message, cause }: Failure) -> Response {
        let invalid =
            |place: &[&str]| json!([{ "type": "value_error", "loc": place, "msg": message, "input": null }]);
        let (status, detail) = match cause {
            Cause::Syntax | Cause::Field("body", "") => {
                (StatusCode::UNPROCESSABLE_ENTITY, invalid(&["body"]))
            }
            Cause::Field(part, field) => (status, invalid(&[part, field])),
            Cause::AlreadyDecided => (status, "fact_not_quarantine_pending".into()),
            Cause::HasPendingFacts => (status, "quarantine_has_pending_facts".into()),
            Cause::TimeTravel => {
                (status, json!({ "code": "time_travel_plugin_not_loaded", "message": message }))
            }
            Cause::Other | Cause::TokenRole => (status, message.as_str().into()),
        };
        let mut problem = json!({ "detail": detail });
        if matches!(cause, Cause::AlreadyDecided | Cause::HasPendingFacts) {
            problem["message"] = message.into();
        }
        let mut response = (status, Json(problem)).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

fn answer(status: StatusCode, body: Value) -> Answer<Response> {
    Ok((status, Json(body)).into_response())
}

/// Stigmem's `read` permission, for a caller who is not quarantined.
fn require_reader(app: &App, holder: &Holder) -> Answer<()> {
    require(holder, &[Role::Decide, Role::Audit, Role::Intake, Role::Moderate])?;
    actors::authorize_caller(app, holder, RECALL)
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
fn authority(app: &App) -> Result<String> {
    Ok(format!("{:.16}", app.ledger().view()?.ledger()))
}

async fn well_known(app: State, headers: HeaderMap) -> Result<Json<Value>> {
    Ok(Json(json!({
        "version": PROTOCOL_VERSION,
        "node_id": format!("stigmem://{}", authority(&app)?),
        "node_url": app.base_url(&headers)?,
        "auth": "required",
        "federation": "disabled",
        "ledger": app.ledger().view()?.ledger(),
    })))
}
