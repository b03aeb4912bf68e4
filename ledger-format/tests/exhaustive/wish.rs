//! A release or an exception, and the three statements that lead to either.

use lazaret_format::*;

use crate::support::*;

#[derive(Clone, PartialEq, Eq)]
pub enum Wish {
    Release(Outcome),
    Exception(Terms),
}

impl Wish {
    pub const LIFT: Self = Self::Release(Outcome::Lift);

    /// What `body` approves or grants.
    pub fn of(body: &Body) -> Option<Self> {
        match body {
            Body::Approved { outcome, .. } | Body::Released(Release { outcome, .. }) => {
                Some(Self::Release(outcome.clone()))
            }
            Body::ExceptionApproved { terms, .. } | Body::Excepted { terms, .. } => {
                Some(Self::Exception(terms.clone()))
            }
            _ => None,
        }
    }

    pub fn approval(&self, world: &World, quarantine: Citation) -> Body {
        match self {
            Self::Release(outcome) => world.approval(quarantine, outcome.clone()),
            Self::Exception(terms) => world.exception_approval(quarantine, terms),
        }
    }

    pub fn attempt(&self, quarantine: Citation) -> Body {
        match self.clone() {
            Self::Release(outcome) => Body::ReleaseAttempted { quarantine, outcome },
            Self::Exception(terms) => Body::ExceptionAttempted { quarantine, terms },
        }
    }

    /// It cites every approval that the quarantine remembers.
    pub fn grant(&self, world: &World, quarantine: Citation) -> Body {
        let grounds = world.state(quarantine).approvals.iter().map(|approval| approval.index()).collect();
        match self.clone() {
            Self::Release(outcome) => {
                Body::Released(Release { quarantine, outcome, grounds, not_before: None })
            }
            Self::Exception(terms) => Body::Excepted { quarantine, terms, grounds, not_before: None },
        }
    }
}
