//! Section 13, the offline verifier: every link, signature, root and rule, from the ledger id alone.

mod batch;
mod error;
mod keeper;

use std::io::BufRead;

pub use batch::{Batch, CheckedEntry};
pub use error::VerifyError;
pub use keeper::{Digests, Keeper};

use crate::{
    Archive, Authentic, Chain, DecodeError, Entry, Governance, Hash, Head, HeadError, InMemory, Lineages,
    Rejection, Replayed,
    export::Piece,
    rules::{self, require},
};

/// Verifies the pieces of an export, in any order, as the ledger `trust`, and that the chain extends
/// each of the `saved` heads. It uses one thread, and keeps every entry and lineage in memory.
/// `lazaret::audit` makes the same checks on several cores, and keeps the entries in a file.
pub fn verify<R: BufRead + Send>(
    mut pieces: Vec<Piece<R>>,
    trust: Hash,
    saved: &[Head],
) -> Result<Verified, VerifyError> {
    let mut verifier = Verifier::start(&mut pieces, trust, saved, InMemory::default())?;
    for piece in &mut pieces {
        let mut has_ended = false;
        while !has_ended {
            let batch = Batch::read(piece).checked(Entry::authenticate);
            has_ended = batch.is_last();
            verifier.take(batch)?;
        }
    }
    verifier.finish()
}

/// A chain that passed every check.
#[non_exhaustive]
pub struct Verified<K: Keeper = InMemory> {
    #[doc(hidden)]
    pub chain: Chain<K::Lineages>,
    pub head: Head,
    #[doc(hidden)]
    pub kept: K,
    /// Distinct pieces of content that its entries cite, and how many of them came with it.
    pub content_cited: usize,
    pub content_present: usize,
}

impl<K: Keeper> Verified<K> {
    /// Its state, to be read as a [`History`](crate::History).
    pub fn history(&self) -> Replayed<'_, K::Lineages> {
        self.chain.with(self.kept.archive())
    }
}

/// A verification under way. It must be given every batch of every piece, in order.
pub struct Verifier<'a, K: Keeper> {
    trust: Hash,
    /// The heads of the pieces.
    heads: Vec<Head>,
    saved: &'a [Head],
    /// `None` until entry 0 has been taken.
    chain: Option<Chain<K::Lineages>>,
    kept: K,
    /// The first saved head that the chain did not pass through.
    forked: Option<&'a Head>,
    content_cited: K::Digests,
    content_present: K::Digests,
}

impl<'a, K: Keeper> Verifier<'a, K> {
    /// Sorts `pieces`, and checks that they are of the ledger `trust` and leave no gap.
    pub fn start<R>(
        pieces: &mut [Piece<R>],
        trust: Hash,
        saved: &'a [Head],
        kept: K,
    ) -> Result<Self, VerifyError> {
        if let Some(other) =
            pieces.iter().map(|piece| &piece.head).chain(saved).find(|head| head.position.ledger != trust)
        {
            return Err(VerifyError::OtherLedger { found: other.position.ledger });
        }
        pieces.sort_by_key(|piece| (piece.first, piece.head.size(), piece.head.time));
        pieces.iter().try_fold(0, |size, piece| match piece.first {
            first if first > size => Err(VerifyError::Gap { from: size, to: first - 1 }),
            _ => Ok(piece.head.size().max(size)),
        })?;
        Ok(Self {
            trust,
            heads: pieces.iter().map(|piece| piece.head.clone()).collect(),
            saved,
            chain: None,
            kept,
            forked: None,
            content_cited: Default::default(),
            content_present: Default::default(),
        })
    }

    /// The state so far. `None` before entry 0.
    pub fn chain(&self) -> Option<&Chain<K::Lineages>> {
        self.chain.as_ref()
    }

    /// Section 13: checks the next batch. After an error, discard the verifier.
    pub fn take(&mut self, batch: Batch<CheckedEntry>) -> Result<(), VerifyError> {
        let Err(error) = self.take_batch(batch) else { return Ok(()) };
        // A wrong root that was put off came before this.
        self.check_roots(true)?;
        Err(match self.forked {
            // A newer entry must not hide that those before it contradict a saved head. No head vouches
            // for them, so this is no proof of a fork.
            Some(saved) if error.needs_newer_release() => VerifyError::Head {
                size: saved.size(),
                rejection: rules::broken("head", "this chain does not extend that saved head"),
            },
            _ => error,
        })
    }

    fn take_batch(&mut self, batch: Batch<CheckedEntry>) -> Result<(), VerifyError> {
        let end = batch.first + batch.entries.len() as u64;
        for (index, entry) in (batch.first..).zip(batch.entries) {
            let broken = |rejection| VerifyError::Broken { index, rejection };
            let entry = entry.map_err(|error| match error {
                DecodeError::Signature => broken(rules::wrong_signature()),
                _ => VerifyError::Unreadable { index, error: error.into() },
            })?;
            if self.chain.as_ref().is_some_and(|chain| index < chain.size()) {
                self.check_overlap(index, &entry).map_err(broken)?;
            } else {
                self.take_entry(&entry).map_err(broken)?;
                self.check_roots(false)?;
                self.check_heads()?;
            }
        }
        for (index, digest) in batch.contents {
            self.take_content(index, digest).map_err(|rejection| VerifyError::Broken { index, rejection })?;
        }
        batch.has_more.map(drop).map_err(|error| VerifyError::Unreadable { index: end, error })
    }

