//! Bundles: proof that some lineages are complete, or absent, and that they followed the rules.
//!
//! See section 14 of the specification.

mod build;
mod check;
mod needs;
mod replay;

use serde::{Deserialize, Serialize};

pub use build::Prover;
pub use check::{Authenticate, Proven};

use crate::{DecodeError, Hash, Head, Key, MapProof, Subject, codec, limits::BUNDLE_BYTES_MAX};

/// An export for a few subjects. Nothing in it is to be believed before [`Bundle::verify`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bundle {
    /// What it was made for.
    pub subjects: Vec<Subject>,
    /// The encoded head.
    #[doc(hidden)]
    pub head: Vec<u8>,
    /// Entry 0, which hashes to the ledger id.
    #[doc(hidden)]
    pub first: Vec<u8>,
    /// The head's last entry, which holds the state root.
    #[doc(hidden)]
    pub last: Vec<u8>,
    /// That `last` is in the log tree, which is all that witnesses sign.
    #[doc(hidden)]
    pub last_proof: Vec<Hash>,
    /// The events of every lineage below, ascending, without entry 0. In format 2, the states of snapshots come first.
    #[doc(hidden)]
    pub events: Vec<Vec<u8>>,
    /// Ascending by key.
    #[doc(hidden)]
    pub lineages: Vec<LineageProof>,
    /// Entries outside those lineages that the rules read, ascending.
    #[doc(hidden)]
    pub cited: Vec<CitedEntry>,
}

/// The entries of one lineage, and the proof that its tip is in the map.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LineageProof {
    pub key: Key,
    pub indexes: Vec<u64>,
    pub proof: MapProof,
}

/// An entry, and the proof that it is in the log tree.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CitedEntry {
    pub entry: Vec<u8>,
    pub proof: Vec<Hash>,
}

impl Bundle {
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        codec::decode::<_, BUNDLE_BYTES_MAX>("bundle", bytes)
    }

    /// The head that it claims.
    pub fn claimed_head(&self) -> Result<Head, DecodeError> {
        Head::decode(&self.head)
    }
}
