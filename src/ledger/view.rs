//! The ledger under one signed head. A view never changes, so readers take no lock.

use std::{ops::Range, sync::Arc};

use lazaret_format::{
    Entry, Hash, Head, History, Key, Kind, Unavailable,
    internal::{MapProof, Prover},
    log_tree::{self, Subtrees},
};

use super::{
    freshness::Attestation,
    log::{Log, Order, Visitor, forward_history},
};
use crate::{
    Error, Result,
    store::{
        entries::{BLOCK_ENTRIES, BLOCK_HEIGHT, Hashed, Store, kind_bits},
        lineages::{Chain, PagedArchive},
        record::EntryBytes,
    },
};

const BLOCK: u64 = BLOCK_ENTRIES as u64;

/// A snapshot of the ledger. Whatever it returns has been checked against its head.
#[derive(Clone)]
pub struct View {
    pub(super) chain: Chain,
    pub(super) store: Arc<Store>,
    /// The newest head of this state.
    pub(super) head: Head,
    /// The head that was stored with its last entry.
    pub(super) committed: Head,
    /// Set if `head` is acceptable under the policy.
    pub(super) attestation: Option<Attestation>,
    /// While `head` awaits cosignatures, the last view that had them.
    pub(super) witnessed: Option<Arc<View>>,
}

forward_history!(View, self => self.chain.with(&*self.store));

impl View {
    /// The state under a `head` that is in the journal. Nothing attests it yet.
    pub(super) fn of(chain: Chain, store: Arc<Store>, head: Head) -> Self {
        Self { chain, store, committed: head.clone(), head, attestation: None, witnessed: None }
    }

    pub(crate) fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The ledger id.
    pub fn ledger(&self) -> Hash {
        self.chain.ledger()
    }

    /// The head stored with the last entry, which stays the same until the next one.
    pub fn committed_head(&self) -> &Head {
        &self.committed
    }

    /// The head for an export: the stored one, so that exporting twice gives the same bytes,
    /// unless that lacks cosignatures which the policy requires.
    pub fn export_head(&self) -> &Head {
        if self.committed.attested_at(self.governance().policy()).is_ok() {
            &self.committed
        } else {
            &self.head
        }
    }

    /// The newest view whose head has the cosignatures that the policy requires, and the start of its age.
    pub(crate) fn attested(&self) -> Option<(&Self, Attestation)> {
        let view = self.witnessed.as_deref().unwrap_or(self);
        Some((view, view.attestation?))
    }

    /// The newest view that an outsider would accept.
    pub fn acceptable(&self) -> Result<&Self> {
        let view = self.witnessed.as_deref().unwrap_or(self);
        match view.head.attested_at(view.governance().policy()) {
            Ok(_) => Ok(view),
            Err(error) => Err(Error::unavailable(format!(
                "{error}; check that the policy's witnesses are running and reachable"
            ))),
        }
    }

    pub(super) fn block(&self, number: u64) -> Result<Vec<Hashed>> {
        let mut entries = self.store.block(number)?;
        entries.truncate(self.size().saturating_sub(number * BLOCK) as usize);
        Ok(entries)
    }

    /// The encoded entries of `range`, as far as the view reaches.
    pub(crate) fn encoded(&self, range: Range<u64>) -> Result<Vec<EntryBytes>> {
        let mut entries = Vec::new();
        for number in self.blocks_of(&range) {
            let block = (number * BLOCK..).zip(self.block(number)?);
            entries.extend(block.filter(|(index, _)| range.contains(index)).map(|(_, (entry, _))| entry));
        }
        Ok(entries)
    }

    fn blocks_of(&self, range: &Range<u64>) -> Range<u64> {
        range.start / BLOCK..range.end.min(self.size()).div_ceil(BLOCK)
    }

