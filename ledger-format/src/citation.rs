//! How one entry refers to another, and how people refer to a quarantine.
//!
//! See section 5 of the specification.

use std::{collections::BTreeMap, fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Hash;

/// An earlier entry: its index and its statement's digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Citation {
    pub index: u64,
    pub digest: Hash,
}

/// A quarantine's id, such as `q41-9f3ac2d1`: its issuance's index, and the start of its digest so
/// that a slip, or an id from another ledger, names nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QuarantineId {
    pub(crate) index: u64,
    pub(crate) check: [u8; 4],
}

impl QuarantineId {
    /// The index of the issuance.
    pub fn index(self) -> u64 {
        self.index
    }
}

impl From<Citation> for QuarantineId {
    fn from(issuance: Citation) -> Self {
        let [a, b, c, d, ..] = issuance.digest.0;
        Self { index: issuance.index, check: [a, b, c, d] }
    }
}

impl fmt::Display for QuarantineId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "q{}-{:08x}", self.index, u32::from_be_bytes(self.check))
    }
}

impl FromStr for QuarantineId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (index, digits) = text.trim().strip_prefix(['q', 'Q'])?.split_once('-')?;
            let mut check = [0; 4];
            hex::decode_to_slice(digits, &mut check).ok()?;
            Some(Self { index: index.parse().ok()?, check })
        };
        parse().ok_or("a quarantine's id looks like q41-9f3ac2d1")
    }
}

impl Serialize for QuarantineId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for QuarantineId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// Shorter lists are quicker to search than to index, and most lineages are short.
const UNINDEXED_MAX: usize = 32;

/// A lineage's entries, oldest first. Each new statement is looked up here, so a long list has an index.
#[derive(Clone, Debug, Default)]
pub(crate) struct Citations {
    list: Vec<Citation>,
    /// The entries after the first [`UNINDEXED_MAX`], by their statements' digests.
    later: BTreeMap<Hash, u64>,
}

impl Citations {
    pub fn push(&mut self, citation: Citation) {
        if self.list.len() >= UNINDEXED_MAX {
            self.later.entry(citation.digest).or_insert(citation.index);
        }
        self.list.push(citation);
    }

    pub fn as_slice(&self) -> &[Citation] {
        &self.list
    }

    /// The index of the first entry whose statement has this digest.
    pub fn index_of(&self, digest: &Hash) -> Option<u64> {
        let early = self.list.iter().take(UNINDEXED_MAX).find(|cited| cited.digest == *digest);
        early.map(|cited| cited.index).or_else(|| self.later.get(digest).copied())
    }
}
