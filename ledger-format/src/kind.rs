//! The kinds of entry, as users see them.
//!
//! See section 5 of the specification.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

macro_rules! kinds {
    ($($variant:ident $name:literal,)*) => {
        /// A kind of entry.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Kind { $(#[serde(rename = $name)] $variant,)* }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

kinds! {
    PolicyProposed "policy-proposed",
    PolicyApproved "policy-approved",
    PolicyEnacted "policy-enacted",
    Issued "issued",
    ScopeChanged "scope-changed",
    Extended "extended",
    EvidenceAdded "evidence-added",
    Violation "violation",
    Classified "classified",
    Approved "approved",
    ReleaseAttempted "release-attempted",
    Lifted "lifted",
    Rejected "rejected",
    Superseded "superseded",
    Refused "refused",
    Noted "noted",
    Upgraded "upgraded",
    Excepted "excepted",
    ExceptionEnded "exception-ended",
}

impl Kind {
    /// The kind of an encoded entry, read without decoding it.
    pub fn of_encoded(entry: &[u8]) -> Option<Self> {
        use Kind::*;
        const BODY_AT: usize = 50 + 90;
        const RELEASE_OUTCOME_AT: usize = BODY_AT + 4 + 40;
        const BY_BODY: [Kind; 24] = [
            PolicyEnacted,
            PolicyProposed,
            PolicyApproved,
            PolicyEnacted,
            Issued,
            ScopeChanged,
            Extended,
            EvidenceAdded,
            Violation,
            Classified,
            Approved,
            Approved,
            Rejected,
            ReleaseAttempted,
            Lifted,
            Superseded,
            Refused,
            Noted,
            Upgraded,
            Approved,
            ReleaseAttempted,
            Excepted,
            ExceptionEnded,
            PolicyEnacted,
        ];
        match *BY_BODY.get(usize::from(*entry.get(BODY_AT)?))? {
            Lifted if *entry.get(RELEASE_OUTCOME_AT)? != 0 => Some(ScopeChanged),
            kind => Some(kind),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::ALL.iter().copied().find(|kind| kind.name() == text).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|kind| kind.name()).collect();
            format!("{text:?} is not a kind of entry; use one of {}", names.join(", "))
        })
    }
}