    /// The roots of consecutive complete subtrees of one height.
    pub(crate) fn subtrees(&self, height: u8, numbers: Range<u64>) -> Result<Vec<Hash>> {
        if numbers.end > self.size().checked_shr(height.into()).unwrap_or(0) {
            return Err(Error::unavailable("the log is not that long yet"));
        }
        let leaves = numbers.start << height..numbers.end << height;
        let (hashes, width): (Vec<_>, _) = match height.checked_sub(BLOCK_HEIGHT) {
            Some(above) => (
                self.blocks_of(&leaves).filter_map(|number| Some(self.store.summary(number)?.root)).collect(),
                1 << above,
            ),
            None => {
                (self.encoded(leaves)?.iter().map(|entry| log_tree::leaf_hash(entry)).collect(), 1 << height)
            }
        };
        Ok(hashes.chunks(width).map(log_tree::root_of).collect())
    }

    /// Whether this chain passes through the state that `head` describes.
    pub fn extends(&self, head: &Head) -> Result<bool> {
        let position = &head.position;
        if position.ledger != self.ledger() || !(1..=self.size()).contains(&position.size) {
            return Ok(false);
        }
        Ok(*position == self.head.position
            || (self.entry(position.size - 1)?.hash() == position.last
                && self.root_at(position.size)? == position.log_root))
    }

    /// In a large ledger, reads what lets requests that nothing holds be answered without the disk.
    pub(crate) fn prepare_for_clear_requests(&self, should_stop: impl Fn() -> bool) -> Result<()> {
        let map = &self.chain.lineages().map;
        if map.is_filter_slow_to_fill() {
            Ok(map.complete_filter(self.store.index(), should_stop)?)
        } else {
            Ok(())
        }
    }

    /// Replays every lineage and caches as many as the memory allows. Decisions are right without this.
    pub fn warm(&self, should_stop: impl Fn() -> bool) -> Result<()> {
        self.chain.lineages().map.complete_filter(self.store.index(), &should_stop)?;
        self.scan(0..self.size(), &[Kind::Issued, Kind::Classified], Order::OldestFirst, &mut |entry| {
            entry.named_keys().iter().try_for_each(|key| self.lineage_summary(key, self.size()).map(drop))?;
            Ok(if should_stop() {
                std::ops::ControlFlow::Break(())
            } else {
                std::ops::ControlFlow::Continue(())
            })
        })
    }
}

impl Log for View {
    fn permit_content(&self, digest: &lazaret_format::Hash) -> Option<Vec<u8>> {
        self.store.content().find(digest)
    }

    fn hidden_name(&self, digest: &lazaret_format::Hash) -> Option<lazaret_format::HiddenName> {
        self.store.content().hidden_name(digest)
    }

    fn head(&self) -> &Head {
        &self.head
    }

    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        let wanted = kind_bits(kinds.iter().copied());
        for number in order.arrange(self.blocks_of(&range)) {
            if self.store.summary(number).is_some_and(|block| block.kinds & wanted == 0) {
                continue;
            }
            for (offset, (bytes, _)) in order.arrange(self.block(number)?.into_iter().enumerate()) {
                let is_wanted = range.contains(&(number * BLOCK + offset as u64))
                    && kind_bits(Kind::of_encoded(&bytes)) & wanted != 0;
                if is_wanted && visit(&Entry::decode(&bytes).map_err(Error::damaged)?)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

impl Subtrees for View {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        self.subtrees(height, number..number + 1)?.pop().ok_or(Unavailable::Entry(number << height))
    }
}

impl Prover for View {
    fn entry(&self, index: u64) -> Result<Entry, Unavailable> {
        let bytes = self.encoded(index..index.saturating_add(1))?.pop().ok_or(Unavailable::Entry(index))?;
        Ok(Entry::decode(&bytes).map_err(Error::damaged)?)
    }

    fn prove_key(&self, key: &Key) -> Result<MapProof, Unavailable> {
        self.chain.lineages().map.prove(self.store.index(), key)
    }
}
