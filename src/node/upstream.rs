//! Where a follower reads from: a server's feed, or published tiles.

use std::{
    io::{BufReader, BufWriter, Read, Seek, Write},
    sync::Arc,
    time::{Duration, Instant},
};

use lazaret_format::{Entry, Format, Hash};
use parking_lot::Mutex;
use reqwest::blocking::{RequestBuilder, Response};

use crate::{
    Clock, ContentStore, Error, ErrorKind, Options, Result,
    base::at_path::AtPath,
    client::{self, ANSWER_BYTES_MAX, Connection, UrlClient, published::Published},
    protocol::feed::{FeedQuery, READS_HEADER, Update},
    store::{Folder, Supply, record::EntryBytes},
};

/// A follower that lacks more than this streams it.
const UPDATE_BYTES_MAX: usize = 32 << 20;
/// How long the source may be silent. An answer that keeps coming may take any time.
const SILENCE_MAX: Duration = Duration::from_secs(3);
/// How often published tiles are asked for a new head.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How often a source that offered only tiles is asked for a feed again.
const FEED_RETRY_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct Upstream {
    pub connection: Connection,
    /// The same server, for answers that must start soon.
    pub prompt: Connection,
    trust: Hash,
    clock: Clock,
    /// Set while the URL offers only tiles, with when that was found.
    published: Mutex<Option<(Published, Instant)>>,
}

enum Unfed {
    Unreachable(Error),
    /// It answered, and not with a feed.
    Declined(Error),
}

impl Upstream {
    pub fn new(url: &str, token: Option<String>, trust: Hash, options: &Options) -> Result<Self> {
        Ok(Self {
            connection: Connection::to_url(url, token.clone(), options)?,
            prompt: Connection::to_url_within(url, token, options, SILENCE_MAX)?,
            trust,
            clock: options.clock.clone(),
            published: Mutex::new(None),
        })
    }

    pub fn is_published(&self) -> bool {
        self.published.lock().is_some()
    }

    /// Sends one of `connection`'s requests, and gives up if the source falls silent.
    pub fn send(&self, request: RequestBuilder) -> Result<Response> {
        self.prompt.exchange(request)
    }

    /// The source's heads, and the entries up to the one that it sends, as far as memory should hold them.
    pub fn fetch(&self, query: FeedQuery) -> Result<Update> {
        let mut update = self.first_page(query)?;
        update.entries.truncate(update.head.size().saturating_sub(update.first) as usize);
        let bytes_of = |entries: &[EntryBytes]| entries.iter().map(|entry| entry.len() + 64).sum::<usize>();
        let mut bytes = bytes_of(&update.entries);
        while !update.is_whole() && bytes < UPDATE_BYTES_MAX {
            let page = self.page(update.end(), update.head.size())?;
            bytes += bytes_of(&page);
            update.entries.extend(page);
        }
        Ok(update)
    }

    fn first_page(&self, query: FeedQuery) -> Result<Update> {
        let known = self.published.lock().clone();
        let published = match known.filter(|(_, found)| self.clock.since(*found) < FEED_RETRY_INTERVAL) {
            Some((published, _)) => {
                self.clock.sleep(POLL_INTERVAL.min(Duration::from_millis(query.wait_ms)));
                published
            }
            None => match self.ask_feed(query) {
                Ok(update) => {
                    *self.published.lock() = None;
                    return Ok(update);
                }
                Err(Unfed::Unreachable(error)) => return Err(error),
                Err(Unfed::Declined(error)) if error.kind() == ErrorKind::NewerRelease => return Err(error),
                Err(Unfed::Declined(error)) => {
                    let found = Published::find(&self.connection).ok_or(error)?;
                    *self.published.lock() = Some((found.clone(), self.clock.instant()));
                    found
                }
            },
        };
        let head = published.head()?;
        Ok(Update { newest: head.clone(), head, first: query.size, entries: Vec::new() })
    }

    /// At least one entry from `first` on, and none from `size` on.
    pub fn page(&self, first: u64, size: u64) -> Result<Vec<EntryBytes>> {
        let published = self.published.lock().clone();
        let mut entries = match published {
            Some((published, _)) => published.entries(first, size).next().transpose()?.unwrap_or_default(),
            None => match self.ask_feed(FeedQuery::entries_from(first)) {
                Ok(update) => update.entries,
                Err(Unfed::Unreachable(error) | Unfed::Declined(error)) => return Err(error),
            },
        };
        entries.truncate((size - first) as usize);
        if entries.is_empty() {
            return Err(Error::unavailable(format!(
                "{} did not send entry {first}",
                self.connection.place()
            )));
        }
        Ok(entries)
    }

