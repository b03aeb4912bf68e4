//! Verifying exports and bundles from files, within a budget of memory.

mod opening;
mod scratch;
#[cfg(test)]
mod tests;
mod threads;

use std::{ops::Range, sync::Arc};

use lazaret_format::{
    Entry, Hash, Head, Kind, Unavailable, Verified, VerifyError, export::Piece, internal::Verifier,
};

use super::log::{Log, Order, Visitor, forward_history};
use crate::{
    ContentStore, Error, Result,
    env::memory::Memory,
    store::{index::Index, lineages::Chain},
};
pub use opening::{Reader, open};
use scratch::{KeptContent, Scratch};

/// A whole chain that has passed every check.
pub struct Audited {
    verified: Verified<Scratch>,
    /// The recorded permits that came with it.
    permits: KeptContent,
    /// Where those are instead, for a ledger that is verified in place.
    folder: Option<ContentStore>,
}

impl Audited {
    /// Verifies `pieces`, in any order, as the ledger `trust`, and that they extend each `saved` head.
    pub fn verify(pieces: Vec<Piece<Reader>>, trust: Hash, saved: &[Head]) -> Result<Self, VerifyError> {
        let index = Index::temporary(Memory::of_process()).map_err(|error| unkept(error.into()))?;
        Self::verify_with(index.into(), pieces, trust, saved)
    }

    fn verify_with(
        index: Arc<Index>,
        mut pieces: Vec<Piece<Reader>>,
        trust: Hash,
        saved: &[Head],
    ) -> Result<Self, VerifyError> {
        let mut verifier = Verifier::start(&mut pieces, trust, saved, Scratch::new(index.clone()))?;
        let mut permits = KeptContent::default();
        for piece in &mut pieces {
            threads::each_batch(piece, |mut batch| {
                for (digest, content) in std::mem::take(&mut batch.kept) {
                    permits.keep(digest, &content).map_err(unkept)?;
                }
                if let Some(chain) = verifier.chain() {
                    chain.lineages().load_ahead(&index, &Vec::from_iter(batch.named_keys()));
                }
                verifier.take(batch)
            })?;
        }
        Ok(Self { verified: verifier.finish()?, permits, folder: None })
    }

    pub(crate) fn with_content_of(self, folder: ContentStore) -> Self {
        Self { folder: Some(folder), ..self }
    }

    pub(crate) fn chain(&self) -> &Chain {
        &self.verified.chain
    }

    /// How many distinct pieces of content its entries cite.
    pub fn content_cited(&self) -> usize {
        self.verified.content_cited
    }

    /// How many of those came with it.
    pub fn content_present(&self) -> usize {
        self.verified.content_present
    }

    /// How many entries it has of one kind.
    pub fn count(&self, kind: Kind) -> u64 {
        self.verified.kept.counts[kind as usize]
    }
}

fn unkept(cause: Unavailable) -> VerifyError {
    VerifyError::Broken { index: 0, rejection: cause.into() }
}

forward_history!(Audited, self => self.verified.history());

impl Log for Audited {
    fn permit_content(&self, digest: &Hash) -> Option<Vec<u8>> {
        self.permits.find(digest).or_else(|| self.folder.as_ref()?.find(digest))
    }

    fn head(&self) -> &Head {
        &self.verified.head
    }

    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        for index in order.arrange(range.start..range.end.min(self.chain().size())) {
            let bytes = self.verified.kept.entry_bytes(index)?;
            if Kind::of_encoded(&bytes).is_some_and(|kind| kinds.contains(&kind))
                && visit(&Entry::decode(&bytes).map_err(Error::damaged)?)?.is_break()
            {
                break;
            }
        }
        Ok(())
    }
}
