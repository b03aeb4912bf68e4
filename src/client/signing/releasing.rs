//! Approving a release, and asking for one.

use lazaret_format::{Body, Outcome};

use super::{Act, Examined, Signer};
use crate::Result;

impl Signer {
    /// Approves `outcome` for the quarantine as it was examined.
    pub fn approve(&self, quarantine: &Examined, outcome: Outcome, note: &str) -> Result<Act> {
        self.approve_all(std::slice::from_ref(quarantine), &outcome, note)
    }

    /// Approves `outcome` for each. In format 2, a key in the agent is asked for one signature.
    pub fn approve_all(&self, all: &[Examined], outcome: &Outcome, note: &str) -> Result<Act> {
        let note = self.redact(note)?;
        let approval = |each: &Examined| Body::Approved {
            quarantine: each.citation(),
            basis: each.basis,
            outcome: outcome.clone(),
            note: note.clone(),
        };
        self.sign_all(all.iter().map(approval), &[])
    }

    /// Asks for `outcome`. The attempt is recorded either way, and its receipt says what is missing.
    pub fn release(&self, quarantine: &Examined, outcome: Outcome) -> Result<Act> {
        self.release_all(std::slice::from_ref(quarantine), &outcome)
    }

    /// Asks for `outcome` for each.
    pub fn release_all(&self, all: &[Examined], outcome: &Outcome) -> Result<Act> {
        let attempt = |each: &Examined| Body::ReleaseAttempted {
            quarantine: each.citation(),
            outcome: outcome.clone(),
        };
        self.sign_all(all.iter().map(attempt), &[])
    }
}
