//! An edge copy: it verifies and replays every entry of its source, and decides by itself.

use std::{
    collections::VecDeque,
    path::Path,
    sync::{Arc, mpsc},
    thread::JoinHandle,
    time::Duration,
};

use lazaret_format::{Hash, Head, History, Timestamp, export::head_json};
use parking_lot::Mutex;

use super::{
    Stop,
    feed::{FeedQuery, Update, Upstream},
};
use crate::{
    ContentStore, Error, ErrorKind, Ledger, Options, Result, View,
    client::Client,
    files,
    ledger::{CLUSTER_MARK, Folder, Reply, Role, spool::Spool},
    wire::to_base64,
};

const FEED_WAIT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(200);
const DELIVERY_INTERVAL: Duration = Duration::from_millis(20);
/// Sized so that the largest batches fit one request.
const DELIVERY_BATCHES_MAX: usize = 40;
/// Views kept for cosignatures that come after their entries.
const RECENT_VIEWS_MAX: usize = 4;

/// Keeps a copy of a ledger level with its source, until dropped.
///
/// Its [`Ledger`] allows nothing once its head is older than the policy permits.
pub struct Follower {
    link: Arc<Link>,
    threads: Vec<JoinHandle<()>>,
}

struct Link {
    ledger: Ledger,
    upstream: Arc<Upstream>,
    /// Locked while an update is applied.
    recent: Mutex<VecDeque<Arc<View>>>,
    /// The start of the age of the last acceptable head that the source sent.
    attested: Mutex<Timestamp>,
    /// Why the last exchange failed, if it did.
    failure: Mutex<Option<Error>>,
    stop: Stop,
}

impl Follower {
    /// Follows the server or published log at `url`, as the ledger `trust`, keeping the copy in `folder`.
    /// A server's `token` needs the role `audit` to read, and `decide` to deliver refusals.
    pub fn start(folder: impl AsRef<Path>, url: &str, trust: Hash, token: Option<String>) -> Result<Self> {
        let (folder, options) = (Folder::new(folder.as_ref()), Options::default());
        let has_token = token.is_some();
        let upstream = Arc::new(Upstream::new(Client::at_url(url, token, trust)?));
        let lock = match folder.holds_ledger() {
            true => folder.lock()?,
            false => {
                Ledger::restore(&folder, &options, upstream.supply(0, ContentStore::of(&folder), false)?)?
            }
        };
        let ledger = Ledger::open_locked(lock, options, Role::Follower)?;
        let view = ledger.view()?;
        if view.ledger() != trust {
            return Err(Error::input(format!(
                "{} holds the ledger {}, not {trust}; choose another folder with --ledger",
                folder.path().display(),
                view.ledger()
            )));
        }
        files::write(&folder.join(CLUSTER_MARK), files::SECRET, b"follower\n")?;
        let link = Arc::new(Link {
            ledger,
            upstream,
            recent: Mutex::new([view].into()),
            attested: Mutex::default(),
            failure: Mutex::default(),
            stop: Stop::default(),
        });
        let (ask, asked) = mpsc::channel();
        link.ledger.set_refresher(Box::new(move |reply| drop(ask.send(reply))));
        let spawn = |work: Box<dyn FnOnce(&Link) + Send>| {
            let link = link.clone();
            std::thread::spawn(move || work(&link))
        };
        let mut threads =
            vec![spawn(Box::new(Link::follow)), spawn(Box::new(move |link| link.refresh_when(&asked)))];
        threads.extend(has_token.then(|| spawn(Box::new(Link::deliver))));
        Ok(Self { link, threads })
    }

    /// The copy, for an [`Authorizer`](crate::Authorizer).
    pub fn ledger(&self) -> &Ledger {
        &self.link.ledger
    }

