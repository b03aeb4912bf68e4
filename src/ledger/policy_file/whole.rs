//! A policy with its settings.

use lazaret_format::{Policy, Settings, Term};

/// All that a policy file says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WholePolicy {
    pub policy: Policy,
    pub settings: Settings,
    /// The chain lists a security key as it does any other, so only the file can tell.
    pub(crate) has_security_key: bool,
}

impl WholePolicy {
    pub fn new(policy: Policy, settings: Settings) -> Self {
        Self { policy, settings, has_security_key: false }
    }

    pub fn of(term: &Term) -> Self {
        Self::new(term.policy.clone(), term.settings.clone())
    }
}
