//! What passes from a source to a follower, and the two kinds of source: a server, and published tiles.

use std::time::Duration;

use lazaret_format::{Head, History, Timestamp};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use super::tiles::Published;
use crate::{
    ContentStore, Error, Result, View,
    client::{self, ANSWER_BYTES_MAX, Client},
    ledger::{
        Supply,
        record::{self, EntryBytes},
    },
    log::Log,
};

/// A follower that lacks more than this reads the export, which streams.
const UPDATE_BYTES_MAX: usize = 32 << 20;
const UPDATE_ENTRIES_MAX: u64 = 65_536;
/// How often published tiles are asked for a new head.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// What a follower has.
#[derive(Clone, Copy, Default, Serialize, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct FeedQuery {
    /// Its number of entries.
    #[param(required = false)]
    pub size: u64,
    /// The time, in Unix milliseconds, that the age of its last acceptable head runs from.
    #[param(required = false)]
    pub attested: i64,
    /// How long to wait for news, up to 25,000. With 0, a new head is signed at once.
    #[param(required = false)]
    pub wait_ms: u64,
}

impl FeedQuery {
    pub fn after(view: &View, attested: Timestamp, wait: Duration) -> Self {
        Self { size: view.size(), attested: attested.0, wait_ms: wait.as_millis() as u64 }
    }
}

/// A source's answer, unverified.
pub(crate) struct Update {
    /// The source's newest head, which may await cosignatures.
    pub newest: Head,
    pub head: Head,
    /// From the follower's size up to `head`; empty if they are too many.
    pub entries: Vec<EntryBytes>,
}

/// Gathers bundles of entries; none if they are too many.
fn gather(
    first: u64,
    size: u64,
    bundles: impl Iterator<Item = Result<Vec<EntryBytes>>>,
) -> Result<Vec<EntryBytes>> {
    let (mut entries, mut bytes) = (Vec::new(), 0);
    if size.saturating_sub(first) > UPDATE_ENTRIES_MAX {
        return Ok(entries);
    }
    for bundle in bundles {
        let bundle = bundle?;
        bytes += bundle.iter().map(|entry| entry.len()).sum::<usize>();
        if bytes > UPDATE_BYTES_MAX {
            return Ok(Vec::new());
        }
        entries.extend(bundle);
    }
    Ok(entries)
}

impl Update {
    pub fn encode(newest: &View, head: &Head, first: u64) -> Result<Vec<u8>> {
        let bundles = (first..head.size())
            .step_by(1_024)
            .map(|start| newest.encoded(start..head.size().min(start + 1_024)));
        let mut bytes = Vec::new();
        record::pack(&mut bytes, [newest.head().to_bytes(), head.to_bytes()]);
        record::pack(&mut bytes, gather(first, head.size(), bundles)?);
        Ok(bytes)
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut items = record::unpack(bytes)?.into_iter();
        Some(Self {
            newest: Head::decode(&items.next()?).ok()?,
            head: Head::decode(&items.next()?).ok()?,
            entries: items.collect(),
        })
    }
}

/// Where a follower reads from.
pub(crate) struct Upstream {
    pub client: Client,
    /// Set once the URL has turned out to offer only tiles.
    published: Mutex<Option<Published>>,
}

enum Unfed {
    Unreachable(Error),
    /// It answered, and not with a feed.
    Declined(Error),
}

impl Upstream {
    pub fn new(client: Client) -> Self {
        Self { client, published: Mutex::new(None) }
    }

    pub fn is_published(&self) -> bool {
        self.published.lock().is_some()
    }

    pub fn fetch(&self, query: FeedQuery) -> Result<Update> {
        let known = self.published.lock().clone();
        let published =
            match known.map_or_else(|| self.fetch_feed(query).map(Ok), |published| Ok(Err(published))) {
                Ok(Ok(update)) => return Ok(update),
                Ok(Err(published)) => published,
                Err(Unfed::Unreachable(error)) => return Err(error),
                Err(Unfed::Declined(error)) => {
                    let found = Published::find(&self.client).ok_or(error)?;
                    self.published.lock().insert(found).clone()
                }
            };
        std::thread::sleep(POLL_INTERVAL.min(Duration::from_millis(query.wait_ms)));
        let head = published.head()?;
        Ok(Update {
            entries: gather(query.size, head.size(), published.entries(query.size, head.size()))?,
            newest: head.clone(),
            head,
        })
    }

    fn fetch_feed(&self, query: FeedQuery) -> Result<Update, Unfed> {
        let request = self
            .client
            .request(reqwest::Method::GET, "/api/v1/feed")
            .query(&query)
            .timeout(Duration::from_millis(query.wait_ms + 2_000));
        let response = request
            .send()
            .map_err(|error| Unfed::Unreachable(client::unreachable(self.client.place(), &error)))?;
        let is_passing = response.status().is_server_error();
        let response = self.client.accept(response).map_err(Error::unavailable).map_err(if is_passing {
            Unfed::Unreachable
        } else {
            Unfed::Declined
        })?;
        let bytes = client::body_of(response, ANSWER_BYTES_MAX).map_err(Unfed::Unreachable)?;
        Update::decode(&bytes).ok_or_else(|| {
            Unfed::Declined(Error::unavailable(format!(
                "{} is not a Lazaret server or a published log",
                self.client.place()
            )))
        })
    }

    /// Everything from `since` on, streamed.
    pub fn supply(&self, since: u64, content: ContentStore, with_content: bool) -> Result<Supply<'static>> {
        Supply::from_pieces(vec![self.client.export_stream(since, with_content)?], content)
    }
}
