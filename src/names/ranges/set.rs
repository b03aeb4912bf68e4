//! Sets of versions, and how to join them.

use std::cmp::Ordering;

use lazaret_format::{
    VersionRange,
    internal::{Mark, Version},
};

use crate::{Error, Result};

/// More than fit in a subject's name.
pub(super) const MARKS_MAX: usize = 1_024;

#[derive(Clone)]
pub(super) struct VersionSet {
    /// Whether it has what lies below every mark.
    has_lowest: bool,
    /// Ascending.
    marks: Vec<Mark>,
}

impl VersionSet {
    pub const NONE: Self = Self { has_lowest: false, marks: Vec::new() };
    pub const ALL: Self = Self { has_lowest: true, marks: Vec::new() };

    /// What compares with `version` as `sign` says: `<`, `<=`, `>`, `>=`, or else equal.
    pub fn compared(sign: &str, version: Version) -> Self {
        let below = sign.starts_with('<');
        let mark = Mark { version, below, at: !["<", ">"].contains(&sign), above: sign.starts_with('>') };
        Self { has_lowest: below, marks: vec![mark] }
    }

    pub fn is_empty(&self) -> bool {
        !self.has_lowest && self.marks.is_empty()
    }

    pub fn union(&self, other: &Self) -> Self {
        self.combined(other, |left, right| left || right)
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.combined(other, |left, right| left && right)
    }

    pub fn without(&self, other: &Self) -> Self {
        self.combined(other, |left, right| left && !right)
    }

    /// Walks up both lists of marks, and keeps those at which the result changes.
    fn combined(&self, other: &Self, has: fn(bool, bool) -> bool) -> Self {
        let mut rest = [self.marks.iter().peekable(), other.marks.iter().peekable()];
        let mut inside = [self.has_lowest, other.has_lowest];
        let mut combined = Self { has_lowest: has(inside[0], inside[1]), marks: Vec::new() };
        loop {
            let (version, order) = match rest.each_mut().map(|marks| marks.peek().copied()) {
                [Some(left), Some(right)] => match left.version.compare(&right.version) {
                    Ordering::Greater => (&right.version, Ordering::Greater),
                    order => (&left.version, order),
                },
                [Some(left), None] => (&left.version, Ordering::Less),
                [None, Some(right)] => (&right.version, Ordering::Greater),
                [None, None] => return combined,
            };
            let below = has(inside[0], inside[1]);
            let mut at = inside;
            for (side, is_here) in [order.is_le(), order.is_ge()].into_iter().enumerate() {
                if let Some(mark) = rest[side].next_if(|_| is_here) {
                    (at[side], inside[side]) = (mark.at, mark.above);
                }
            }
            let mark = Mark {
                version: version.clone(),
                below,
                at: has(at[0], at[1]),
                above: has(inside[0], inside[1]),
            };
            if mark.below != mark.at || mark.at != mark.above {
                combined.marks.push(mark);
            }
        }
    }

    pub fn check_size(&self) -> Result<()> {
        if self.marks.len() > MARKS_MAX { Err(too_many_bounds()) } else { Ok(()) }
    }

    pub fn to_range(&self, ecosystem: &str) -> Result<VersionRange> {
        if self.is_empty() {
            return Err(Error::input("it holds no version; check its bounds"));
        }
        let constraints: Vec<_> = self.marks.iter().map(Mark::to_string).collect();
        let constraints = if constraints.is_empty() { "*".into() } else { constraints.join("|") };
        Ok(format!("vers:{ecosystem}/{constraints}").parse()?)
    }
}

pub(super) fn too_many_bounds() -> Error {
    Error::input(format!("it has more than {MARKS_MAX} bounds; split it"))
}