    /// How the source has rolled back, forked or broken a rule, for as long as it does.
    pub fn misconduct(&self) -> Option<Error> {
        self.link.failure.lock().clone().filter(|error| error.kind() == ErrorKind::Rejected)
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.link.stop.raise();
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

impl Link {
    fn follow(&self) {
        while !self.stop.is_raised() {
            if self.sync(FEED_WAIT).is_err() {
                self.stop.wait(RETRY_INTERVAL);
            }
        }
    }

    /// Serves decisions that need a newer head than there is. One request to the source answers all that wait.
    fn refresh_when(&self, asked: &mpsc::Receiver<Reply<()>>) {
        while !self.stop.is_raised() {
            let Ok(first) = asked.recv_timeout(RETRY_INTERVAL) else { continue };
            let waiting: Vec<_> = [first].into_iter().chain(asked.try_iter()).collect();
            // While the link is known to be down, refusing at once is better than making each caller wait.
            let failure = self.failure.lock().clone();
            let outcome = failure.map_or_else(|| self.sync(Duration::ZERO), Err);
            waiting.into_iter().for_each(|reply| reply.send(outcome.clone()));
        }
    }

    fn sync(&self, wait: Duration) -> Result<()> {
        let outcome = self.ledger.view().and_then(|view| {
            let query = FeedQuery::after(&view, *self.attested.lock(), wait);
            self.apply(query.size, &self.upstream.fetch(query)?)
        });
        let before = std::mem::replace(&mut *self.failure.lock(), outcome.clone().err());
        match (&outcome, before) {
            (Err(error), before) if before.as_ref() != Some(error) => tracing::error!("{error}"),
            (Ok(()), Some(_)) => tracing::info!("following {} again", self.upstream.client.place()),
            _ => {}
        }
        outcome
    }

    /// `first` is the size that the update was asked for at.
    fn apply(&self, first: u64, update: &Update) -> Result<()> {
        let mut recent = self.recent.lock();
        let view = self.ledger.view()?;
        let applied = self.check_extends(&view, first, update).and_then(|()| match update.head.size() {
            size if size <= view.size() => recent
                .iter()
                .find(|known| known.size() == size)
                .map_or(Ok(()), |known| self.ledger.attest(known, update.head.clone())),
            _ if update.entries.is_empty() => {
                let (upstream, content, size) = (self.upstream.clone(), self.ledger.content(), view.size());
                self.ledger.restock(move || upstream.supply(size, content, false)).wait()
            }
            _ => {
                let unseen =
                    update.entries.iter().skip(view.size().saturating_sub(first) as usize).cloned().collect();
                self.ledger.ingest(view.size(), unseen, update.head.clone()).wait()
            }
        });
        let now = self.ledger.view()?;
        if let Ok(attested) = update.head.attested_at(now.governance().policy()) {
            *self.attested.lock() = attested;
        }
        if now.size() != view.size() {
            recent.truncate(RECENT_VIEWS_MAX - 1);
            recent.push_front(now);
        }
        applied.map_err(|error| {
            if error.kind() == ErrorKind::Rejected { self.accuse(&view, update, &error) } else { error }
        })
    }

    fn check_extends(&self, view: &View, first: u64, update: &Update) -> Result<()> {
        let is_on_our_chain =
            |head: &Head| self.ledger.read(|view| Ok(head.size() > view.size() || view.extends(head)?));
        if update.newest.position.ledger != view.ledger() {
            return Err(Error::rejected(format!(
                "it serves another ledger, {}",
                update.newest.position.ledger
            )));
        }
        if !is_on_our_chain(&update.newest)? || !is_on_our_chain(&update.head)? {
            return Err(Error::rejected("it has forked: its head is not on the chain that it sent before"));
        }
        if update.newest.size() < first {
            return Err(Error::rejected(format!(
                "it has rolled back: it has {} entries, and had {first}; restore it with `lazaret repair --from` this follower",
                update.newest.size()
            )));
        }
        Ok(())
    }

    fn accuse(&self, view: &View, update: &Update, error: &Error) -> Error {
        let entries: Vec<_> = update.entries.iter().take(256).map(to_base64).collect();
        let evidence = serde_json::json!({ "problem": error.to_string(), "theirs": head_json(&update.newest), "sent": head_json(&update.head), "entries": entries });
        let kept = super::keep_evidence(
            self.ledger.folder(),
            view.committed_head(),
            &format!("head-{:.16}", update.newest.position.last),
            evidence,
        );
        let kept = kept.map_or_else(
            |failure| format!("the evidence could not be kept: {failure}"),
            |path| format!("the evidence is in {}", path.display()),
        );
        Error::rejected(format!("the source {} is refused: {error}; {kept}", self.upstream.client.place()))
    }

    fn deliver(&self) {
        let mut has_warned = false;
        while !self.stop.wait(if has_warned { RETRY_INTERVAL } else { DELIVERY_INTERVAL }) {
            // A source that has lost history would take them for false, and record only their number.
            if self.upstream.is_published() || self.failure.lock().is_some() {
                continue;
            }
            let outcome = std::iter::repeat_with(|| self.deliver_oldest())
                .find(|delivered| !matches!(delivered, Ok(1..)) || self.stop.is_raised());
            if let (Some(Err(error)), false) = (&outcome, has_warned) {
                tracing::warn!("refusals are waiting to be delivered: {error}");
            }
            has_warned = matches!(outcome, Some(Err(_)));
        }
    }

    /// Returns how many batches it delivered.
    fn deliver_oldest(&self) -> Result<usize> {
        let batches = self.ledger.spool().oldest(DELIVERY_BATCHES_MAX);
        if batches.is_empty() {
            return Ok(0);
        }
        let receipts = self
            .upstream
            .client
            .deliver(&batches.iter().flat_map(Spool::with_fallback).collect::<Vec<_>>())?;
        let delivered =
            receipts.chunks(2).take(batches.len()).take_while(|pair| pair.iter().any(Result::is_ok)).count();
        self.ledger.spool().delivered(delivered);
        receipts.into_iter().nth(2 * delivered).map_or(Ok(delivered), |stuck| stuck.map(|_| delivered))
    }
}
