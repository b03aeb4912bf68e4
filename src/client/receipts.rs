//! Checking that what a server acknowledged is on its chain.

use lazaret_format::{Entry, Head, log_tree};

use super::Client;
use crate::{
    Error, Receipt, Result,
    wire::{Inclusion, InclusionOrder, Inclusions, from_base64},
};

impl Client {
    /// Fails unless each receipt's entry is under a head that the node signed, and says what the receipt does.
    pub(super) fn confirm(&self, receipts: Vec<&Receipt>) -> Result<()> {
        if self.trust.is_none() || receipts.is_empty() {
            return Ok(());
        }
        if self.token.is_none() {
            tracing::warn!("this is only the server's word; pass --token to have it prove what it recorded");
            return Ok(());
        }
        let proven = self.newest(&[], None)?;
        let head = proven.head();
        let entries = receipts.iter().map(|receipt| receipt.entry).collect();
        let Inclusions { inclusions } =
            self.post("/api/v1/inclusion", &InclusionOrder { entries, size: head.size() })?;
        if inclusions.len() == receipts.len()
            && inclusions.iter().zip(receipts).all(|(inclusion, receipt)| proves(inclusion, receipt, head))
        {
            Ok(())
        } else {
            Err(Error::unavailable("its proof does not match"))
        }
    }
}

fn proves(inclusion: &Inclusion, receipt: &Receipt, head: &Head) -> bool {
    let entry = from_base64("entry", &inclusion.entry).ok().and_then(|bytes| Entry::decode(&bytes).ok());
    entry.is_some_and(|entry| {
        let (size, root) = (head.size(), head.position.log_root);
        entry.citation() == receipt.entry
            && entry.finding().map(|finding| &finding.missing) == receipt.missing.as_ref()
            && log_tree::is_included(entry.leaf_hash(), entry.index(), size, root, &inclusion.proof)
    })
}
