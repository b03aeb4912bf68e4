//! Why an export or a bundle is not accepted.

use crate::{DecodeError, Hash, Head, HeadError, Rejection, export::ExportError, rules};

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

    /// Section 13 and Section 14: what a head that fails is reported as.
    pub(crate) fn head(head: &Head, error: HeadError) -> Self {
        Self::Head { size: head.size(), rejection: rules::broken("head", error) }
    }
}
