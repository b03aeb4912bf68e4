//! The cluster's other nodes: they hold the history that etcd has pruned, and copies of all content.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use lazaret_format::{Hash, History, Kind, limits::CONTENT_BYTES_MAX};
use parking_lot::Mutex;
use reqwest::Method;

use super::{
    PATIENCE, Space,
    gateway::{put, range},
};
use crate::{
    ContentStore, Error, Ledger, Result,
    client::{self, Client},
    cluster::feed::{FeedQuery, Upstream},
    ledger::{Folder, Supply, sequencer::Missed},
    log::Log,
};

/// A commit is pruned once this many nodes have held it for `PRUNE_ROUNDS`.
const HOLDERS_MIN: usize = 2;
const PRUNE_ROUNDS: u32 = 5;
const PEER_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct Peers {
    space: Arc<Space>,
    own_url: String,
    secret: String,
    content: ContentStore,
    known: Mutex<BTreeMap<String, Peer>>,
    upkeep: Mutex<Upkeep>,
}

#[derive(Clone)]
struct Peer {
    upstream: Arc<Upstream>,
    size: u64,
    /// Whether it answered when it was last asked.
    is_up: bool,
}

#[derive(Default)]
struct Upkeep {
    round: u32,
    /// What enough nodes held at the last pruning, and etcd's revision then.
    prunable: Option<(u64, u64)>,
    /// The first entry whose content has not been looked for.
    content_from: u64,
    absent: Vec<Hash>,
}

impl Peers {
    pub(super) fn new(space: Arc<Space>, folder: &Folder, own_url: String, secret: String) -> Result<Self> {
        let peers = Self {
            space,
            own_url,
            secret,
            content: ContentStore::of(folder),
            known: Mutex::default(),
            upkeep: Mutex::default(),
        };
        peers.meet(None).map(|_| peers)
    }

    pub(super) fn space(&self) -> &Space {
        &self.space
    }

    /// The token that nodes show each other.
    pub fn secret(&self) -> &str {
        &self.secret
    }

    /// Says how much this node holds, and learns the same of the others. Returns etcd's revision.
    fn meet(&self, own_size: Option<u64>) -> Result<u64> {
        let prefix = self.space.key("node/");
        let mut operations = vec![range(&prefix, &format!("{prefix}~"), 0)];
        operations.extend(
            own_size.map(|size| put(&format!("{prefix}{}", self.own_url), size.to_string().as_bytes())),
        );
        let answer = self.space.gateway.transact(
            &[],
            &operations,
            &[],
            if own_size.is_some() { PEER_PATIENCE } else { PATIENCE },
        )?;
        let mut known = self.known.lock();
        for pair in answer.pairs(0)? {
            let (url, size) = (
                pair.key.trim_start_matches(&prefix),
                String::from_utf8_lossy(&pair.value).parse().unwrap_or(0),
            );
            if let Some(peer) = known.get_mut(url) {
                peer.size = size;
            } else if url != self.own_url {
                let client = Client::at_url(url, Some(self.secret.clone()), self.space.ledger)?;
                known.insert(
                    url.into(),
                    Peer { upstream: Arc::new(Upstream::new(client)), size, is_up: true },
                );
            }
        }
        Ok(answer.revision().unwrap_or(0))
    }

