//! An edge copy: it verifies and replays every entry of its source, and decides by itself.

use std::{
    collections::VecDeque,
    path::Path,
    sync::{Arc, mpsc},
    thread::JoinHandle,
    time::{Duration, Instant},
};

use lazaret_format::{Hash, History, Refusals, Timestamp};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    misconduct::{self, Offence},
    upstream::Upstream,
};
use crate::{
    Error, ErrorKind, Ledger, Options, Receipt, Result, View,
    base::shortage,
    client,
    env::{Stop, files},
    ledger::permits::{self, batch::Delivery},
    ledger::{Reply, Role},
    protocol::bodies::Recorded,
    protocol::feed::{FeedQuery, Update},
    store::{CLUSTER_MARK, Folder, rebuild, spool::Spool},
};

const MARK: &[u8] = b"follower\n";
const FEED_WAIT: Duration = Duration::from_secs(1);
const SOCKET_PATIENCE: Duration = Duration::from_secs(5);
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
        Self::start_with(Folder::new(folder.as_ref()), url, trust, token, Options::default())
    }

    /// Follows the server that holds the folder `served`, as that folder's owner.
    pub(crate) fn of_served(folder: Folder, served: &Folder, trust: Hash) -> Result<Self> {
        let (url, transport) = client::for_follower(served, SOCKET_PATIENCE)?;
        Self::start_with(
            folder,
            url,
            trust,
            None,
            Options { transport: Some(transport), ..Options::default() },
        )
    }

    pub(crate) fn start_with(
        folder: Folder,
        url: &str,
        trust: Hash,
        token: Option<String>,
        options: Options,
    ) -> Result<Self> {
        let may_deliver = token.is_some() || options.transport.is_some();
        let upstream = Arc::new(Upstream::new(url, token, trust, &options)?);
        let lock = match folder.holds_ledger() {
            true => folder.lock()?,
            false => rebuild::restore(&folder, &options, upstream.whole_chain()?)?,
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
        // A follower must be able to start on a full disk.
        let mark = folder.join(CLUSTER_MARK);
        if !files::read(&mark, 64).is_ok_and(|marked| marked == MARK) {
            files::write(&mark, files::SECRET, MARK)?;
        }
        let link = Arc::new(Link {
            ledger,
            upstream,
            recent: Mutex::new([view].into()),
            attested: Mutex::default(),
            failure: Mutex::default(),
            stop: Stop::default(),
        });
        let weak = Arc::downgrade(&link);
        let courier = move |delivery: &Delivery| {
            let link =
                weak.upgrade().ok_or_else(|| Error::unavailable("the follower has stopped; start it"))?;
            link.check_can_deliver()?;
            Ok(link.upstream.connection.post::<Recorded>(permits::ROUTE, delivery)?.index)
        };
        link.ledger.permits().courier.get_or_init(|| Box::new(courier));
        if link.ledger.options().is_stepped {
            let weak = Arc::downgrade(&link);
            link.ledger.set_refresher(Box::new(move |reply| {
                if let Some(link) = weak.upgrade() {
                    reply.send(link.refresh_unless_down());
                }
            }));
            return Ok(Self { link, threads: Vec::new() });
        }
        let (ask, asked) = mpsc::channel();
        link.ledger.set_refresher(Box::new(move |reply| drop(ask.send(reply))));
        // If a thread cannot be started, dropping this stops the others.
        let mut follower = Self { link, threads: Vec::new() };
        follower.spawn(Link::follow)?;
        follower.spawn(move |link| link.refresh_when(&asked))?;
        if may_deliver {
            follower.spawn(Link::deliver)?;
        }
        Ok(follower)
    }

    fn spawn(&mut self, work: impl FnOnce(&Link) + Send + 'static) -> Result<()> {
        let link = self.link.clone();
        let thread = std::thread::Builder::new().spawn(move || work(&link));
        self.threads.push(thread.map_err(|error| shortage::of_threads(&error))?);
        Ok(())
    }

    /// The copy, for an [`Authorizer`](crate::Authorizer).
    pub fn ledger(&self) -> &Ledger {
        &self.link.ledger
    }

    /// Takes what is new, and delivers some refusals. It is for a follower that was started without threads.
    #[cfg(test)]
    pub(crate) fn step(&self) -> Result<()> {
        self.link.sync(FEED_WAIT)?;
        self.link.deliver_oldest().map(drop)
    }

    /// Passes on the numbered refusals of a follower that follows this one.
    pub(crate) fn forward(&self, batches: &[Refusals]) -> Result<Vec<Result<Receipt>>> {
        self.link.check_can_deliver().and_then(|()| self.link.upstream.connection.deliver(batches))
    }

    /// Has the source record what a follower cannot.
    pub(crate) fn post<T: DeserializeOwned>(&self, route: &str, body: &impl Serialize) -> Result<T> {
        self.link.check_can_deliver().and_then(|()| self.link.upstream.prompt.post(route, body))
    }

    /// How the source has rolled back, forked or broken a rule, for as long as it does.
    pub fn misconduct(&self) -> Option<Error> {
        self.link.failure.lock().clone().filter(|error| error.kind() == ErrorKind::Rejected)
    }

    /// What the source sends that only a newer release can read, for as long as it does.
    pub(crate) fn unreadable(&self) -> Option<Error> {
        self.link.failure.lock().clone().filter(|error| error.kind() == ErrorKind::NewerRelease)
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
            let started = Instant::now();
            match self.sync(FEED_WAIT).map_err(|error| error.kind()) {
                Ok(_) => {}
                // Refusing a long history is costly, and it is likely to be sent again.
                Err(ErrorKind::Rejected | ErrorKind::NewerRelease) => {
                    self.stop.wait(RETRY_INTERVAL.max(2 * started.elapsed()));
                }
                Err(_) => drop(self.stop.wait(RETRY_INTERVAL)),
            }
        }
    }

    /// Serves decisions that need a newer head than there is. One request to the source answers all that wait.
    fn refresh_when(&self, asked: &mpsc::Receiver<Reply<()>>) {
        while !self.stop.is_raised() {
            let Ok(first) = asked.recv_timeout(RETRY_INTERVAL) else { continue };
            let waiting: Vec<_> = [first].into_iter().chain(asked.try_iter()).collect();
            let outcome = self.refresh_unless_down();
            waiting.into_iter().for_each(|reply| reply.send(outcome.clone()));
        }
    }

    /// While the link is known to be down, refusing at once is better than making each caller wait.
    fn refresh_unless_down(&self) -> Result<()> {
        let failure = self.failure.lock().clone();
        failure.map_or_else(|| self.refresh(), Err)
    }

    /// Takes a new head, and every entry that the source had when it was asked.
    fn refresh(&self) -> Result<()> {
        let size = self.sync(Duration::ZERO)?;
        let clock = self.ledger.clock();
        let deadline = clock.instant() + FEED_WAIT;
        // Where heads need cosignatures, the one that is sent may be short of the newest.
        while self.ledger.view()?.size() < size {
            if clock.instant() > deadline || self.ledger.options().is_stepped {
                return Err(Error::unavailable(
                    "the source has entries that it is yet to send; check its witnesses",
                ));
            }
            self.sync(DELIVERY_INTERVAL)?;
        }
        Ok(())
    }

    /// Returns the size of the source's newest head.
    fn sync(&self, wait: Duration) -> Result<u64> {
        let outcome = self.ledger.view().and_then(|view| {
            let query = FeedQuery::after(&view, *self.attested.lock(), wait);
            let update = self.upstream.fetch(query)?;
            self.apply(&update).map(|()| update.newest.size())
        });
        let before = std::mem::replace(&mut *self.failure.lock(), outcome.clone().err());
        match (&outcome, before) {
            (Err(error), before) if before.as_ref() != Some(error) => tracing::error!("{error}"),
            (Ok(_), Some(_)) => tracing::info!("following {} again", self.upstream.connection.place()),
            _ => {}
        }
        outcome
    }

    fn apply(&self, update: &Update) -> Result<()> {
        let mut recent = self.recent.lock();
        let view = self.ledger.view()?;
        let refuse = |offence, problem: &str| {
            misconduct::accuse(&self.ledger, &view, update, offence, problem)
                .within(format_args!("the source {} is refused", self.upstream.connection.place()))
        };
        if let Some((offence, problem)) = self.ledger.read(|view| misconduct::offence_in(view, update))? {
            return Err(refuse(offence, &problem));
        }
        self.take(&view, &recent, update).map_err(|error| match error.kind() {
            ErrorKind::Rejected => refuse(Offence::Invalid, &error.to_string()),
            ErrorKind::NewerRelease => self.upstream.connection.unverified("the chain", error),
            _ => error,
        })?;
        let now = self.ledger.view()?;
        let policy = recent
            .iter()
            .find(|known| known.size() == update.head.size())
            .unwrap_or(&now)
            .governance()
            .policy();
        if let Ok(attested) = update.head.attested_at(policy) {
            *self.attested.lock() = attested;
        }
        if now.size() != view.size() {
            recent.truncate(RECENT_VIEWS_MAX - 1);
            recent.push_front(now);
        }
        Ok(())
    }

    /// Another update may have been taken since this one was asked for.
    fn take(&self, view: &View, recent: &VecDeque<Arc<View>>, update: &Update) -> Result<()> {
        let head = update.head.clone();
        if head.size() <= view.size() {
            let known = recent.iter().find(|known| known.size() == head.size());
            return known.map_or(Ok(()), |known| self.ledger.attest(known, head));
        }
        let entries =
            update.entries.iter().skip(view.size().saturating_sub(update.first) as usize).cloned().collect();
        if update.is_whole() {
            return self.ledger.ingest(view.size(), entries, head).wait();
        }
        let unseen = Update { newest: update.newest.clone(), head, first: view.size(), entries };
        let supply = self.upstream.download(unseen, view.chain().last().hash(), self.ledger.folder())?;
        self.ledger.append_supply(move || Ok(supply())).wait()
    }

    fn check_can_deliver(&self) -> Result<()> {
        if self.upstream.is_published() {
            return Err(Error::unavailable(
                "the source offers only its published log, which takes none; if it is a server, check --token",
            ));
        }
        // A source that has lost history would take them for false, and record only their number.
        self.failure.lock().clone().map_or(Ok(()), |failure| Err(Error::unavailable(failure)))
    }

    fn deliver(&self) {
        let mut has_warned = false;
        while !self.stop.wait(if has_warned { RETRY_INTERVAL } else { DELIVERY_INTERVAL }) {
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
        if self.ledger.spool().is_empty() {
            return Ok(0);
        }
        self.check_can_deliver()?;
        let batches = self.ledger.spool().oldest(DELIVERY_BATCHES_MAX);
        let receipts = self
            .upstream
            .connection
            .deliver(&batches.iter().flat_map(Spool::with_fallback).collect::<Vec<_>>())?;
        let delivered =
            receipts.chunks(2).take(batches.len()).take_while(|pair| pair.iter().any(Result::is_ok)).count();
        self.ledger.spool().delivered(delivered);
        receipts.chunks(2).take(delivered).for_each(Spool::warn_of_fallback);
        receipts.into_iter().nth(2 * delivered).map_or(Ok(delivered), |stuck| stuck.map(|_| delivered))
    }
}
