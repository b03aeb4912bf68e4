//! A policy with its settings.

use lazaret_format::{Format, Governance, Policy, Settings, Term};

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

    /// The policy in force as people edit it. The marker has done its work once the ledger has format 2, so
    /// it is left out, and a policy file is the same in either format.
    pub(crate) fn shown(governance: &Governance) -> Self {
        let mut whole = Self::of(governance.term());
        let mut templates = whole.policy.templates.values();
        let is_demanded = templates.any(|template| template.evidence.contains(Format::UPGRADE_MARKER));
        if governance.format() >= Format::Two && !is_demanded {
            whole.policy.evidence.remove(Format::UPGRADE_MARKER);
        }
        whole
    }

    /// Puts back what [`shown`](Self::shown) leaves out, so that its absence from a file is no change.
    pub(crate) fn with_marker_of(mut self, present: &Policy, format: Format) -> Self {
        if let Some(fields) = present.evidence.get(Format::UPGRADE_MARKER).filter(|_| format >= Format::Two) {
            self.policy.evidence.entry(Format::UPGRADE_MARKER.into()).or_insert_with(|| fields.clone());
        }
        self
    }
}
