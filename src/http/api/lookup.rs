//! Reading about subjects, quarantines, refusals and the policy.

use axum::{Json, http::header, response::IntoResponse};
use lazaret_format::{History, Subject, export::head_json};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use super::page_length;
use crate::{
    Error, Result, View,
    base::text::to_base64,
    http::State,
    inspect::{
        CaseView, EventView, QuarantineDetail, QuarantineFilter, QuarantinePage, RefusalFilter, RefusalPage,
        Resolution, find_quarantine, lineage_events,
    },
    ledger::{log::Log, policy_file::WholePolicy},
    names::doubt::Doubt,
    node::catalogue::CATALOGUE_LAG_MAX,
    protocol::bodies::{BundleOrder, SUFFICIENT_HEADER, bundle_file, check_batch},
    web::{
        auth::{AUDIT, AUDIT_OR_DECIDE, Caller},
        extract::{JsonBody, Query, Segment},
    },
};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct About {
    /// A subject's name.
    #[param(example = "pkg:npm/left-pad@1.3.0")]
    pub subject: String,
}

/// A head, and the proof of an answer under it.
#[derive(Serialize, ToSchema)]
struct Proof {
    #[schema(value_type = Object)]
    head: Value,
    /// A bundle in base64, which `lazaret verify` checks.
    bundle: String,
}

impl Proof {
    fn of(view: &View, subject: &Subject) -> Result<Self> {
        Ok(Self {
            head: head_json(view.head()),
            bundle: to_base64(view.bundle(vec![subject.clone()])?.to_file()),
        })
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct ProvenLineage {
    subject: String,
    events: Vec<EventView>,
    /// What the lineage leaves out, such as a whole package's single versions.
    #[serde(skip_serializing_if = "Option::is_none")]
    unchecked: Option<&'static str>,
    #[serde(flatten)]
    proof: Proof,
}

/// Every entry about a subject, its package and its classes, with proof that none is left out.
#[utoipa::path(get, path = "/api/v1/lineage", security(("token" = ["audit"]), ("token" = ["decide"])), params(About),
    responses((status = 200, description = "The lineage.", body = ProvenLineage)))]
pub(super) async fn lineage(
    server: State,
    _: Caller<AUDIT_OR_DECIDE>,
    Query(about): Query<About>,
) -> Result<Json<ProvenLineage>> {
    let subject: Subject = about.subject.parse()?;
    server
        .node
        .read_attested(move |view| {
            Ok(Json(ProvenLineage {
                subject: subject.to_string(),
                events: lineage_events(view, std::slice::from_ref(&subject))?,
                unchecked: Doubt::about(&subject).map(Doubt::words),
                proof: Proof::of(view, &subject)?,
            }))
        })
        .await
}

#[derive(Serialize, ToSchema)]
pub(super) struct ProvenResolution {
    #[serde(flatten)]
    resolution: Resolution,
    #[serde(flatten)]
    proof: Proof,
}

/// A subject's current replacement and its quarantine marker, with proofs for every hop.
///
/// Like a decision, it needs a fresh head of this ledger and of each that it consults, and is a 503 without one.
#[utoipa::path(get, path = "/api/v1/resolve", security(("token" = ["audit"]), ("token" = ["decide"])), params(About),
    responses((status = 200, description = "The resolution.", body = ProvenResolution)))]
pub(super) async fn resolve(
    server: State,
    _: Caller<AUDIT_OR_DECIDE>,
    Query(about): Query<About>,
) -> Result<Json<ProvenResolution>> {
    let subject: Subject = about.subject.parse()?;
    let binding = server.node.authorizer().fresh_views().await?;
    let now = server.node.ledger().clock().now();
    server
        .node
        .read_attested(move |view| {
            Ok(Json(ProvenResolution {
                resolution: Resolution::of(view, &subject, now)?.also_held_in(&binding, now)?,
                proof: Proof::of(view, &subject)?,
            }))
        })
        .await
}

/// A bundle for up to 1,000 subjects. With none, it proves the head and the policy.
///
/// Unless the header `Lazaret-Sufficient` is `true`, ask for a decision as well: other ledgers bind here
/// too, this one has entries that its witnesses have yet to cosign, or the token is bound to an actor.
#[utoipa::path(post, path = "/api/v1/bundle", security(("token" = ["audit"]), ("token" = ["decide"])), request_body = BundleOrder,
    responses((status = 200, description = "The bundle.", content_type = "application/octet-stream", body = Vec<u8>)))]
