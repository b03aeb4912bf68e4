//! One package's ranges, arranged so that a version is compared with few of them.

use std::sync::Arc;

use super::{PackageRange, Version, VersionOrder};
use crate::Key;

#[derive(Debug, Default)]
pub(crate) struct Shelf {
    /// Ascending by where they begin, if their order allows.
    ranges: Vec<(Key, Arc<PackageRange>)>,
    /// For each, the position of the range that ends last among it and those before it. Empty if they are unsorted.
    furthest: Vec<usize>,
}

/// A version that nothing inside `range` is below. `None` if there is none.
fn beginning(range: &PackageRange) -> Option<&Version> {
    range.versions.marks().first().filter(|mark| !mark.below).map(|mark| &mark.version)
}

/// Likewise, one that nothing inside it is above.
fn end(range: &PackageRange) -> Option<&Version> {
    range.versions.marks().last().filter(|mark| !mark.above).map(|mark| &mark.version)
}

impl Shelf {
    pub fn of(mut ranges: Vec<(Key, Arc<PackageRange>)>) -> Self {
        let mut furthest = Vec::new();
        // Maven's order has circles, so nothing follows there from where a range begins.
        if ranges.first().is_some_and(|(_, range)| range.versions.order != VersionOrder::Maven) {
            ranges.sort_by(|(_, left), (_, right)| match (beginning(left), beginning(right)) {
                (Some(left), Some(right)) => left.compare(right),
                (left, right) => left.is_some().cmp(&right.is_some()),
            });
            let mut last = 0;
            for (position, (_, range)) in ranges.iter().enumerate() {
                if end(&ranges[last].1)
                    .is_some_and(|last| end(range).is_none_or(|own| own.compare(last).is_gt()))
                {
                    last = position;
                }
                furthest.push(last);
            }
        }
        Self { ranges, furthest }
    }

    pub fn len(&self) -> usize {
        self.ranges.len()
    }

    /// The keys of those that [contain](super::VersionRange::contains) `version`, ascending.
    pub fn containing(&self, version: &str) -> Vec<Key> {
        let parsed = self.ranges.first().and_then(|(_, range)| range.versions.order.parse(version));
        let mut keys = Vec::new();
        match parsed {
            None => keys.extend(self.ranges.iter().map(|(key, _)| *key)),
            Some(version) => {
                for version in version.public().iter().chain([&version]) {
                    let inside =
                        self.near(version).iter().filter(|(_, range)| range.versions.has_inside(version));
                    keys.extend(inside.map(|(key, _)| *key));
                }
            }
        }
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    /// All but some that begin above `version`, or end below it.
    fn near(&self, version: &Version) -> &[(Key, Arc<PackageRange>)] {
        if self.furthest.is_empty() {
            return &self.ranges;
        }
        let begun = self.ranges.partition_point(|(_, range)| {
            beginning(range).is_none_or(|first| first.compare(version).is_le())
        });
        let has_ended = |position: &usize| {
            end(&self.ranges[*position].1).is_some_and(|last| last.compare(version).is_lt())
        };
        &self.ranges[self.furthest[..begun].iter().rposition(has_ended).map_or(0, |last| last + 1)..begun]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Hash;

    #[test]
    fn it_finds_the_ranges_that_asking_each_would() {
        let shapes = [">=A|<B", ">A|<=B", "<A", ">=B", "A", "!=A", "<A|>B", "A|B", "*"];
        for (ecosystem, suffix) in
            [("npm", "-rc.1"), ("pypi", "+cpu"), ("gem", ".pre"), ("nuget", "-a"), ("maven", "-sp")]
        {
            let name = if ecosystem == "maven" { "a/b" } else { "a" };
            let versions = (0..12).flat_map(|minor| [format!("1.{minor}.0"), format!("1.{minor}.0{suffix}")]);
            let versions = Vec::from_iter(versions.chain(["not a version".into()]));
            for seed in 0..60_u8 {
                let range = |number: u8| {
                    let dice = Hash::of_content(&[seed, number]).0;
                    let (low, shape) = (dice[0] % 10, shapes[usize::from(dice[1] % (2 + seed % 8))]);
                    let constraints = shape
                        .replace('A', &format!("1.{low}.0"))
                        .replace('B', &format!("1.{}.0", low + 1 + dice[2] % 3));
                    (
                        Key(dice),
                        Arc::new(
                            format!("pkg:{ecosystem}/{name}@vers:{ecosystem}/{constraints}").parse().unwrap(),
                        ),
                    )
                };
                let mut ranges: Vec<(_, Arc<PackageRange>)> = (0..seed % 13).map(range).collect();
                ranges.sort_by_key(|(key, _)| *key);
                let shelf = Shelf::of(ranges.clone());
                for version in &versions {
                    let expected = ranges.iter().filter(|(_, range)| range.versions.contains(version));
                    assert_eq!(
                        shelf.containing(version),
                        Vec::from_iter(expected.map(|(key, _)| *key)),
                        "{version}"
                    );
                }
            }
        }
    }
}
