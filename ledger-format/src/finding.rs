//! What a release attempt was found to lack.
//!
//! See section 5 of the specification.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Timestamp;

/// The rules' answer to a release attempt. Verifiers work it out again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    /// The node's clock, which is never later than the entry's time.
    pub clock: Timestamp,
    /// Empty if the attempt succeeded.
    pub missing: Vec<Missing>,
}

/// One unmet part of a procedure.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Missing {
    /// The template that asks for it.
    pub template: String,
    /// Whether it lies on one of several routes, any of which would do.
    pub alternative: bool,
    pub need: Need,
}

/// What has yet to happen.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Need {
    Approvals {
        role: String,
        have: u32,
        need: u32,
    },
    Members {
        role: String,
        have: u32,
        need: u32,
    },
    Quiet {
        until: Timestamp,
    },
    Extension {
        until: Timestamp,
    },
    Supersession {
        subjects: u32,
    },
    CleanReplacement {
        subjects: u32,
    },
    Verification {
        role: String,
        subjects: u32,
    },
    Review {
        have: u32,
        need: u32,
    },
    Rejected,
    /// `review` grants no exception.
    Lift,
    /// `remediation` frees only a verified replacement here.
    Replacement,
}

impl fmt::Display for Missing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counted = |count: u32, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let more =
            |have: &u32, need: &u32, noun: &str| counted(need.saturating_sub(*have), &format!("more {noun}"));
        match &self.need {
            Need::Approvals { role, have, need } => {
                write!(
                    f,
                    "{} from distinct authorities with the role {role} ({have} of {need})",
                    more(have, need, "approval")
                )
            }
            Need::Members { role, have, need } => {
                write!(
                    f,
                    "approval by the role {role} from {} ({have} of {need})",
                    more(have, need, "member organisation")
                )
            }
            Need::Quiet { until } => write!(f, "a quiet period, with no violation until {until}"),
            Need::Extension { until } => write!(f, "the end of its extension, at {until}"),
            Need::Supersession { subjects } => write!(
                f,
                "a replacement for {}, recorded since the last violation",
                counted(*subjects, "subject")
            ),
            Need::CleanReplacement { subjects } => {
                write!(
                    f,
                    "for {}, a replacement that this quarantine does not name and no other holds",
                    counted(*subjects, "subject")
                )
            }
            Need::Verification { role, .. } => {
                write!(
                    f,
                    "remediation evidence from an authority with the role {role}, other than the one that recorded the replacement"
                )
            }
            Need::Review { have, need } => {
                write!(f, "acceptance by {} ({have} of {need})", more(have, need, "moderator"))
            }
            Need::Rejected => f.write_str("nothing can release it: a moderator rejected it for good"),
            Need::Lift => f.write_str("a moderator accepts an item whole, so a review grants no exception"),
            Need::Replacement => f.write_str(
                "a remediation can free only the verified replacement here; ask for an exception that names it",
            ),
        }?;
        if self.alternative { write!(f, " [one route: {}]", self.template) } else { Ok(()) }
    }
}
