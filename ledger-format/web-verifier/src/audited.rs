//! A verified chain, all in memory, with what the command's own offers.

use std::{collections::HashMap, ops::Range};

use lazaret_format::{
    Entry, Hash, Head, Kind, Verified, VerifyError,
    export::Piece,
    internal::{Batch, Chain, InMemory, PlainLineages, Verifier},
};

use crate::{
    Result,
    ledger::{
        audit::Reader,
        log::{Log, Order, Visitor, forward_history},
        permits::batch::is_about_permits,
    },
};

pub(crate) struct Audited {
    verified: Verified,
    counts: [u64; Kind::ALL.len()],
    permits: HashMap<Hash, Vec<u8>>,
}

impl Audited {
    pub fn verify(mut pieces: Vec<Piece<Reader>>, trust: Hash, saved: &[Head]) -> Result<Self, VerifyError> {
        let mut verifier = Verifier::start(&mut pieces, trust, saved, InMemory::default())?;
        let mut permits = HashMap::new();
        for piece in &mut pieces {
            let mut has_ended = false;
            while !has_ended {
                let mut batch =
                    Batch::read_keeping(piece, usize::MAX, is_about_permits).checked(Entry::authenticate);
                has_ended = batch.is_last();
                permits.extend(std::mem::take(&mut batch.kept));
                verifier.take(batch)?;
            }
        }
        let verified = verifier.finish()?;
        let mut counts = [0; Kind::ALL.len()];
        verified.kept.0.iter().for_each(|entry| counts[entry.kind() as usize] += 1);
        Ok(Self { verified, counts, permits })
    }

    pub fn chain(&self) -> &Chain<PlainLineages> {
        &self.verified.chain
    }

    pub fn content_cited(&self) -> usize {
        self.verified.content_cited
    }

    pub fn content_present(&self) -> usize {
        self.verified.content_present
    }

    pub fn count(&self, kind: Kind) -> u64 {
        self.counts[kind as usize]
    }
}

forward_history!(Audited, self => self.verified.history());

impl Log for Audited {
    fn permit_content(&self, digest: &Hash) -> Option<Vec<u8>> {
        self.permits.get(digest).cloned()
    }

    fn head(&self) -> &Head {
        &self.verified.head
    }

    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        let end = range.end.min(self.chain().size());
        for entry in order.arrange(self.verified.kept.0[range.start.min(end) as usize..end as usize].iter()) {
            if kinds.contains(&entry.kind()) && visit(entry)?.is_break() {
                break;
            }
        }
        Ok(())
    }
}
