//! Section 17, "Corrections": amendments that undo what one key did.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Citation, Hash, PublicKey, QuarantineId, Subject, Timestamp};

/// An amendment that changes no policy. Each `seen` is the size of the ledger that its proposer saw.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Correction {
    EndExtension {
        quarantine: Citation,
        seen: u64,
    },
    Declassify {
        subject: Subject,
        class: String,
    },
    /// The replacement that was recorded before this one stands again.
    AnnulSupersession {
        supersession: Citation,
    },
    /// These are not the digests of one file, whatever an issuance says.
    AnnulPair {
        sha256: Hash,
        blake3: Hash,
    },
    Sweep(Sweep),
    Snapshot(Snapshot),
    /// The same for one of the listings of the snapshot's subject.
    ListingSnapshot {
        listing: ListingKind,
        snapshot: Snapshot,
    },
    /// The first `scopes` that were released by time stop binding now, whatever time the node gave them.
    EndLingering {
        quarantine: Citation,
        scopes: u64,
    },
}

/// A lineage that leads from a subject to other lineages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ListingKind {
    /// Only a whole package has this.
    Versions,
    /// Only a whole package has this.
    Ranges,
    Exceptions,
}

impl Correction {
    /// The snapshot that it enacts, and the listing if it is of one.
    pub fn snapshot(&self) -> Option<(&Snapshot, Option<ListingKind>)> {
        match self {
            Self::Snapshot(snapshot) => Some((snapshot, None)),
            Self::ListingSnapshot { listing, snapshot } => Some((snapshot, Some(*listing))),
            _ => None,
        }
    }
}

/// A new procedure, and no extension, for all that `key` issued from entry `first` to entry `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sweep {
    pub key: PublicKey,
    pub first: u64,
    pub last: u64,
    pub seen: u64,
    pub template: Hash,
}

/// The governors' word on the state of one lineage, from which a bundle's replay may start.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Snapshot {
    pub subject: Subject,
    /// It is the state once the ledger held this many entries.
    pub size: u64,
    /// It leaves out the lifted quarantines that no longer bind at this time.
    pub time: Timestamp,
    /// The hash of the state, which includes the lineage's tip.
    pub state: Hash,
}

impl fmt::Display for Correction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::EndExtension { quarantine, .. } => {
                write!(f, "end the extension of {}", QuarantineId::from(*quarantine))
            }
            Self::EndLingering { quarantine, .. } => {
                write!(f, "let the release of {} take effect at once", QuarantineId::from(*quarantine))
            }
            Self::Declassify { subject, class } => write!(f, "take {subject} out of the class {class}"),
            Self::AnnulSupersession { supersession } => {
                write!(f, "annul the supersession in entry {}", supersession.index)
            }
            Self::AnnulPair { sha256, blake3 } => {
                write!(f, "stop taking sha256:{sha256} and blake3:{blake3} for one file")
            }
            Self::Sweep(Sweep { key, first, last, .. }) => write!(
                f,
                "change the procedure, and end the extensions, of all that the key {key} issued in entries {first} to {last}"
            ),
            Self::Snapshot(Snapshot { subject, size, .. }) => {
                write!(f, "let proofs about {subject} start from its state after {size} entries")
            }
            Self::ListingSnapshot { listing, snapshot: Snapshot { subject, size, .. } } => {
                let listed = match listing {
                    ListingKind::Versions => "versions",
                    ListingKind::Ranges => "ranges",
                    ListingKind::Exceptions => "exceptions",
                };
                write!(f, "let proofs start from the {listed} listed for {subject} after {size} entries")
            }
        }
    }
}
