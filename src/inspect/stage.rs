//! Where a quarantine stands. Lists, pages and the catalogue all take it from here.

use lazaret_format::{Body, History, Issuance, Origin, Quarantine};

use super::counts;
use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Standing,
    /// Standing, and someone has begun its release.
    Releasing,
    /// Held by intake, and not yet decided.
    InReview,
    Rejected,
    Lifted,
}

impl Stage {
    /// Those that still hold and can yet be lifted.
    pub const OPEN: &[Self] = &[Self::Standing, Self::Releasing, Self::InReview];
    pub const UNLIFTED: &[Self] = &[Self::Standing, Self::Releasing, Self::InReview, Self::Rejected];
    pub const ALL: &[Self] = &[Self::Standing, Self::Releasing, Self::InReview, Self::Rejected, Self::Lifted];

    pub fn of(history: &dyn History, quarantine: &Quarantine) -> Result<Self> {
        Ok(match Self::apart_from_release(quarantine) {
            Self::Standing if has_release_begun(history, &quarantine.swept(history))? => Self::Releasing,
            stage => stage,
        })
    }

    /// The stage of a quarantine that nothing has happened to yet.
    pub fn when_issued(issuance: &Issuance) -> Self {
        if matches!(issuance.origin, Origin::Intake { .. }) { Self::InReview } else { Self::Standing }
    }

    /// Never [`Self::Releasing`], so it reads no entry.
    pub(super) fn apart_from_release(quarantine: &Quarantine) -> Self {
        match (&quarantine.lifted, &quarantine.rejected) {
            (Some(_), _) => Self::Lifted,
            (_, Some(_)) => Self::Rejected,
            _ => Self::when_issued(quarantine.issuance()),
        }
    }

    /// The `state` of a quarantine in JSON.
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Standing | Self::Releasing | Self::InReview => "standing",
            Self::Rejected => "rejected",
            Self::Lifted => "lifted",
        }
    }
}

/// A change or a violation sends a release back to its start, so only what followed the basis counts.
fn has_release_begun(history: &dyn History, quarantine: &Quarantine) -> Result<bool> {
    let basis = quarantine.basis.index;
    if quarantine.supersessions.last().is_some_and(|supersession| supersession.index() > basis) {
        return Ok(true);
    }
    // An exception leaves it standing, so asking for one begins no release.
    let mut approvals =
        quarantine.approvals.iter().filter(|approval| approval.body().terms().is_none()).peekable();
    if approvals.peek().is_some() {
        return Ok(approvals.any(|approval| counts(history, quarantine, approval)));
    }
    for cited in quarantine.cited_by.iter().rev().take_while(|cited| cited.index > basis) {
        if matches!(history.cited(cited)?.body(), Body::ReleaseAttempted { .. }) {
            return Ok(true);
        }
    }
    Ok(false)
}
