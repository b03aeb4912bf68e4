//! What a ledger keeps in its folder: a journal that is durable, a sled log that is its second copy, an index,
//! content, and refusals that wait. Nothing here decides or signs.

mod checkpoint;
pub(crate) mod content;
mod digests;
pub(crate) mod entries;
mod finder;
pub(crate) mod folder;
#[cfg(test)]
pub(crate) mod histories;
pub(crate) mod index;
pub(crate) mod journal;
pub(crate) mod lineages;
pub(crate) mod map;
mod mirror;
pub(crate) mod rebuild;
pub(crate) mod record;
pub(crate) mod recovery;
pub(crate) mod signatures;
pub(crate) mod spool;
pub(crate) mod staged;
mod supply;

pub(crate) use entries::BLOCK_ENTRIES;
#[cfg(feature = "server")]
pub(crate) use folder::INTAKE_INDEX;
pub(crate) use folder::{CLUSTER_MARK, Folder, Lock, SocketPath};
pub(crate) use supply::Supply;

/// A file that marks a folder from its restore until a server has run on it.
pub(crate) const RESTORED: &str = "restored";
