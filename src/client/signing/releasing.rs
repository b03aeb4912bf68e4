//! Approving a release, and asking for one.

use lazaret_format::{Body, Outcome};

use super::{Act, Examined, Signer};
use crate::Result;

impl Signer {
    /// Approves `outcome` for the quarantine as it was examined.
    pub fn approve(&self, quarantine: &Examined, outcome: Outcome, note: &str) -> Result<Act> {
        let note = self.redact(note)?;
        self.sign(Body::Approved {
            quarantine: quarantine.citation(),
            basis: quarantine.basis,
            outcome,
            note,
        })
    }

    /// Asks for `outcome`. The attempt is recorded either way, and its receipt says what is missing.
    pub fn release(&self, quarantine: &Examined, outcome: Outcome) -> Result<Act> {
        self.sign(Body::ReleaseAttempted { quarantine: quarantine.citation(), outcome })
    }
}
