//! Section 17: how a subject stands to ranges, and to its package's listings.

use super::{Key, PackageUrl, Subject, package_key};
use crate::{PackageRange, VersionOrder};

impl Subject {
    /// Its package and versions, if it is a range.
    pub fn range(&self) -> Option<PackageRange> {
        if let Self::Range(text) = self { text.parse().ok() } else { None }
    }

    fn url(&self) -> Option<PackageUrl> {
        if let Self::Package(text) = self { text.parse().ok() } else { None }
    }

    /// The listing that it enters, if it is a range or one version of a package.
    pub(crate) fn listing_key(&self) -> Option<Key> {
        match self.range() {
            Some(range) => Some(package_key::ranges_key(range.package())),
            None => self.url().filter(|url| url.version.is_some()).map(|url| package_key::versions_key(&url)),
        }
    }

    /// Both of its listings, if it is a whole package.
    pub(crate) fn listings(&self) -> Option<[Key; 2]> {
        let url = self.url().filter(|url| url.version.is_none())?;
        Some([package_key::versions_key(&url), package_key::ranges_key(&url)])
    }

    /// If a range could contain it: the listing of its package's ranges, and its version.
    pub(crate) fn ranged_version(&self) -> Option<(Key, String)> {
        let url = self.url().filter(|url| VersionOrder::of(&url.ecosystem).is_some())?;
        Some((package_key::ranges_key(&url), url.version?))
    }

    /// Whether it is a range that contains `other`.
    #[doc(hidden)]
    pub fn is_range_with(&self, other: &Self) -> bool {
        self.range().is_some_and(|range| {
            other.ranged_version().is_some_and(|(listing, version)| {
                listing == package_key::ranges_key(range.package()) && range.versions().contains(&version)
            })
        })
    }
}
