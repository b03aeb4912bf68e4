//! The route that followers read.

use axum::{http::header, response::IntoResponse};

use super::State;
use crate::{
    Result,
    protocol::feed::FeedQuery,
    web::{
        auth::{AUDIT, Caller},
        extract::Query,
    },
};

/// Wait for what a follower lacks, and send it.
///
/// The body is a sequence of items, each a big-endian 16-bit length and that many bytes: this node's newest
/// head, the head being sent, and the entries from `size` up to that head. An answer ends after about 1 MiB;
/// ask again from the next entry for the rest.
#[utoipa::path(get, path = "/api/v1/feed", security(("token" = ["audit"])), params(FeedQuery),
    responses((status = 200, description = "Two heads, then entries.", content_type = "application/octet-stream", body = Vec<u8>)))]
pub(super) async fn feed(
    server: State,
    Caller(holder): Caller<AUDIT>,
    Query(query): Query<FeedQuery>,
) -> Result<impl IntoResponse> {
    let update = server.node.feed(&holder.name, query);
    Ok(([(header::CONTENT_TYPE, "application/octet-stream")], update.await?))
}
