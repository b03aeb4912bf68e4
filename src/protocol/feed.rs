//! What passes from a source to a follower: two heads, then entries.

use std::time::Duration;

use lazaret_format::{DecodeError, Head, History, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use crate::{
    Result, View,
    ledger::log::Log,
    store::{
        BLOCK_ENTRIES,
        record::{self, EntryBytes},
    },
};

/// The header in which a follower gives the version of the latest format that it reads.
pub(crate) const READS_HEADER: &str = "lazaret-reads";

/// An answer ends once it is this large, and the follower asks for the rest.
const PAGE_BYTES_MAX: usize = 1 << 20;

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

    /// Waiting, however briefly, takes the source's head as it is, without making it get a new one.
    pub fn entries_from(size: u64) -> Self {
        Self { size, attested: 0, wait_ms: 1 }
    }
}

/// A source's answer, unverified.
pub(crate) struct Update {
    /// The source's newest head, which may await cosignatures.
    pub newest: Head,
    pub head: Head,
    /// The size that it was asked for at.
    pub first: u64,
    /// From `first` on; they may stop short of `head`.
    pub entries: Vec<EntryBytes>,
}

impl Update {
    pub fn encode(newest: &View, head: &Head, first: u64) -> Result<Vec<u8>> {
        // A follower that is past `head` is paging towards a later one.
        let end = if head.size() > first { head.size() } else { newest.size() };
        let mut bytes = Vec::new();
        record::pack(&mut bytes, [newest.head().to_bytes(), head.to_bytes()]);
        let mut next = first;
        while next < end && bytes.len() < PAGE_BYTES_MAX {
            let block_end = (next + 1).next_multiple_of(BLOCK_ENTRIES as u64);
            record::pack(&mut bytes, newest.encoded(next..block_end.min(end))?);
            next = block_end;
        }
        Ok(bytes)
    }

    /// `None` if the bytes are no feed. A head of a newer version is an error.
    pub(crate) fn decode(bytes: &[u8], first: u64) -> Result<Option<Self>> {
        let mut items = record::unpack(bytes).unwrap_or_default().into_iter();
        let mut next_head = || match items.next().map(|item| Head::decode(&item)) {
            Some(Err(newer @ DecodeError::Newer { .. })) => Err(newer),
            decoded => Ok(decoded.and_then(Result::ok)),
        };
        let heads = next_head()?.zip(next_head()?);
        Ok(heads.map(|(newest, head)| Self { newest, head, first, entries: items.collect() }))
    }

    /// The index after its last entry.
    pub fn end(&self) -> u64 {
        self.first + self.entries.len() as u64
    }

    /// Whether its entries reach its head.
    pub fn is_whole(&self) -> bool {
        self.end() >= self.head.size()
    }
}
