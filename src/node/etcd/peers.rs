//! The cluster's other nodes: they hold the history that etcd has pruned, and copies of all content.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use lazaret_format::{Entry, Hash, History, limits::CONTENT_BYTES_MAX};
use parking_lot::Mutex;
use reqwest::Method;

use super::{
    PATIENCE, Space,
    board::Board,
    compaction::Compaction,
    gateway::{delete, put, range},
};
use crate::{
    ContentStore, Error, ErrorKind, Ledger, Options, Result, client,
    ledger::sequencer::Missed,
    node::upstream::Upstream,
    protocol::feed::FeedQuery,
    store::{Folder, Supply},
};

/// A commit is pruned once this many running nodes have held it from one pruning to the next.
const HOLDERS_MIN: usize = 2;
const PEER_PATIENCE: Duration = Duration::from_secs(1);
/// A node that has not reported for this long is dropped from the list, until it does.
const SILENCE_MAX: Duration = Duration::from_secs(600);

pub(crate) struct Peers {
    space: Arc<Space>,
    own_url: String,
    secret: String,
    session_key: [u8; 32],
    folder: Folder,
    content: ContentStore,
    known: Mutex<BTreeMap<String, Peer>>,
    /// etcd's revision at this node's last report.
    reported: Mutex<Option<u64>>,
    /// Content that reached a peer in this round; many statements may cite one file.
    shared: Mutex<HashSet<Hash>>,
    pruning: Mutex<Pruning>,
    wanted: Mutex<Wanted>,
}

#[derive(Clone)]
struct Peer {
    upstream: Arc<Upstream>,
    size: u64,
    /// etcd's revision when it last reported, and when we saw that.
    reported: (u64, Instant),
    /// Whether it answered when it was last asked.
    is_up: bool,
}

#[derive(Default)]
struct Pruning {
    compaction: Compaction,
    /// What enough nodes held at the last pruning, and etcd's revision then.
    last: Option<(u64, u64)>,
}

/// Content that entries cite and this node lacks.
#[derive(Default)]
struct Wanted {
    /// The first entry that has not been looked at.
    next: u64,
    digests: VecDeque<Hash>,
    has_warned: bool,
}

impl Peers {
    pub(super) fn new(
        space: Arc<Space>,
        folder: &Folder,
        own_url: String,
        secret: String,
        session_key: [u8; 32],
    ) -> Result<Self> {
        let peers = Self {
            space,
            own_url,
            secret,
            session_key,
            content: ContentStore::of(folder),
            known: Mutex::default(),
            reported: Mutex::default(),
            folder: folder.clone(),
            shared: Mutex::default(),
            pruning: Mutex::default(),
            wanted: Mutex::default(),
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

    pub fn session_key(&self) -> [u8; 32] {
        self.session_key
    }

    pub fn board(&self) -> Board<'_> {
        Board(&self.space)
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
        let mut listed = BTreeMap::new();
        for pair in answer.pairs(0)? {
            let Some(url) = pair.key.strip_prefix(&prefix).filter(|url| *url != self.own_url) else {
                continue;
            };
            let size = String::from_utf8_lossy(&pair.value).parse().unwrap_or(0);
            let reported = (pair.revision, Instant::now());
            let peer = match known.get(url).cloned() {
                Some(peer) if peer.reported.0 == pair.revision => peer,
                Some(peer) => Peer { size, reported, ..peer },
                None => {
                    let upstream = Upstream::new(
                        url,
                        Some(self.secret.clone()),
                        self.space.ledger,
                        &Options::default(),
                    )?;
                    Peer { upstream: Arc::new(upstream), size, reported, is_up: true }
                }
            };
            listed.insert(url.into(), peer);
        }
        *known = listed;
        Ok(answer.revision())
    }

    /// Asks one peer after another, the likeliest first, until one succeeds.
    fn ask_any<T>(&self, ask: impl Fn(&Arc<Upstream>) -> Result<T>) -> Result<T> {
        if self.known.lock().is_empty() {
            self.meet(None)?;
        }
        let mut peers: Vec<_> = self.known.lock().clone().into_iter().collect();
        peers.sort_by_key(|(_, peer)| std::cmp::Reverse((peer.is_up, peer.reported.0)));
        let mut failure: Option<Error> = None;
        for (url, peer) in peers {
            let outcome = ask(&peer.upstream);
            let is_up = outcome.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::NotFound);
            self.known.lock().entry(url).and_modify(|peer| peer.is_up = is_up);
            match outcome {
                Ok(answer) => return Ok(answer),
                // That one peer lacks a thing says nothing about a peer that gave no answer.
                Err(error) if is_up && failure.is_some() => drop(error),
                Err(error) => failure = Some(error),
            }
        }
        Err(failure.unwrap_or_else(|| Error::unavailable("the cluster has no other node; start one")))
    }

