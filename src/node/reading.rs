//! Reading a node's state for a request, without blocking the async threads.

use std::sync::Arc;

use lazaret_format::{Hash, History};

use super::Node;
use crate::{Error, ErrorKind, Log, Result, View};

/// A head that a route hands out is signed afresh once it is this old.
const SERVED_HEAD_AGE_MS_MAX: u64 = 50;

impl Node {
    /// Runs work that may touch the disk, away from the async threads.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if self.ledger().options().is_stepped {
            return work(self);
        }
        let node = self.clone();
        tokio::task::spawn_blocking(move || work(&node))
            .await
            .unwrap_or_else(|_| Err(Error::unavailable("the server failed while answering; see its log")))
    }

    /// Reads the newest state, away from the async threads.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnMut(&View) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.blocking(|node| node.ledger().read(read)).await
    }

    /// Reads under a head that an outsider would accept, dated as near to now as this node can manage.
    pub async fn read_attested<T: Send + 'static>(
        self: &Arc<Self>,
        mut read: impl FnMut(&View) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let view = self.ledger().view()?;
        let now = self.ledger().clock().now();
        let signed = view.head().time;
        if view.governance().policy().witnesses.threshold > 0 {
            self.until_cosigned(view.size()).await;
        } else if self.links.peers.is_some()
            || now.since(signed).max(signed.since(now)) > SERVED_HEAD_AGE_MS_MAX
        {
            // If this fails the old head is served, and its date says so.
            if let Err(error) = self.ledger().renew().await {
                tracing::debug!("an older head is served: {error}");
            }
        }
        self.read(move |view| read(view.acceptable()?)).await
    }

    /// Gives the witnesses a moment to reach `size`, so that a caller sees its own write.
    async fn until_cosigned(&self, size: u64) {
        let mut changed = self.changed.subscribe();
        let is_reached = |(): &()| {
            self.ledger().view().is_ok_and(|view| view.acceptable().is_ok_and(|view| view.size() >= size))
        };
        tokio::time::timeout(std::time::Duration::from_secs(2), changed.wait_for(is_reached)).await.ok();
    }

    /// Stored content, fetched from another node of the cluster if this one lacks it. It blocks.
    pub fn content(&self, digest: &Hash) -> Result<Vec<u8>> {
        match (self.ledger().content().get(digest), &self.links.peers) {
            (Err(absent), Some(peers))
                if absent.kind() == ErrorKind::NotFound && !self.ledger().content().is_erased(digest) =>
            {
                peers.fetch_content(digest)?.ok_or(absent)
            }
            (found, _) => found,
        }
    }
}
