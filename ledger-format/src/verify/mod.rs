//! The offline verifier: every link, signature, root and rule, from the ledger id alone.

mod batch;
mod keeper;

use std::{collections::HashSet, io::BufRead};

pub use keeper::{InMemory, Keeper};

use crate::{
    Authentic, Chain, DecodeError, Entry, Hash, Head, HeadError, Rejection, Replayed,
    export::{ExportError, Piece},
};
use batch::{Batch, Checked};

/// Why verification failed, and where.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    #[error("at entry {index}: {error}")]
    Unreadable { index: u64, error: ExportError },
    #[error("at entry {index}: {rejection}")]
    Broken { index: u64, rejection: Rejection },
    #[error("at the head of size {size}: {rejection}")]
    Head { size: u64, rejection: Rejection },
    #[error("this belongs to another ledger, {found}, and not to the trusted one; check the file and the id")]
    OtherLedger { found: Hash },
    #[error("entries {from} to {to} are missing; add the export that holds them")]
    Gap { from: u64, to: u64 },
    #[error("the tail was cut: the saved head has {} entries and this chain only {size}; ask for a complete export, which also shows whether it has forked", saved.size())]
    Cut { saved: Box<Head>, size: u64 },
    #[error("the ledger has forked: its node signed a head of size {} that this chain does not extend", saved.size())]
    Fork { saved: Box<Head>, ours: Box<Head> },
    #[error("the bundle is invalid: {0}")]
    Bundle(String),
    /// Part of a bundle has a newer format version, so the bundle was not checked.
    #[error("in the bundle: {0}")]
    NewerBundle(DecodeError),
}

impl VerifyError {
    /// Whether verification stopped at a newer format version. That shows neither a fault nor that there is none.
    pub fn needs_newer_release(&self) -> bool {
        matches!(
            self,
            Self::NewerBundle(_)
                | Self::Unreadable { error: ExportError::Decode(DecodeError::Newer { .. }), .. }
        )
    }

    pub(crate) fn head(head: &Head, error: HeadError) -> Self {
        Self::Head { size: head.size(), rejection: crate::rules::broken("head", error) }
    }
}

/// A chain that passed every check.
#[non_exhaustive]
pub struct Verified<K = InMemory> {
    #[doc(hidden)]
    pub chain: Chain,
    pub head: Head,
    #[doc(hidden)]
    pub kept: K,
    /// Distinct pieces of content that its entries cite, and how many of them came with it.
    pub content_cited: usize,
    pub content_present: usize,
}

impl<K: Keeper> Verified<K> {
    /// Its state, to be read as a [`History`](crate::History).
    pub fn history(&self) -> Replayed<'_> {
        self.chain.with(&self.kept)
    }
}

/// Verifies the pieces of an export, in any order, as the ledger `trust`, and that the chain extends
/// each of the `saved` heads. It keeps every entry in memory; `lazaret::audit` keeps them in a file.
pub fn verify<R: BufRead + Send>(
    pieces: Vec<Piece<R>>,
    trust: Hash,
    saved: &[Head],
) -> Result<Verified, VerifyError> {
    verify_into(pieces, trust, saved, InMemory::default())
}

/// Like [`verify`], with the entries going to `kept`.
pub fn verify_into<R: BufRead + Send, K: Keeper>(
    mut pieces: Vec<Piece<R>>,
    trust: Hash,
    saved: &[Head],
    kept: K,
) -> Result<Verified<K>, VerifyError> {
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
    let heads: Vec<_> = pieces.iter().map(|piece| piece.head.clone()).collect();
    let mut replay = Replay {
        trust,
        chain: None,
        kept,
        heads: &heads,
        saved,
        forked: None,
        cited: HashSet::new(),
        present: HashSet::new(),
    };
    let replayed =
        pieces.iter_mut().try_for_each(|piece| batch::each(piece, |batch| replay.take_batch(batch)));
    // A newer entry must not hide that those before it contradict a saved head. No head vouches for them,
    // so this is no proof of a fork.
    if let Some(saved) =
        replay.forked.filter(|_| replayed.as_ref().is_err_and(VerifyError::needs_newer_release))
    {
        let rejection = crate::rules::broken("head", "this chain does not extend that saved head");
        return Err(VerifyError::Head { size: saved.size(), rejection });
    }
    replayed?;
    let latest = heads.iter().max_by_key(|head| (head.size(), head.time));
    let (Some(chain), Some(head)) = (replay.chain, latest.cloned()) else {
        return Err(VerifyError::Gap { from: 0, to: 0 });
    };
    if let Some(empty) = heads.iter().chain(saved).find(|head| head.size() == 0) {
        return Err(VerifyError::head(empty, HeadError::Signature));
    }
    if let Some(saved) = replay.forked.or(saved.iter().find(|saved| saved.size() > chain.size())) {
        return Err(conflict(&chain, saved, head));
    }
    Ok(Verified {
        chain,
        head,
        kept: replay.kept,
        content_cited: replay.cited.len(),
        content_present: replay.present.len(),
    })
}

