//! A verified chain, all in memory, with what the command's own offers.

use std::ops::Range;

use lazaret_format::{
    Hash, Head, Kind, Verified, VerifyError,
    export::Piece,
    internal::{Chain, PlainLineages},
};

use crate::{
    Result,
    ledger::{
        audit::Reader,
        log::{Log, Order, Visitor, forward_history},
    },
};

pub(crate) struct Audited {
    verified: Verified,
    counts: [u64; Kind::ALL.len()],
}

impl Audited {
    pub fn verify(pieces: Vec<Piece<Reader>>, trust: Hash, saved: &[Head]) -> Result<Self, VerifyError> {
        let verified = lazaret_format::verify(pieces, trust, saved)?;
        let mut counts = [0; Kind::ALL.len()];
        verified.kept.0.iter().for_each(|entry| counts[entry.kind() as usize] += 1);
        Ok(Self { verified, counts })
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