pub(super) async fn bundle(
    server: State,
    Caller(holder): Caller<AUDIT_OR_DECIDE>,
    JsonBody(order): JsonBody<BundleOrder>,
) -> Result<impl IntoResponse> {
    check_batch(&order.subjects)?;
    let subjects = order.subjects.iter().map(|name| name.parse()).collect::<Result<Vec<Subject>, _>>()?;
    let quarantine = order.quarantine.map(|id| id.parse().map_err(Error::input)).transpose()?;
    let build = move |view: &View| {
        let named = quarantine
            .map(|id| find_quarantine(view, id))
            .transpose()?
            .map(|found| found.issuance().subjects.clone());
        let bundle = view.bundle(subjects.iter().cloned().chain(named.into_iter().flatten()).collect())?;
        Ok((bundle_file(&bundle)?, view.size()))
    };
    let acknowledged = server.node.ledger().view()?.size();
    let (file, size) =
        if order.newest { server.node.read(build).await } else { server.node.read_attested(build).await }?;
    // A client that must ask again leaves its permits here to be recorded.
    let is_sufficient = !server.node.ledger().records_permits()
        && server.node.authorizer().ledgers()?.count() == 1
        && size >= acknowledged
        && holder.actor.is_none();
    Ok((
        [(SUFFICIENT_HEADER, is_sufficient.to_string())],
        [(header::CONTENT_TYPE, "application/octet-stream")],
        file,
    ))
}

/// Quarantines, newest first.
#[utoipa::path(get, path = "/api/v1/quarantines", security(("token" = ["audit"])), params(QuarantineFilter),
    responses((status = 200, description = "One page.", body = QuarantinePage)))]
pub(super) async fn quarantines(
    server: State,
    _: Caller<AUDIT>,
    Query(mut filter): Query<QuarantineFilter>,
) -> Result<Json<QuarantinePage>> {
    let stale = server.node.ledger().staleness();
    filter.limit = Some(page_length(filter.limit)?);
    let node = server.node.clone();
    let page = server.node.read(move |view| match node.catalogue().approach(view, CATALOGUE_LAG_MAX)? {
        0 => node.catalogue().quarantines(view, &filter, node.ledger().clock().now()),
        _ => filter.page(view, node.ledger().clock().now()),
    });
    Ok(Json(QuarantinePage { stale, ..page.await? }))
}

#[derive(Serialize, ToSchema)]
pub(super) struct CaseList {
    cases: Vec<CaseView>,
}

/// Every case with its totals, newest first.
#[utoipa::path(get, path = "/api/v1/cases", security(("token" = ["audit"])),
    responses((status = 200, description = "The cases.", body = CaseList)))]
pub(super) async fn cases(server: State, _: Caller<AUDIT>) -> Result<Json<CaseList>> {
    let node = server.node.clone();
    let read = move |view: &View| {
        node.catalogue().approach(view, u64::MAX)?;
        Ok(Json(CaseList { cases: node.catalogue().read().cases.all().cloned().collect() }))
    };
    server.node.read(read).await
}

/// One quarantine, with its evidence, its approvals and what its release still lacks.
#[utoipa::path(get, path = "/api/v1/quarantines/{id}", security(("token" = ["audit"])), params(("id" = String, Path, example = "q41-9f3ac2d1")),
    responses((status = 200, description = "The quarantine.", body = QuarantineDetail)))]
pub(super) async fn quarantine(
    server: State,
    _: Caller<AUDIT>,
    Segment(id): Segment,
) -> Result<Json<QuarantineDetail>> {
    let id = id.parse().map_err(Error::input)?;
    let now = server.node.ledger().clock().now();
    server.node.read(move |view| QuarantineDetail::of(view, &find_quarantine(view, id)?, now)).await.map(Json)
}

/// Recorded refusals, newest first.
#[utoipa::path(get, path = "/api/v1/refusals", security(("token" = ["audit"])), params(RefusalFilter),
    responses((status = 200, description = "One page.", body = RefusalPage)))]
pub(super) async fn refusals(
    server: State,
    _: Caller<AUDIT>,
    Query(mut filter): Query<RefusalFilter>,
) -> Result<Json<RefusalPage>> {
    filter.limit = Some(page_length(filter.limit)?);
    let node = server.node.clone();
    let page = server.node.read(move |view| match node.catalogue().approach(view, CATALOGUE_LAG_MAX)? {
        0 => node.catalogue().refusals(view, &filter),
        _ => filter.page(view),
    });
    page.await.map(Json)
}

/// The policy in force: its `id`, its file as `policy`, and each template's hash under `templates`, as an issuance cites them.
#[utoipa::path(get, path = "/api/v1/policy", security(("token" = ["audit"])), responses((status = 200, description = "The policy.", body = Object)))]
pub(super) async fn policy(server: State, _: Caller<AUDIT>) -> Result<Json<Value>> {
    let view = server.node.ledger().view()?;
    let term = view.governance().term();
    let templates: std::collections::BTreeMap<_, _> =
        term.templates.iter().map(|(name, template)| (name, template.hash)).collect();
    Ok(Json(
        json!({ "id": term.id, "index": term.index, "policy": WholePolicy::shown(view.governance()).render(), "templates": templates }),
    ))
}

/// The redaction rules added to the built-in ones, which signers apply to free text.
#[utoipa::path(get, path = "/api/v1/redaction", security(("token" = ["audit"])), responses((status = 200, description = "The rules, as `rules`.", body = Object)))]
pub(super) async fn redaction(server: State, _: Caller<AUDIT>) -> Json<Value> {
    Json(json!({ "rules": server.node.redactor().added_rules() }))
}
