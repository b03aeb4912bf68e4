//! The route that followers read, and the list of them.

use axum::{
    Json,
    http::{HeaderMap, header},
    response::IntoResponse,
};
use lazaret_format::Format;

use super::State;
use crate::{
    Result,
    protocol::{
        bodies::FollowersSeen,
        feed::{FeedQuery, READS_HEADER},
    },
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
    headers: HeaderMap,
) -> Result<impl IntoResponse> {
    let reads = headers.get(READS_HEADER).and_then(|value| value.to_str().ok()?.parse().ok());
    let update = server.node.feed(&holder.name, reads.unwrap_or(Format::One.version()), query);
    Ok(([(header::CONTENT_TYPE, "application/octet-stream")], update.await?))
}

/// List the followers that this node has seen since it started.
#[utoipa::path(get, path = "/api/v1/followers", security(("token" = ["audit"])),
    responses((status = 200, description = "One for each token.", body = FollowersSeen)))]
pub(super) async fn followers(server: State, _: Caller<AUDIT>) -> Json<FollowersSeen> {
    Json(FollowersSeen { followers: server.node.followers_seen() })
}
