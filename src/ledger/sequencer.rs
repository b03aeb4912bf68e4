//! How several writing nodes agree on one order.

use lazaret_format::{Entry, Hash, Head};

use crate::{
    Result,
    store::{Supply, record::EntryBytes},
};

/// What a node has yet to see.
pub(crate) enum Missed {
    /// Whole commits. `is_all` if nothing followed them when the read began.
    Entries { entries: Vec<EntryBytes>, is_all: bool },
    /// The next commit is no longer kept, so a peer sends entries under its own head.
    Signed { entries: Vec<EntryBytes>, head: Head },
    /// The same, when they are too many for memory.
    Supplied(Supply<'static>),
}

/// An order of commits that is kept outside this node.
pub(crate) trait Sequencer: Send {
    /// A linearizable read of what follows the `size` entries that end with the hash `last`.
    fn missed_since(&mut self, size: u64, last: Hash) -> Result<Missed>;

    /// Puts content on a second node, so that losing this one cannot lose it.
    fn share_content(&self, digest: &Hash) -> Result<()>;

    /// Commits `entries` if they are next; `false` if another node came first.
    fn append(&mut self, entries: &[Entry]) -> Result<bool>;
}
