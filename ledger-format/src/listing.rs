//! Section 17, "Listings": the lineages that say which of a package's versions and ranges entries have named.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::{Citation, Event, Format, History, Key, PackageRange, Subject, Unavailable};

/// What the entries of one listing have named, each by its key.
#[derive(Clone, Debug, Default)]
pub(crate) struct Listing {
    pub versions: BTreeMap<Key, Subject>,
    pub ranges: BTreeMap<Key, Arc<PackageRange>>,
    /// In a key's listing of exceptions: the quarantines for which one that lists the key was approved or granted.
    pub excepting: BTreeSet<Citation>,
}

impl Listing {
    /// Takes an event that has joined the listing `own`.
    pub fn apply(&mut self, own: Key, event: &Event) {
        let subjects = event.body().subjects().iter();
        subjects
            .filter(|subject| subject.listing_key() == Some(own))
            .for_each(|subject| self.insert(subject));
    }

    pub fn insert(&mut self, subject: &Subject) {
        for key in subject.keys() {
            match subject.range() {
                Some(range) => drop(self.ranges.entry(key).or_insert(Arc::new(range))),
                None => drop(self.versions.entry(key).or_insert_with(|| subject.clone())),
            }
        }
    }

    /// Its versions or its ranges, ascending by key.
    pub fn subjects(&self) -> impl Iterator<Item = Subject> {
        self.versions.values().cloned().chain(self.ranges.values().map(|range| range.subject()))
    }
}

/// The keys of the ranges ever quarantined that contain `subject`, if it is one version of a package.
pub fn range_keys<H: History + ?Sized>(
    history: &H,
    size: u64,
    subject: &Subject,
) -> Result<Vec<Key>, Unavailable> {
    if history.governance().format_at(size) < Format::Two {
        return Ok(Vec::new());
    }
    let Some((listing, version)) = subject.ranged_version() else { return Ok(Vec::new()) };
    Ok(history.lineage_summary(&listing, size)?.ranges_containing(&version))
}

/// The versions and ranges of a whole `package` that an issuance or a classification in format 2 has named.
/// Entries before [`Governance::upgraded_at`](crate::Governance::upgraded_at) are in no listing.
/// A bundle that starts a listing from a snapshot leaves out those that nothing held then.
pub fn listed_versions(history: &dyn History, package: &Subject) -> Result<Vec<Subject>, Unavailable> {
    let mut named = Vec::new();
    if history.governance().format_at(history.size()) >= Format::Two {
        for key in package.listings().into_iter().flatten() {
            named.extend(history.lineage(&key)?.listing().subjects());
        }
    }
    Ok(named)
}
