//! A whole chain that can be read in order: a ledger's view, or a verified export.

use std::ops::{ControlFlow, Range};

use lazaret_format::{Entry, Hash, Head, HiddenName, History, Kind};

use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
}

impl Order {
    pub(crate) fn arrange<'a, T>(
        self,
        items: impl DoubleEndedIterator<Item = T> + 'a,
    ) -> Box<dyn Iterator<Item = T> + 'a> {
        match self {
            Self::OldestFirst => Box::new(items),
            Self::NewestFirst => Box::new(items.rev()),
        }
    }
}

/// Called with each entry of a scan, until it breaks.
pub type Visitor<'a> = &'a mut dyn FnMut(&Entry) -> Result<ControlFlow<()>>;

/// A [`History`] that also has every entry.
pub trait Log: History {
    fn head(&self) -> &Head;

    /// Visits the entries of `range` that are of one of `kinds`.
    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()>;

    /// A name that an entry keeps beside the chain, if it is here.
    fn hidden_name(&self, _digest: &Hash) -> Option<HiddenName> {
        None
    }

    /// A batch of recorded permits, or its details, if that is here.
    #[doc(hidden)]
    fn permit_content(&self, _digest: &Hash) -> Option<Vec<u8>> {
        None
    }
}

impl dyn Log + '_ {
    /// Visits every entry of `kinds` from `first` on, oldest first.
    pub(crate) fn each(
        &self,
        first: u64,
        kinds: &[Kind],
        mut visit: impl FnMut(&Entry) -> Result<()>,
    ) -> Result<()> {
        self.scan(first..self.size(), kinds, Order::OldestFirst, &mut |entry| {
            visit(entry).map(ControlFlow::Continue)
        })
    }
}

/// Implements [`History`] for a type by handing each call to `$inner`.
macro_rules! forward_history {
    ($type:ty, $this:ident => $inner:expr) => {
        impl lazaret_format::History for $type {
            fn size(&$this) -> u64 {
                $inner.size()
            }

            fn governance(&$this) -> &lazaret_format::Governance {
                $this.chain().governance()
            }

            fn lineage(&$this, key: &lazaret_format::Key) -> Result<std::sync::Arc<lazaret_format::Lineage>, lazaret_format::Unavailable> {
                $inner.lineage(key)
            }

            fn event(&$this, index: u64) -> Result<std::sync::Arc<lazaret_format::Event>, lazaret_format::Unavailable> {
                $inner.event(index)
            }

            fn lineage_summary(&$this, key: &lazaret_format::Key, size: u64) -> Result<lazaret_format::internal::LineageSummary, lazaret_format::Unavailable> {
                $inner.lineage_summary(key, size)
            }
        }
    };
}
pub(crate) use forward_history;
