//! Checking that what a server acknowledged is on its chain.

use lazaret_format::{Entry, Head, Statement, log_tree};

use super::UrlClient;
use crate::{
    Error, Receipt, Result,
    base::text::from_base64,
    client::{reading::Under, writing::Recording},
    protocol::bodies::{Inclusion, InclusionOrder, Inclusions},
};

impl UrlClient {
    /// Records statements, and has the server prove that it did.
    pub(super) fn submit_and_confirm(
        &self,
        statements: &[Statement],
        recording: Recording,
    ) -> Result<Vec<Result<Receipt>>> {
        let receipts = self.connection.submit(statements, recording)?;
        self.confirm(receipts.iter().flatten().collect()).map_err(|error| {
            let message = format!(
                "{} acknowledged this but did not prove it recorded: {error}; check the ledger before trying again",
                self.connection.place()
            );
            Error::new(error.unless_newer(Error::unavailable).kind(), message)
        })?;
        Ok(receipts)
    }

    /// Fails unless each receipt's entry is under a head that the node signed, and says what the receipt does.
    fn confirm(&self, receipts: Vec<&Receipt>) -> Result<()> {
        if receipts.is_empty() {
            return Ok(());
        }
        if !self.connection.has_token() {
            tracing::warn!("this is only the server's word; pass --token to have it prove what it recorded");
            return Ok(());
        }
        let proven = self.proofs(&[], None, Under::NewestHead)?.proven;
        let head = proven.head();
        let entries = receipts.iter().map(|receipt| receipt.entry).collect();
        let Inclusions { inclusions } =
            self.connection.post("/api/v1/inclusion", &InclusionOrder { entries, size: head.size() })?;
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
        let size = head.size();
        let root = head.position.log_root;
        entry.citation() == receipt.entry
            && entry.finding().map(|finding| &finding.missing) == receipt.missing.as_ref()
            && log_tree::is_included(entry.leaf_hash(), entry.index(), size, root, &inclusion.proof)
    })
}