    /// Asks one peer after another, the likeliest first, until one succeeds.
    fn ask_any<T>(&self, ask: impl Fn(&Upstream) -> Result<T>) -> Result<T> {
        if self.known.lock().is_empty() {
            self.meet(None)?;
        }
        let mut peers: Vec<_> = self.known.lock().clone().into_iter().collect();
        peers.sort_by_key(|(_, peer)| std::cmp::Reverse((peer.is_up, peer.size)));
        let mut outcome = Err(Error::unavailable("the cluster has no other node; start one"));
        for (url, peer) in peers {
            outcome = ask(&peer.upstream);
            self.known.lock().entry(url).and_modify(|peer| peer.is_up = outcome.is_ok());
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    pub(super) fn supply(&self, since: u64) -> Result<Supply<'static>> {
        self.ask_any(|peer| peer.supply(since, self.content.clone(), true))
    }

    pub(super) fn missed_since(&self, size: u64) -> Result<Missed> {
        // Waiting, however briefly, takes the peer's head as it is, without making it ask etcd.
        let fetch = |peer: &Upstream| {
            let update = Some(peer.fetch(FeedQuery { size, attested: 0, wait_ms: 1 })?)
                .filter(|update| update.head.size() > size);
            update.ok_or_else(|| Error::unavailable("no other node has the entries that etcd has pruned"))
        };
        match self.ask_any(fetch)? {
            update if update.entries.is_empty() => self.supply(size).map(Missed::Supplied),
            update => Ok(Missed::Signed { entries: update.entries, head: update.head }),
        }
    }

    /// Puts content on a second node, if this one holds it.
    pub(super) fn share_content(&self, digest: &Hash) -> Result<()> {
        let Ok(bytes) = self.content.get(digest) else { return Ok(()) };
        let patience = PEER_PATIENCE + Duration::from_micros(bytes.len() as u64 / 4);
        let put = |peer: &Upstream| {
            peer.client.send(
                peer.client
                    .request(Method::PUT, &format!("/api/v1/content/{digest}"))
                    .timeout(patience)
                    .body(bytes.clone()),
            )
        };
        self.ask_any(put).map(drop).map_err(|error| {
            Error::unavailable(format!("content must reach a second node before it is recorded: {error}"))
        })
    }

    /// Copies content from whichever peer has it.
    pub fn fetch_content(&self, digest: &Hash) -> Option<Vec<u8>> {
        let get = |peer: &Upstream| {
            let response = peer.client.send(
                peer.client
                    .request(Method::GET, &format!("/api/v1/content/{digest}"))
                    .timeout(2 * PEER_PATIENCE),
            )?;
            Some(client::body_of(response, CONTENT_BYTES_MAX)?)
                .filter(|bytes| Hash::of_content(bytes) == *digest)
                .ok_or_else(|| Error::unavailable("a peer sent the wrong content"))
        };
        self.ask_any(get).ok().filter(|bytes| self.content.put(bytes).is_ok())
    }

    pub(super) fn fetch_absent_content(&self, ledger: &Ledger) -> Result<()> {
        let mut upkeep = self.upkeep.lock();
        ledger.read(|view| {
            (view as &dyn Log).each(
                upkeep.content_from,
                &[Kind::Issued, Kind::EvidenceAdded, Kind::Violation, Kind::Noted],
                |entry| {
                    upkeep.absent.extend(entry.body().content().filter(|digest| !self.content.has(digest)));
                    Ok(())
                },
            )?;
            upkeep.content_from = view.size();
            Ok(())
        })?;
        upkeep.absent.retain(|digest| !self.content.has(digest) && self.fetch_content(digest).is_none());
        Ok(())
    }

    /// One round of upkeep: reports this node's size, prunes etcd, and copies content that is missing here.
    pub fn tend(&self, ledger: &Ledger) -> Result<()> {
        let own_size = ledger.view()?.size();
        let revision = self.meet(Some(own_size))?;
        let mut sizes: Vec<_> = self.known.lock().values().map(|peer| peer.size).chain([own_size]).collect();
        sizes.sort_unstable();
        let due = {
            let mut upkeep = self.upkeep.lock();
            upkeep.round += 1;
            let held = sizes.iter().nth_back(HOLDERS_MIN - 1).copied().unwrap_or(0);
            if upkeep.round.is_multiple_of(PRUNE_ROUNDS) {
                upkeep.prunable.replace((held, revision))
            } else {
                None
            }
        };
        if let Some((size, revision)) = due {
            self.space.gateway.transact(&[], &self.space.prune_before(size), &[], PEER_PATIENCE)?;
            // Another node may have compacted further already.
            self.space.gateway.compact(revision).ok();
        }
        self.fetch_absent_content(ledger)
    }
}
