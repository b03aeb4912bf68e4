//! What the guards report. The node vouches for the reporter.

use axum::Json;
use lazaret_format::fold_actor;

use crate::{
    Error, Result,
    enforce::{
        dns::{Anomaly, AnomalyReceipt},
        hosts::{HostList, HostReceipt, HostReport},
        notes::Notary,
        unpack::{Report, ReportReceipt},
    },
    http::State,
    node::Node,
    protocol::status::BadRequest,
    web::{
        auth::{AUDIT, Caller, DECIDE, INTAKE, forbidden},
        extract::JsonBody,
    },
};

/// Note that an archive was unpacked or blocked, as `lazaret unpack` does.
#[utoipa::path(post, path = "/api/v1/guards/archives", security(("token" = ["decide"])), request_body = Report,
    responses((status = 200, description = "Its entry.", body = ReportReceipt)))]
pub(super) async fn note_archive(
    server: State,
    Caller(holder): Caller<DECIDE>,
    JsonBody(mut report): JsonBody<Report>,
) -> Result<Json<ReportReceipt>, BadRequest> {
    if holder.actor.is_some() {
        report.actor = report
            .actor
            .as_deref()
            .map(fold_actor)
            .transpose()
            .map_err(Error::from)?
            .or(holder.actor.clone());
        holder.check_speaks_for(report.actor.as_deref()).map_err(forbidden)?;
    }
    let index = server.node.blocking(move |node| report.record(Notary::of(node, &holder.name))).await?;
    Ok(Json(ReportReceipt { index }))
}

/// Note a DNS anomaly, and a violation with it if the server's configuration says so.
#[utoipa::path(post, path = "/api/v1/guards/dns", security(("token" = ["intake"])), request_body = Anomaly,
    responses((status = 200, description = "Its entry.", body = AnomalyReceipt)))]
pub(super) async fn note_anomaly(
    server: State,
    Caller(holder): Caller<INTAKE>,
    JsonBody(anomaly): JsonBody<Anomaly>,
) -> Result<Json<AnomalyReceipt>, BadRequest> {
    holder.check_speaks_for(None).map_err(forbidden)?;
    let node = server.node.clone();
    let record = move |node: &Node| anomaly.record(Notary::of(node, &holder.name), &server.config.dns);
    Ok(Json(node.blocking(record).await?))
}

/// Note that a host's guard started or stopped, or found held files in use; or take its heartbeat.
#[utoipa::path(post, path = "/api/v1/guards/hosts", security(("token" = ["decide"])), request_body = HostReport,
    responses((status = 200, description = "Its entry.", body = HostReceipt)))]
pub(super) async fn note_host(
    server: State,
    Caller(holder): Caller<DECIDE>,
    JsonBody(report): JsonBody<HostReport>,
) -> Result<Json<HostReceipt>, BadRequest> {
    holder.check_speaks_for(None).map_err(forbidden)?;
    let roster = server.hosts.clone();
    Ok(Json(server.node.blocking(move |node| report.record(node, &roster, &holder.name)).await?))
}

/// List the guarded hosts, and when this node last heard each.
#[utoipa::path(get, path = "/api/v1/guards/hosts", security(("token" = ["audit"])),
    responses((status = 200, description = "One for each host and token.", body = HostList)))]
pub(super) async fn hosts(server: State, _: Caller<AUDIT>) -> Result<Json<HostList>> {
    let roster = server.hosts.clone();
    server.node.blocking(move |node| roster.list(node)).await.map(Json)
}
