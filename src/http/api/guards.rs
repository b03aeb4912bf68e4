//! What the guards report. The node vouches for the reporter.

use axum::Json;

use crate::{
    Result,
    enforce::{
        dns::{Anomaly, AnomalyReceipt},
        notes::Notary,
        unpack::{Report, ReportReceipt},
    },
    http::State,
    web::{
        auth::{Caller, DECIDE, INTAKE},
        extract::JsonBody,
    },
};

/// Note that an archive was unpacked or blocked, as `lazaret unpack` does.
#[utoipa::path(post, path = "/api/v1/guards/archives", security(("token" = ["decide"])), request_body = Report,
    responses((status = 200, description = "Its entry.", body = ReportReceipt)))]
pub(super) async fn note_archive(
    server: State,
    Caller(holder): Caller<DECIDE>,
    JsonBody(report): JsonBody<Report>,
) -> Result<Json<ReportReceipt>> {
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
) -> Result<Json<AnomalyReceipt>> {
    server
        .node
        .clone()
        .blocking(move |node| anomaly.record(Notary::of(node, &holder.name), &server.config.dns))
        .await
        .map(Json)
}