    fn ask_feed(&self, query: FeedQuery) -> Result<Update, Unfed> {
        let request = self
            .connection
            .request(reqwest::Method::GET, "/api/v1/feed")
            .query(&query)
            .header(READS_HEADER, Format::Two.version());
        let response = self.send(request).map_err(Unfed::Unreachable)?;
        let unfed = if response.status().is_server_error() { Unfed::Unreachable } else { Unfed::Declined };
        let response = self
            .connection
            .accept(response)
            .map_err(|error| unfed(error.unless_newer(Error::unavailable)))?;
        let bytes = client::body_of(response, ANSWER_BYTES_MAX).map_err(Unfed::Unreachable)?;
        let update = Update::decode(&bytes, query.size)
            .map_err(|newer| Unfed::Declined(self.connection.unverified("the feed", newer)))?;
        update.ok_or_else(|| {
            Unfed::Declined(Error::unavailable(format!(
                "{} is not a published log or a Lazaret server; check the address",
                self.connection.place()
            )))
        })
    }

    /// The entries of `update` and the rest up to its head, fetched as they are read.
    fn stream(self: Arc<Self>, update: Update) -> Supply<'static> {
        let mut next = update.first;
        let size = update.head.size();
        let mut page = update.entries.into_iter();
        let mut read = move || {
            if page.len() == 0 && next < size {
                page = self.page(next, size).inspect_err(|_| next = size)?.into_iter();
            }
            next += 1;
            Ok(page.next().map(|entry| (next - 1, entry)))
        };
        let entries = Box::new(std::iter::from_fn(move || read().transpose()));
        Supply { head: update.head, entries, overrules: false }
    }

    /// The whole ledger, for an empty folder. Its head need not be cosigned: this may be the witness.
    pub fn whole_chain(self: &Arc<Self>) -> Result<Supply<'static>> {
        self.start().map(|update| self.clone().stream(update))
    }

    /// Everything that the source has, for a repair: its export, with content if the token may read that,
    /// and then the entries that witnesses never cosigned, which an export leaves out.
    pub fn everything(self: &Arc<Self>, content: ContentStore) -> Result<Supply<'static>> {
        let head = self.start()?.newest;
        let rest = |first| {
            self.clone().stream(Update {
                newest: head.clone(),
                head: head.clone(),
                first,
                entries: Vec::new(),
            })
        };
        let client = UrlClient { connection: self.connection.clone(), trust: self.trust };
        let export = match client.export_stream(0, true) {
            Ok(export) => export,
            Err(error) => {
                tracing::warn!("only entries are copied, and no content: {error}");
                return Ok(rest(0));
            }
        };
        let exported = Supply::from_pieces(vec![export], content)?;
        if exported.head.size() >= head.size() {
            return Ok(exported);
        }
        let rest = rest(exported.head.size());
        Ok(Supply { entries: Box::new(exported.entries.chain(rest.entries)), ..rest })
    }

    fn start(&self) -> Result<Update> {
        let trust = self.trust;
        let mut update = self.first_page(FeedQuery::entries_from(0))?;
        update.entries.truncate(update.head.size() as usize);
        match update.head.position.ledger {
            found if found != trust => Err(Error::unavailable(format!(
                "{} serves the ledger {found}, not the trusted {trust}; check the address and --trust",
                self.connection.place()
            ))),
            _ => Ok(update),
        }
    }

    /// Completes `update` in a temporary file, and checks that its entries link the hash `last` to its head.
    /// So neither a dropped link nor a fork can interrupt the replay.
    pub fn download(
        self: &Arc<Self>,
        update: Update,
        mut last: Hash,
        folder: &Folder,
    ) -> Result<impl FnOnce() -> Supply<'static> + Send + use<>> {
        let place = folder.path().to_owned();
        let indexes = update.first..update.head.size();
        let supply = self.clone().stream(update);
        let mut out = BufWriter::new(tempfile::tempfile_in(&place).storing(&place)?);
        for item in supply.entries {
            let (index, entry) = item?;
            Entry::check_not_newer(&entry).map_err(|newer| Error::at_entry(index, newer))?;
            if Entry::previous_of(&entry) != Some(last) {
                return Err(Error::rejected(format!("entry {index} does not link to the one before it")));
            }
            last = Entry::hash_of(&entry);
            let length = (entry.len() as u16).to_be_bytes();
            out.write_all(&length).and_then(|()| out.write_all(&entry)).storing(&place)?;
        }
        if last != supply.head.position.last {
            return Err(Error::rejected("its entries do not end at its head"));
        }
        let mut file = BufReader::new(out.into_inner().map_err(|error| error.into_error()).storing(&place)?);
        file.rewind().storing(&place)?;
        let read = move |index| {
            let mut length = [0; 2];
            file.read_exact(&mut length).storing(&place)?;
            let mut entry = vec![0; u16::from_be_bytes(length).into()];
            file.read_exact(&mut entry).storing(&place).map(|()| (index, entry.into()))
        };
        let head = supply.head;
        Ok(move || Supply { head, entries: Box::new(indexes.map(read)), overrules: false })
    }
}
