//! etcd keeps every old value until somebody compacts it, and takes no write once it is full.

use std::time::{Duration, Instant};

use super::{Space, gateway::Compacted};
use crate::Result;

/// How long etcd may keep its history before that is an error, and how often the error is repeated.
/// It is longer than the retention that the documentation advises.
const UNCOMPACTED_PATIENCE: Duration = Duration::from_secs(3_600);
const REMEDY: &str = "start every member with --auto-compaction-retention 5m, or etcd will fill up and take no more quarantines";

/// Compacts etcd, or where only root may, watches that etcd does it itself.
#[derive(Default)]
pub(super) struct Compaction {
    /// Set while this node may not compact.
    watched: Option<Watched>,
    has_seen_it_compact: bool,
}

/// A revision that etcd has yet to forget.
struct Watched {
    revision: u64,
    since: Instant,
    reported: Instant,
}

impl Watched {
    fn new(revision: u64) -> Self {
        let now = Instant::now();
        Self { revision, since: now, reported: now }
    }
}

impl Compaction {
    /// For how long etcd is known to have kept all of its history.
    pub fn delay(&self) -> Duration {
        self.watched.as_ref().map_or(Duration::ZERO, |watched| watched.since.elapsed())
    }

    /// Frees the history before `revision`, or sees whether etcd has freed any.
    pub fn advance(&mut self, space: &Space, revision: u64) -> Result<()> {
        let Some(watched) = &mut self.watched else {
            if space.gateway.compact(revision)? == Compacted::Denied {
                tracing::warn!(
                    "etcd lets only root compact its history, so it must do that itself; unless you have already, {REMEDY}"
                );
                self.watched = Some(Watched::new(revision));
            }
            return Ok(());
        };
        if space.gateway.has_forgotten(&space.key("version"), watched.revision)? {
            *watched = Watched::new(revision);
            if !std::mem::replace(&mut self.has_seen_it_compact, true) {
                tracing::info!("etcd compacts its history itself");
            }
        } else if watched.reported.elapsed() > UNCOMPACTED_PATIENCE {
            // The user may have been given the right since.
            if space.gateway.compact(revision)? == Compacted::Done {
                self.watched = None;
                return Ok(());
            }
            watched.reported = Instant::now();
            let minutes = watched.since.elapsed().as_secs() / 60;
            tracing::error!("nothing has compacted etcd's history for {minutes} minutes; {REMEDY}");
        }
        Ok(())
    }
}
