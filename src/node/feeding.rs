//! A source's side of following: new entries and heads, sent the moment that they exist.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use lazaret_format::{History, Timestamp};
use parking_lot::Mutex;

use super::Node;
use crate::{
    Log, Result, View,
    protocol::{
        bodies::FollowerSeen,
        feed::{FeedQuery, Update},
    },
};

const WAIT_MAX: Duration = Duration::from_secs(25);

/// Followers can share a token, so an earlier release among them is remembered while the others go on asking.
const EARLIER_RELEASE_MEMORY: Duration = Duration::from_secs(600);

/// Who has been following, by the name of each one's token.
#[derive(Default)]
pub(super) struct Followers(Mutex<BTreeMap<String, Sighting>>);

struct Sighting {
    size: u64,
    at: Instant,
    /// The lowest version that was given as the latest one read, and when.
    reads: (u16, Instant),
}

impl Followers {
    fn note(&self, name: &str, size: u64, reads: u16, at: Instant) {
        let mut seen = self.0.lock();
        let still_counts = |(version, when): &(u16, Instant)| {
            *version < reads && at.saturating_duration_since(*when) < EARLIER_RELEASE_MEMORY
        };
        let reads = seen.get(name).map(|before| before.reads).filter(still_counts).unwrap_or((reads, at));
        seen.insert(name.into(), Sighting { size, at, reads });
    }
}

impl Node {
    /// Waits for what a follower lacks, and encodes it. Where the caller steps the node, nothing can come meanwhile.
    pub async fn feed(self: &Arc<Self>, follower: &str, reads: u16, query: FeedQuery) -> Result<Vec<u8>> {
        self.followers.note(follower, query.size, reads, self.ledger().clock().instant());
        let is_behind = self.ledger().view()?.size() < query.size;
        if query.wait_ms == 0 || is_behind {
            // A node that cannot catch up is unavailable: it has not rolled back, and its head is not of now.
            self.ledger().renew().await?;
        }
        let deadline = tokio::time::Instant::now() + Duration::from_millis(query.wait_ms).min(WAIT_MAX);
        let mut changed = self.changed.subscribe();
        let offered = loop {
            let offered = self.news(&query)?;
            if offered.is_some()
                || self.is_stopping()
                || self.ledger().options().is_stepped
                || tokio::time::timeout_at(deadline, changed.changed()).await.is_err()
            {
                break offered;
            }
        };
        self.read(move |newest| {
            let head = offered.as_deref().unwrap_or_else(|| newest.acceptable().unwrap_or(newest)).head();
            Update::encode(newest, head, query.size)
        })
        .await
    }

    /// Those that have asked since this node started.
    pub fn followers_seen(&self) -> Vec<FollowerSeen> {
        let describe = |(name, seen): (&String, &Sighting)| FollowerSeen {
            name: name.clone(),
            size: seen.size,
            silent_ms: self.ledger().clock().since(seen.at).as_millis() as u64,
            newest_version: seen.reads.0,
        };
        self.followers.0.lock().iter().map(describe).collect()
    }

    /// The view to bring a follower up to, if it lacks anything.
    ///
    /// Where heads need cosignatures, a follower only stops at the ones that witnesses are asked about,
    /// so that it has the very state when the cosignatures follow.
    fn news(&self, query: &FeedQuery) -> Result<Option<Arc<View>>> {
        let newest = self.ledger().view()?;
        let is_news = |view: &&View| {
            let attested = view.head().attested_at(view.governance().policy());
            view.size() > query.size || attested.is_ok_and(|time| time != Timestamp(query.attested))
        };
        if let Some(acceptable) = newest.acceptable().ok().filter(is_news) {
            return Ok(Some(Arc::new(acceptable.clone())));
        }
        let offered = self
            .candidate
            .load_full()
            .filter(|_| newest.governance().policy().witnesses.threshold > 0)
            .unwrap_or(newest.clone());
        Ok((offered.size() > query.size || newest.size() < query.size).then_some(offered))
    }
}
