//! What a ledger keeps in its folder: a journal that is durable, a sled log and an index that are read,
//! content, and refusals that wait. Nothing here decides or signs.

pub(crate) mod content;
pub(crate) mod entries;
pub(crate) mod folder;
#[cfg(test)]
pub(crate) mod histories;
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
pub(crate) use folder::{CLUSTER_MARK, Folder, Lock, SocketPath};
pub(crate) use supply::Supply;

/// A file that marks a folder from its restore until a server has run on it.
pub(crate) const RESTORED: &str = "restored";
