//! What was allowed, and erasing who asked.

use axum::Json;

use super::page_length;
use crate::{
    Error, Result,
    http::State,
    inspect::{self, PermitPage, RefusalFilter},
    ledger::permits::batch::Delivery,
    node::{
        Node,
        erasure::{Erasure, ErasureWish},
        tokens::Holder,
    },
    protocol::{bodies::Recorded, status::BadRequest},
    web::{
        auth::{AUDIT, Caller, DECIDE, forbidden},
        extract::{JsonBody, Query},
    },
};

/// In about microseconds.
const SEARCH_EFFORT: u64 = 1_000_000;

/// Recorded permits, newest first. For a quarantine or a case, those of its subjects from before it was issued.
#[utoipa::path(get, path = "/api/v1/permits", security(("token" = ["audit"])), params(RefusalFilter),
    responses((status = 200, description = "One page.", body = PermitPage)))]
pub(super) async fn permits(
    server: State,
    _: Caller<AUDIT>,
    Query(mut filter): Query<RefusalFilter>,
) -> Result<Json<PermitPage>> {
    filter.limit = Some(page_length(filter.limit)?);
    let list = move |node: &Node| {
        node.ledger().heed_notes()?;
        if !node.ledger().has_recorded_permits() {
            return Ok(PermitPage::default());
        }
        node.ledger().try_send_permits();
        node.ledger().read(|view| inspect::permits(view, &filter, SEARCH_EFFORT))
    };
    server.node.blocking(list).await.map(Json)
}

/// Record up to 2,000 permits that another enforcement point gave. They are not judged here; `lazaret verify` does that.
#[utoipa::path(post, path = "/api/v1/permits", security(("token" = ["decide"])), request_body = Object,
    responses((status = 200, description = "The batch's entry.", body = Recorded)))]
pub(super) async fn deliver_permits(
    server: State,
    Caller(holder): Caller<DECIDE>,
    JsonBody(mut delivery): JsonBody<Delivery>,
) -> Result<Json<Recorded>, BadRequest> {
    holder.check_speaks_for(None).map_err(forbidden)?;
    let deliverer = Some(holder.name.clone()).filter(|name| *name != Holder::folder_owner().name);
    for permit in &mut delivery.permits {
        permit.details.get_or_insert_default().delivered_by.clone_from(&deliverer);
    }
    let record = move |node: &Node| match node.ledger().has_recorded_permits() {
        true => node.ledger().record_delivery(&delivery),
        false => Err(Error::rejected(
            "this ledger records no permits; set permits = true under [record] in its server's configuration",
        )),
    };
    Ok(Json(Recorded { index: server.node.blocking(record).await? }))
}

/// Note a governor's wish to erase a person, and carry it out if it completes the amendment quorum.
#[utoipa::path(post, path = "/api/v1/erasures", security(("token" = ["audit"])), request_body = ErasureWish,
    responses((status = 200, description = "How far it has come.", body = Erasure)))]
pub(super) async fn erase(
    server: State,
    _: Caller<AUDIT>,
    JsonBody(wish): JsonBody<ErasureWish>,
) -> Result<Json<Erasure>> {
    server.node.blocking(move |node| node.erase(&wish)).await.map(Json)
}