    pub(super) fn whole_chain(&self) -> Result<Supply<'static>> {
        self.ask_any(|peer| peer.whole_chain())
    }

    pub(super) fn missed_since(&self, size: u64, last: Hash) -> Result<Missed> {
        self.ask_any(|peer| match peer.fetch(FeedQuery::entries_from(size))? {
            update if update.head.size() <= size => {
                Err(Error::unavailable("no other running node has the entries that etcd has pruned"))
            }
            update if update.is_whole() => Ok(Missed::Signed { entries: update.entries, head: update.head }),
            update => peer.download(update, last, &self.folder).map(|supply| Missed::Supplied(supply())),
        })
    }

    /// The hash of entry `index`, if the pruned commit that starts at `first` could reach that far.
    pub(super) fn hash_at(&self, first: u64, index: u64) -> Result<Option<Hash>> {
        self.ask_any(|peer| match peer.fetch(FeedQuery::entries_from(index))?.newest.size() {
            size if size > index => {
                Ok(peer.page(index, index + 1)?.first().map(|entry| Entry::hash_of(entry)))
            }
            // Commits are whole, so another one than that from `first` to `index` is there.
            size if size > first => Ok(None),
            _ => Err(Error::unavailable("no other running node has the entries that etcd has pruned")),
        })
    }

    /// Sees to it that this node and another one both hold some content.
    pub(super) fn share_content(&self, digest: &Hash) -> Result<()> {
        if self.shared.lock().contains(digest) || self.content.is_erased(digest) {
            return Ok(());
        }
        let unshared = |problem: &dyn std::fmt::Display| {
            Error::unavailable(format!("content must be on two nodes before it is recorded: {problem}"))
        };
        if let Ok(bytes) = self.content.get(digest) {
            let patience = PEER_PATIENCE + Duration::from_micros(bytes.len() as u64 / 4);
            let put = |peer: &Arc<Upstream>| {
                let request = peer.connection.request(Method::PUT, &format!("/api/v1/content/{digest}"));
                peer.connection.send(request.timeout(patience).body(bytes.clone()))
            };
            self.ask_any(put).map_err(|error| unshared(&error))?;
        } else if self
            .fetch_content(digest)
            .map_err(|error| unshared(&format_args!("{error}, or upload it again")))?
            .is_none()
        {
            // Behind a load balancer it may have been uploaded to any node.
            return Err(unshared(&format_args!("no running node has {digest}; upload it again")));
        }
        self.shared.lock().insert(*digest);
        Ok(())
    }

    /// Copies content from whichever peer has it. `None` if every one of them says that it has not.
    pub fn fetch_content(&self, digest: &Hash) -> Result<Option<Vec<u8>>> {
        let get = |peer: &Arc<Upstream>| {
            let response =
                peer.send(peer.connection.request(Method::GET, &format!("/api/v1/content/{digest}")))?;
            Some(client::body_of(peer.connection.accept(response)?, CONTENT_BYTES_MAX)?)
                .filter(|bytes| Hash::of_content(bytes) == *digest)
                .ok_or_else(|| Error::unavailable("a peer sent the wrong content"))
        };
        match self.ask_any(get) {
            Ok(bytes) => self.content.put_unless_erased(&bytes).map(|_| Some(bytes)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error.within(format_args!(
                "the content {digest} has yet to be copied from the cluster's other nodes"
            ))),
        }
    }

    /// Copies content that is missing here, for about `patience`. Returns how much still is.
    pub(super) fn fetch_absent_content(&self, ledger: &Ledger, patience: Duration) -> Result<usize> {
        let mut wanted = self.wanted.lock();
        let (cited, size) = ledger.read(|view| Ok((view.cited_content(wanted.next)?, view.size())))?;
        for digest in self.content.unpacked(cited).into_iter().filter(|digest| !self.content.has(digest)) {
            wanted.digests.push_front(digest);
        }
        wanted.next = size;
        let started = Instant::now();
        for _ in (0..wanted.digests.len()).take_while(|_| started.elapsed() < patience) {
            let Some(digest) = wanted.digests.pop_front() else { break };
            if self.content.has(&digest) {
                continue;
            }
            match self.fetch_content(&digest) {
                Ok(Some(_)) => continue,
                Ok(None) => {}
                Err(error) if !wanted.has_warned => {
                    tracing::warn!("{error}");
                    wanted.has_warned = true;
                }
                Err(error) => tracing::debug!("{error}"),
            }
            wanted.digests.push_back(digest);
        }
        wanted.has_warned &= !wanted.digests.is_empty();
        Ok(wanted.digests.len())
    }

    /// Copies some of the content that is missing here.
    pub fn copy_content(&self, ledger: &Ledger) -> Result<()> {
        self.fetch_absent_content(ledger, PEER_PATIENCE).map(drop)
    }

    /// Tells the others this node's size. It is a write, so it also shows whether etcd takes writes.
    pub fn report(&self, ledger: &Ledger) -> Result<()> {
        self.shared.lock().clear();
        let revision = self.meet(Some(ledger.view()?.size()))?;
        *self.reported.lock() = Some(revision);
        Ok(())
    }

    /// For how long etcd is known to have kept all of its history.
    pub fn compaction_delay(&self) -> Duration {
        self.pruning.lock().compaction.delay()
    }

    /// Reads the certificates for etcd again. Returns whether there are any.
    pub fn reload_certificates(&self) -> Result<bool> {
        self.space.gateway.reload_certificates()
    }

    /// Removes from etcd the commits that enough nodes hold, and then their history.
    pub fn prune(&self, ledger: &Ledger) -> Result<()> {
        let own_size = ledger.view()?.size();
        let reported = *self.reported.lock();
        let revision = reported.map_or_else(|| self.meet(None), Ok)?;
        let mut pruning = self.pruning.lock();
        // Only a fresh report counts: an old one may be a lost disk's, or this node's under another address.
        let (held_before, revision_before) = pruning.last.unwrap_or((0, revision));
        let known = self.known.lock().clone();
        let running = known.values().filter(|peer| peer.reported.0 > revision_before);
        let mut sizes: Vec<_> = running.map(|peer| peer.size).chain([own_size]).collect();
        sizes.sort_unstable();
        let held = sizes.iter().nth_back(HOLDERS_MIN - 1).copied().unwrap_or(0);
        pruning.last = Some((held, revision));

        let gone = known.iter().filter(|(_, peer)| peer.reported.1.elapsed() > SILENCE_MAX).take(16);
        let mut removals: Vec<_> =
            gone.map(|(url, _)| delete(&self.space.key(&format!("node/{url}")), "")).collect();
        removals.extend(self.space.prune_before(held.min(held_before)));
        self.space.gateway.transact(&[], &removals, &[], PEER_PATIENCE)?;
        pruning.compaction.advance(&self.space, revision_before)
    }
}
