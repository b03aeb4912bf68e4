//! A list of lower and upper bounds, as VERS and OSV give one.

use std::cmp::Ordering;

use lazaret_format::internal::Version;

use super::{Registry, set::VersionSet};
use crate::Result;

/// Bounds on one version count in this order, so that an interval can begin where another ends.
const OPERATORS: [&str; 4] = ["<", ">=", "<=", ">"];

pub(super) struct Bound {
    /// Its place in [`OPERATORS`].
    rank: usize,
    /// `None` is below every version.
    version: Option<Version>,
    selected: VersionSet,
}

impl Bound {
    pub const LOWEST: Self = Self { rank: 1, version: None, selected: VersionSet::ALL };

    pub fn read(registry: Registry, operator: &str, version: &str) -> Result<Self> {
        Ok(Self {
            rank: OPERATORS.iter().position(|known| *known == operator).unwrap_or_default(),
            selected: registry.comparison(operator, version)?,
            version: Some(registry.lowest(version)?),
        })
    }

    pub fn is_lower(&self) -> bool {
        OPERATORS[self.rank].starts_with('>')
    }

    /// Compares their versions.
    pub fn compare(&self, other: &Self) -> Ordering {
        match (&self.version, &other.version) {
            (Some(own), Some(theirs)) => own.compare(theirs),
            (own, theirs) => own.is_some().cmp(&theirs.is_some()),
        }
    }

    /// Each interval runs from the first of its lower bounds to the last of its upper bounds.
    pub fn intervals(bounds: &[Self]) -> VersionSet {
        let intervals = bounds.chunk_by(|before, next| before.is_lower() || !next.is_lower());
        intervals.fold(VersionSet::NONE, |all, interval| {
            let widest = |is_lower: bool| {
                let side = interval.iter().filter(|bound| bound.is_lower() == is_lower);
                let sets = side.map(|bound| bound.selected.clone());
                sets.reduce(|widest, set| widest.union(&set)).unwrap_or(VersionSet::ALL)
            };
            all.union(&widest(true).intersection(&widest(false)))
        })
    }
}

/// Maven's order can be circular, and the standard sorts may panic on that.
pub(super) fn ascending(bounds: Vec<Bound>) -> Vec<Bound> {
    let mut sorted: Vec<Bound> = Vec::new();
    for bound in bounds {
        let comes_before = |known: &Bound| known.compare(&bound).then(known.rank.cmp(&bound.rank)).is_le();
        sorted.insert(sorted.partition_point(comes_before), bound);
    }
    sorted
}
