//! The formats that this release reads and writes.
//!
//! See section 17 of the specification.

use std::fmt;

use crate::Policy;

/// The bytes and rules that an entry, a statement or a head follows. Later formats compare greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Format {
    One,
    Two,
}

impl Format {
    /// The evidence kind by which a policy asks for format 2.
    pub const UPGRADE_MARKER: &str = "lazaret-format-2";

    /// The number by which people know it.
    pub fn number(self) -> u16 {
        match self {
            Self::One => 1,
            Self::Two => 2,
        }
    }

    /// What its encodings start with.
    pub fn version(self) -> u16 {
        self.number()
    }

    /// Whether every later release will read it.
    #[doc(hidden)]
    pub fn is_frozen(self) -> bool {
        true
    }

    /// Whether `version` is that of a format's draft, which only the release that wrote it reads.
    #[doc(hidden)]
    pub fn is_draft(version: u16) -> bool {
        (0x8002..=0x8003).contains(&version)
    }

    /// The format whose encodings start with `version`, if this release knows it.
    pub fn of_version(version: u16) -> Option<Self> {
        [Self::One, Self::Two].into_iter().find(|format| format.version() == version)
    }

    /// The format that a ledger may move to when it enacts `policy`.
    #[doc(hidden)]
    pub fn asked_for_by(policy: &Policy) -> Self {
        if policy.evidence.contains_key(Self::UPGRADE_MARKER) { Self::Two } else { Self::One }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}
