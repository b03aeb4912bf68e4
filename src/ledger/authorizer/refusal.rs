//! Any answer other than a permit.

use std::fmt;

use lazaret_format::{Cause, Hash, QuarantineId, RefusalRecord, Request, Timestamp};

use crate::Error;

/// Why a request was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// These quarantines hold it, oldest first.
    Quarantined(Vec<QuarantineId>),
    /// No head was fresh enough, or long enough. The error says why.
    StaleHead(Box<Error>),
    /// The ledger could not be read.
    Undecided(Box<Error>),
    /// Another ledger's mark holds the file, or cannot be believed. Only the commands give this.
    Marked(Box<Error>),
}

impl Reason {
    /// A fixed word for programs: `quarantined`, `stale-head`, `undecided` or `marked`.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Quarantined(_) => "quarantined",
            Self::StaleHead(_) => "stale-head",
            Self::Undecided(_) => "undecided",
            Self::Marked(_) => "marked",
        }
    }
}

/// A request that must not go ahead.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refusal {
    pub request: Request,
    pub reason: Reason,
    /// The id of the ledger that refused; zero if it could not be read.
    pub ledger: Hash,
    /// The size of the head that it was judged under; zero if there was none.
    pub size: u64,
    pub time: Timestamp,
    /// The index of the entry that records it; `None` while it is not on the chain.
    pub recorded: Option<u64>,
    /// What the chain records, if another spelling holds the request.
    pub(crate) respelt: Option<Box<(Request, Cause)>>,
}

impl Refusal {
    pub(crate) fn undecided(request: &Request, error: Error) -> Self {
        Self {
            request: request.clone(),
            reason: Reason::Undecided(error.into()),
            ledger: Hash::ZERO,
            size: 0,
            time: crate::env::clock::now(),
            recorded: None,
            respelt: None,
        }
    }

    /// The quarantines that hold the request; empty if it was refused for another reason.
    pub fn quarantines(&self) -> &[QuarantineId] {
        if let Reason::Quarantined(quarantines) = &self.reason { quarantines } else { &[] }
    }

    /// The cause in words, saying so if the refusal is not on the chain.
    pub(crate) fn explanation(&self) -> String {
        let is_late = self.recorded.is_none() && matches!(self.reason, Reason::Quarantined(_));
        format!("{self}{}", if is_late { "; this refusal is not yet recorded" } else { "" })
    }

    /// How the chain records it. Without a head there is nothing to record it under.
    pub(crate) fn to_record(&self) -> Option<RefusalRecord> {
        let (request, cause) = match (&self.respelt, &self.reason) {
            (Some(respelt), _) => (**respelt).clone(),
            (_, Reason::Quarantined(quarantines)) => (self.request.clone(), Cause::quarantined(quarantines)),
            (_, Reason::StaleHead(_)) => (self.request.clone(), Cause::StaleHead),
            (_, Reason::Undecided(_) | Reason::Marked(_)) => return None,
        };
        Some(RefusalRecord { time: self.time, size: self.size, request, cause, count: 1 })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.reason {
            Reason::Quarantined(quarantines) => {
                write!(
                    f,
                    "held by quarantine {}",
                    quarantines.iter().take(8).map(ToString::to_string).collect::<Vec<_>>().join(", ")
                )?;
                if quarantines.len() > 8 { write!(f, " and {} more", quarantines.len() - 8) } else { Ok(()) }
            }
            Reason::StaleHead(cause) => write!(f, "no fresh head: {cause}"),
            Reason::Undecided(cause) => write!(f, "could not decide: {cause}"),
            Reason::Marked(cause) => write!(f, "{cause}"),
        }
    }
}

impl std::error::Error for Refusal {}