    /// Section 13: where pieces overlap, their entries are equal.
    fn check_overlap(&self, index: u64, entry: &Entry) -> Result<(), Rejection> {
        require!(
            self.kept.entry_hash(index)? == entry.hash(),
            "link",
            "two of the files disagree on this entry"
        );
        Ok(())
    }

    /// Applies the rules to the next entry. Section 11, "Entry 0", ties the first one to the ledger id.
    fn take_entry(&mut self, entry: &Authentic<Entry>) -> Result<(), Rejection> {
        if let Some(chain) = &mut self.chain {
            chain.replay(self.kept.archive(), entry)?;
        } else {
            require!(entry.hash() == self.trust, "founding", "it does not hash to the trusted ledger id");
            self.chain.insert(Chain::begin(entry)?).lineages_mut().defer_roots();
        }
        self.kept.keep_entry(entry)?;
        Ok(entry.statement().content().try_for_each(|digest| self.content_cited.add(digest))?)
    }

    /// Section 11, "Every later entry", step 12, for lineages that compare many roots at once.
    fn check_roots(&mut self, is_last: bool) -> Result<(), VerifyError> {
        let Some(chain) = &mut self.chain else { return Ok(()) };
        match chain.lineages_mut().first_wrong_root(self.kept.archive(), is_last) {
            Ok(None) => Ok(()),
            Ok(Some(index)) => Err(VerifyError::Broken { index, rejection: rules::wrong_state_root() }),
            Err(cause) => Err(VerifyError::Broken { index: chain.size() - 1, rejection: cause.into() }),
        }
    }

    /// Checks each head whose size the chain has just reached.
    fn check_heads(&mut self) -> Result<(), VerifyError> {
        let Some(chain) = &self.chain else { return Ok(()) };
        for head in self.heads.iter().filter(|head| head.size() == chain.size()) {
            chain.check_head(head).map_err(|rejection| VerifyError::Head { size: head.size(), rejection })?;
            head.attested_at(chain.governance().policy()).map_err(|error| VerifyError::head(head, error))?;
        }
        self.forked = self.forked.or(self.saved.iter().find(|saved| {
            saved.size() == chain.size()
                && (saved.position != chain.position() || !saved.is_self_consistent())
        }));
        Ok(())
    }

    /// Section 13: content is cited by the nearest entry before it.
    fn take_content(&mut self, index: u64, digest: Hash) -> Result<(), Rejection> {
        require!(
            self.kept.archive().event(index)?.statement().content().any(|cited| cited == digest),
            "content",
            "it does not cite the content {digest} that follows it"
        );
        Ok(self.content_present.add(digest)?)
    }

    /// Checks that the whole chain extends every saved head.
    pub fn finish(mut self) -> Result<Verified<K>, VerifyError> {
        self.check_roots(true)?;
        let latest = self.heads.iter().max_by_key(|head| (head.size(), head.time));
        let (Some(chain), Some(head)) = (self.chain, latest.cloned()) else {
            return Err(VerifyError::Gap { from: 0, to: 0 });
        };
        if let Some(empty) = self.heads.iter().chain(self.saved).find(|head| head.size() == 0) {
            return Err(VerifyError::head(empty, HeadError::Signature));
        }
        if let Some(saved) = self.forked.or(self.saved.iter().find(|saved| saved.size() > chain.size())) {
            return Err(conflict(chain.governance(), saved, head));
        }
        let count = |digests: &K::Digests| {
            digests
                .count_distinct()
                .map_err(|cause| VerifyError::Broken { index: 0, rejection: cause.into() })
        };
        Ok(Verified {
            chain,
            head,
            kept: self.kept,
            content_cited: count(&self.content_cited)?,
            content_present: count(&self.content_present)?,
        })
    }
}

/// What it means that the chain under the head `ours` does not extend `saved`.
fn conflict(governance: &Governance, saved: &Head, ours: Head) -> VerifyError {
    if !saved.is_self_consistent() {
        VerifyError::head(saved, HeadError::Signature)
    } else if saved.size() > ours.size() {
        // Its key may have been enrolled in the part that is missing.
        VerifyError::Cut { saved: Box::new(saved.clone()), size: ours.size() }
    } else if governance.terms().iter().any(|term| term.policy.nodes.contains(&saved.node)) {
        VerifyError::Fork { saved: Box::new(saved.clone()), ours: Box::new(ours) }
    } else {
        VerifyError::head(saved, HeadError::UnknownNode(saved.node))
    }
}
