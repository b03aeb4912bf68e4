//! What followers read: new entries and heads, sent the moment that they exist.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{http::header, response::IntoResponse};
use lazaret_format::{History, Timestamp};
use parking_lot::Mutex;

use super::{
    App, State,
    auth::{AUDIT, Caller},
    extract::Query,
};
use crate::{
    Result, View,
    cluster::feed::{FeedQuery, Update},
    log::Log,
};

const WAIT_MAX: Duration = Duration::from_secs(25);

/// Who has been following.
#[derive(Default)]
pub(crate) struct Followers(Mutex<BTreeMap<String, (u64, Instant)>>);

impl Followers {
    /// Each one's token name, the size that it last had, and how long ago it said so.
    pub fn seen(&self) -> Vec<(String, u64, Duration)> {
        self.0.lock().iter().map(|(name, (size, seen))| (name.clone(), *size, seen.elapsed())).collect()
    }
}

/// The view to bring a follower up to, if it lacks anything.
///
/// Where heads need cosignatures, a follower only stops at the ones that witnesses are asked about,
/// so that it has the very state when the cosignatures follow.
fn news(app: &App, query: &FeedQuery) -> Result<Option<Arc<View>>> {
    let newest = app.ledger().view()?;
    let is_news = |view: &&View| {
        let attested = view.head().attested_at(view.governance().policy());
        view.size() > query.size || attested.is_ok_and(|time| time != Timestamp(query.attested))
    };
    if let Some(acceptable) = newest.acceptable().ok().filter(is_news) {
        return Ok(Some(Arc::new(acceptable.clone())));
    }
    let offered = app
        .candidate
        .load_full()
        .filter(|_| newest.governance().policy().witnesses.threshold > 0)
        .unwrap_or(newest.clone());
    Ok((offered.size() > query.size || newest.size() < query.size).then_some(offered))
}

/// Wait for what a follower lacks, and send it.
///
/// The body is a sequence of items, each a big-endian 16-bit length and that many bytes: this node's newest
/// head, the head being sent, and the entries from `size` up to that head. An answer ends after about 1 MiB;
/// ask again from the next entry for the rest.
#[utoipa::path(get, path = "/api/v1/feed", security(("token" = ["audit"])), params(FeedQuery),
    responses((status = 200, description = "Two heads, then entries.", content_type = "application/octet-stream", body = Vec<u8>)))]
pub(super) async fn feed(
    app: State,
    Caller(holder): Caller<AUDIT>,
    Query(query): Query<FeedQuery>,
) -> Result<impl IntoResponse> {
    app.followers.0.lock().insert(holder.name.clone(), (query.size, Instant::now()));
    let is_behind = app.ledger().view()?.size() < query.size;
    if query.wait_ms == 0 || is_behind {
        // A node that cannot catch up is unavailable: it has not rolled back, and its head is not of now.
        app.ledger().renew().await?;
    }
    let deadline = tokio::time::Instant::now() + Duration::from_millis(query.wait_ms).min(WAIT_MAX);
    let mut changed = app.changed.subscribe();
    let offered = loop {
        let offered = news(&app, &query)?;
        if offered.is_some()
            || app.stop.is_raised()
            || tokio::time::timeout_at(deadline, changed.changed()).await.is_err()
        {
            break offered;
        }
    };
    let update = app.read(move |newest| {
        let head = offered.as_deref().unwrap_or_else(|| newest.acceptable().unwrap_or(newest)).head();
        Update::encode(newest, head, query.size)
    });
    Ok(([(header::CONTENT_TYPE, "application/octet-stream")], update.await?))
}
