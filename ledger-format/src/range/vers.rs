//! Section 17, "Ranges": a union of intervals, in the one way that the chain writes it as VERS.

use std::{cmp::Ordering, fmt, str::FromStr};

use super::{Version, VersionOrder};
use crate::NameError;

/// Each comparator, and whether it has inside what is just below its version, that version, and what is just above.
const COMPARATORS: [(&str, [bool; 3]); 6] = [
    (">=", [false, true, true]),
    ("<=", [true, true, false]),
    ("!=", [true, false, true]),
    (">", [false, false, true]),
    ("<", [true, false, false]),
    ("", [false, true, false]),
];

/// A version at which a range begins, ends or is interrupted.
#[derive(Clone, Debug)]
pub struct Mark {
    pub version: Version,
    /// Whether the range holds what is just below the version, the version itself, and what is just above it.
    pub below: bool,
    pub at: bool,
    pub above: bool,
}

impl Mark {
    /// Reads one constraint, such as `>=1.0.0`.
    pub fn parse(order: VersionOrder, constraint: &str) -> Option<Self> {
        let cut = |(sign, inside): &(&str, [bool; 3])| Some((constraint.strip_prefix(*sign)?, *inside));
        let (version, [below, at, above]) = COMPARATORS.iter().find_map(cut)?;
        Some(Self { version: order.parse(&version.replace("%21", "!"))?, below, at, above })
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let comparator = COMPARATORS.iter().find(|(_, inside)| *inside == [self.below, self.at, self.above]);
        write!(
            f,
            "{}{}",
            comparator.map_or("", |(sign, _)| sign),
            self.version.to_string().replace('!', "%21")
        )
    }
}

/// Some of the versions of a package type, such as `vers:npm/>=1.0.0|<1.3.0|2.0.1`. It is never empty.
#[derive(Clone, Debug)]
pub struct VersionRange {
    ecosystem: String,
    pub(super) order: VersionOrder,
    /// Ascending. With none, it holds every version.
    marks: Vec<Mark>,
}

impl VersionRange {
    /// The package type, such as `npm`.
    pub fn ecosystem(&self) -> &str {
        &self.ecosystem
    }

    #[doc(hidden)]
    pub fn marks(&self) -> &[Mark] {
        &self.marks
    }

    /// Whether `version` is inside. One that has no place in the order is inside every range.
    pub fn contains(&self, version: &str) -> bool {
        self.order.parse(version).is_none_or(|version| {
            self.has_inside(&version) || version.public().is_some_and(|public| self.has_inside(&public))
        })
    }

    pub(super) fn has_inside(&self, version: &Version) -> bool {
        let settles = |mark: &Mark| match version.compare(&mark.version) {
            Ordering::Less => Some(mark.below),
            Ordering::Equal => Some(mark.at),
            Ordering::Greater => None,
        };
        self.marks.iter().find_map(settles).unwrap_or(self.marks.last().is_none_or(|last| last.above))
    }
}

impl FromStr for VersionRange {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let malformed =
            |problem: String| NameError::new(text, format!("is not a range of versions: {problem}"));
        let (ecosystem, constraints) =
            text.strip_prefix("vers:").and_then(|rest| rest.split_once('/')).ok_or_else(|| {
                malformed("write vers:TYPE/CONSTRAINTS, such as vers:npm/>=1.0.0|<1.3.0".into())
            })?;
        let order = VersionOrder::of(ecosystem).ok_or_else(|| {
            let types = VersionOrder::OF_TYPES.map(|(ecosystem, _)| ecosystem).join(", ");
            malformed(format!(
                "only the versions of {types} have an order; list each version, or none for all"
            ))
        })?;
        let mut marks: Vec<Mark> = Vec::new();
        for constraint in constraints.split('|').filter(|_| constraints != "*") {
            let mark = Mark::parse(order, constraint).ok_or_else(|| {
                malformed(format!(
                    "{constraint:?} is not a comparator and a whole {ecosystem} version, with no space"
                ))
            })?;
            let goes_on =
                |last: &Mark| last.version.compare(&mark.version).is_lt() && last.above == mark.below;
            if !marks.last().is_none_or(goes_on) {
                return Err(malformed(
                    "its versions must ascend, and each interval end before the next begins".into(),
                ));
            }
            marks.push(mark);
        }
        Ok(Self { ecosystem: ecosystem.into(), order, marks })
    }
}

impl fmt::Display for VersionRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let constraints: Vec<_> = self.marks.iter().map(Mark::to_string).collect();
        let constraints = if constraints.is_empty() { "*".into() } else { constraints.join("|") };
        write!(f, "vers:{}/{constraints}", self.ecosystem)
    }
}
