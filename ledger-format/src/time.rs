//! Times and periods, both in milliseconds.

use std::fmt;

use chrono::{DateTime, SecondsFormat};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// UTC milliseconds since 1970. RFC 3339 text outside the canonical encoding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// The last millisecond of the year 9999.
    pub const MAX: Self = Self(253_402_300_799_999);

    /// This time, `period_ms` later.
    #[must_use]
    pub fn plus(self, period_ms: u64) -> Self {
        Self(self.0.saturating_add_unsigned(period_ms)).min(Self::MAX)
    }

    /// Milliseconds since `earlier`; zero if that is later.
    pub fn since(self, earlier: Self) -> u64 {
        u64::try_from(self.0.saturating_sub(earlier.0)).unwrap_or(0)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match DateTime::from_timestamp_millis(self.0) {
            Some(time) => f.pad(&time.to_rfc3339_opts(SecondsFormat::Millis, true)),
            None => write!(f, "{} ms", self.0),
        }
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            self.0.serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let millis = if deserializer.is_human_readable() {
            DateTime::parse_from_rfc3339(&String::deserialize(deserializer)?)
                .map_err(D::Error::custom)?
                .timestamp_millis()
        } else {
            i64::deserialize(deserializer)?
        };
        if !(0..=Self::MAX.0).contains(&millis) {
            return Err(D::Error::custom("a time must lie between 1970 and 9999"));
        }
        Ok(Self(millis))
    }
}

/// A period as a policy file spells it, such as `3d` or `1h 30m`.
pub fn period_text(mut period_ms: u64) -> String {
    let mut parts = Vec::new();
    for (unit_ms, unit) in [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1_000, "s"), (1, "ms")] {
        if period_ms >= unit_ms {
            parts.push(format!("{}{unit}", period_ms / unit_ms));
            period_ms %= unit_ms;
        }
    }
    if parts.is_empty() { "0s".into() } else { parts.join(" ") }
}
