//! What an upgrade would change, in words.

use lazaret_format::{Change, Format, Governance};

/// A sentence for each effect, or none if enacting `change` upgrades nothing.
pub(crate) fn upgrade_effects(governance: &Governance, change: &Change) -> &'static [&'static str] {
    match change {
        Change::Policy(policy) if Format::asked_for_by(policy) > governance.format() => &[
            "This moves the ledger to format 2, for good.",
            "The ledger keeps its id, its quarantines, their approvals and every saved head.",
            "A quarantine can then name a range of versions, and grant exceptions. The policy can have mandates and hardware keys.",
            "A violation then also affects the quarantines on its subject's classes.",
            "A remediation then frees only the verified replacement from a quarantine on a package, a range or a class.",
            "An authority's approval no longer counts towards a quarantine that names it as an actor.",
            "Checkpoints do not change, so a witness that only signs those goes on. One that follows the ledger is a follower.",
            "A follower, a client by URL or a verifier that cannot read format 2 stops there, and allows nothing.",
        ],
        _ => &[],
    }
}
