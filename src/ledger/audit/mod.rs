//! Verifying exports and bundles from files, in memory that follows the number of subjects.

mod opening;
mod scratch;
#[cfg(test)]
mod tests;
mod threads;

use std::ops::Range;

use lazaret_format::{Entry, Hash, Head, Kind, Verified, VerifyError, export::Piece, internal::Verifier};

use super::log::{Log, Order, Visitor, forward_history};
use crate::{Error, Result, store::lineages::Chain};
pub use opening::{Reader, open};
use scratch::Scratch;

/// A whole chain that has passed every check.
pub struct Audited(Verified<Scratch>);

impl Audited {
    /// Verifies `pieces`, in any order, as the ledger `trust`, and that they extend each `saved` head.
    pub fn verify(mut pieces: Vec<Piece<Reader>>, trust: Hash, saved: &[Head]) -> Result<Self, VerifyError> {
        let mut verifier = Verifier::start(&mut pieces, trust, saved, Scratch::new())?;
        for piece in &mut pieces {
            threads::each_batch(piece, |batch| verifier.take(batch))?;
        }
        verifier.finish().map(Self)
    }

    pub(crate) fn chain(&self) -> &Chain {
        &self.0.chain
    }

    /// How many distinct pieces of content its entries cite.
    pub fn content_cited(&self) -> usize {
        self.0.content_cited
    }

    /// How many of those came with it.
    pub fn content_present(&self) -> usize {
        self.0.content_present
    }

    /// How many entries it has of one kind.
    pub fn count(&self, kind: Kind) -> u64 {
        self.0.kept.counts[kind as usize]
    }
}

forward_history!(Audited, self => self.0.history());

impl Log for Audited {
    fn head(&self) -> &Head {
        &self.0.head
    }

    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        for index in order.arrange(range.start..range.end.min(self.chain().size())) {
            let bytes = self.0.kept.entry_bytes(index)?;
            if Kind::of_encoded(&bytes).is_some_and(|kind| kinds.contains(&kind))
                && visit(&Entry::decode(&bytes).map_err(Error::damaged)?)?.is_break()
            {
                break;
            }
        }
        Ok(())
    }
}
