//! Issuing only what is not held yet. Two clients that each look first would both find nothing, so the
//! writer looks, in the same step in which it records.

use lazaret_format::{Body, History, Issuance, Quarantine, Subject};

use crate::{Error, Result};

/// The `rule` of the error for an issuance that was left out.
pub(crate) const ALREADY_HELD: &str = "already-held";

/// Whether the quarantine stands, has the issuance's template, and forbids all that the issuance would.
/// One with an exception does not, whichever of its subjects that frees.
pub(crate) fn stands_for(found: &Quarantine, issuance: &Issuance) -> bool {
    is_whole(found) && found.template == issuance.template && found.scope.covers(&issuance.scope)
}

/// Whether it stands, with no exception that an entry has not ended.
pub(crate) fn is_whole(found: &Quarantine) -> bool {
    found.is_standing() && found.exceptions.iter().all(|exception| exception.ended.is_some())
}

/// Fails for an issuance of which every name is held already.
pub(super) fn require_new(history: &dyn History, body: &Body) -> Result<()> {
    let Body::Issued(issuance) = body else { return Ok(()) };
    for key in issuance.subjects.iter().flat_map(Subject::keys) {
        if !history.lineage(&key)?.quarantines().iter().any(|found| stands_for(found, issuance)) {
            return Ok(());
        }
    }
    Err(Error::rule_broken(
        ALREADY_HELD,
        "standing quarantines hold every name in it already; leave out unless_held to issue another",
    ))
}