/// What it means that `chain`, under the head `ours`, does not extend `saved`.
pub fn conflict(chain: &Chain, saved: &Head, ours: Head) -> VerifyError {
    let is_known = chain.governance().terms().iter().any(|term| term.policy.nodes.contains(&saved.node));
    match saved.size() > chain.size() {
        _ if !saved.is_self_consistent() => VerifyError::head(saved, HeadError::Signature),
        // Its key may have been enrolled in the part that is missing.
        true => VerifyError::Cut { saved: Box::new(saved.clone()), size: chain.size() },
        false if is_known => VerifyError::Fork { saved: Box::new(saved.clone()), ours: Box::new(ours) },
        false => VerifyError::head(saved, HeadError::UnknownNode(saved.node)),
    }
}

struct Replay<'a, K> {
    trust: Hash,
    chain: Option<Chain>,
    kept: K,
    heads: &'a [Head],
    saved: &'a [Head],
    forked: Option<&'a Head>,
    cited: HashSet<Hash>,
    present: HashSet<Hash>,
}

impl<K: Keeper> Replay<'_, K> {
    fn take_batch(&mut self, batch: Batch<Checked>) -> Result<(), VerifyError> {
        let end = batch.first + batch.entries.len() as u64;
        for (index, entry) in (batch.first..).zip(batch.entries) {
            let entry = entry.map_err(|error| match error {
                DecodeError::Signature => {
                    VerifyError::Broken { index, rejection: crate::rules::broken("signature", error) }
                }
                _ => VerifyError::Unreadable { index, error: error.into() },
            })?;
            self.take_entry(index, &entry)?;
        }
        for (index, digest) in batch.contents {
            self.take_content(index, digest).map_err(|rejection| VerifyError::Broken { index, rejection })?;
        }
        batch.has_more.map(drop).map_err(|error| VerifyError::Unreadable { index: end, error })
    }

    fn take_entry(&mut self, index: u64, entry: &Authentic<Entry>) -> Result<(), VerifyError> {
        let broken = |rejection| VerifyError::Broken { index, rejection };
        let chain = match &mut self.chain {
            Some(chain) if index < chain.size() => {
                let agrees =
                    self.kept.entry_hash(index).map_err(|error| broken(error.into()))? == entry.hash();
                return if agrees {
                    Ok(())
                } else {
                    Err(broken(crate::rules::broken("link", "two of the files disagree on this entry")))
                };
            }
            Some(chain) => chain.replay(&self.kept, entry).map(|()| chain).map_err(broken)?,
            None if entry.hash() == self.trust => self.chain.insert(Chain::begin(entry).map_err(broken)?),
            None => {
                return Err(broken(crate::rules::broken(
                    "founding",
                    "it does not hash to the trusted ledger id",
                )));
            }
        };
        self.kept.keep_entry(entry).map_err(|error| broken(error.into()))?;
        self.cited.extend(entry.body().content());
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

    fn take_content(&mut self, index: u64, digest: Hash) -> Result<(), Rejection> {
        crate::rules::require!(
            self.kept.event(index)?.body().content().any(|cited| cited == digest),
            "content",
            "it does not cite the content {digest} that follows it"
        );
        self.present.insert(digest);
        Ok(())
    }
}
