//! Spellings of one thing that have different matching keys.
//!
//! The format's keys are frozen, so these equivalences live outside its rules, and any release may add to them.
//! An issuance adds only the canonical spelling. A request adds equal spellings and broader ones, which also
//! reaches quarantines that were issued without the canonical one.

mod distribution;
mod go;
mod ids;
mod images;
pub(super) mod registries;
#[cfg(test)]
mod tests;
mod versions;

use std::collections::HashSet;

use lazaret_format::{Algorithm, Key, PackageRange, PackageUrl, Subject, internal::VersionOrder};

pub(crate) use ids::escaped_id;

/// The other names under which a subject may be held.
#[derive(Default)]
pub(crate) struct Spellings {
    /// Every quarantine on one of these holds the subject.
    pub sure: Vec<Subject>,
    /// The key of each of these leaves out a part of the name, so other things share it.
    /// It counts only where a quarantine was written for this subject.
    pub shared: Vec<Subject>,
    /// The subject's own version, spelt canonically.
    version: Option<String>,
}

/// What one package type's rules make of a URL.
struct Variants {
    canonical: PackageUrl,
    /// Equal and broader spellings. Each of their names is combined with each of `versions`.
    others: Vec<PackageUrl>,
    /// Equal and broader spellings of the canonical version.
    versions: Vec<String>,
    shared: Vec<PackageUrl>,
}

impl Variants {
    fn of(url: &PackageUrl) -> Self {
        let mut variants =
            Self { canonical: url.clone(), others: Vec::new(), versions: Vec::new(), shared: Vec::new() };
        registries::apply(&mut variants);
        variants
    }

    /// Adds the canonical URL with one change.
    fn also(&mut self, change: impl FnOnce(&mut PackageUrl)) {
        let mut other = self.canonical.clone();
        change(&mut other);
        self.others.push(other);
    }

    /// Applies a version rule, which gives the canonical spelling and then the others.
    fn respell_version(&mut self, rule: impl FnOnce(&str) -> Vec<String>) {
        let spelt = self.canonical.version.as_deref().map(rule).unwrap_or_default();
        if let Some(canonical) = spelt.first() {
            self.canonical.version = Some(canonical.clone());
        }
        self.versions.extend(spelt);
    }

    /// Adds the versions that a rule finds broader than the canonical one.
    fn broaden_version<T: IntoIterator<Item = String>>(&mut self, rule: impl FnOnce(&str) -> T) {
        self.versions.extend(self.canonical.version.as_deref().map(rule).into_iter().flatten());
    }

    /// Each URL as it is, then its name with each version, if it has the canonical version.
    fn in_every_version<'a>(&'a self, urls: &'a [PackageUrl]) -> impl Iterator<Item = Subject> + 'a {
        let spelt = urls.iter().flat_map(|url| {
            let versions = self.versions.iter().filter(|_| url.version == self.canonical.version);
            let others = versions.map(|version| PackageUrl { version: Some(version.clone()), ..url.clone() });
            [url.clone()].into_iter().chain(others)
        });
        // What is no valid name cannot have been quarantined.
        spelt.filter_map(|url| url.subject().ok())
    }
}

/// The commonest request has no other spelling, and working that out would take a third of its decision.
fn is_plain_npm_release(text: &str) -> bool {
    let is_plain = |number: &str| {
        number == "0"
            || !number.is_empty()
                && !number.starts_with('0')
                && number.bytes().all(|byte| byte.is_ascii_digit())
    };
    text.strip_prefix("pkg:npm/").and_then(|rest| rest.rsplit_once('@')).is_some_and(|(name, version)| {
        !name.contains(['?', '#']) && version.split('.').count() == 3 && version.split('.').all(is_plain)
    })
}

fn url_of(subject: &Subject) -> Option<PackageUrl> {
    let Subject::Package(text) = subject else { return None };
    text.parse().ok()
}

impl Spellings {
    pub fn of(subject: &Subject) -> Self {
        if let Subject::Id(id) = subject {
            return Self { sure: ids::others(id), ..Self::default() };
        }
        match subject {
            Subject::Package(text) if !is_plain_npm_release(text) => Self::of_package(subject),
            _ => Self::default(),
        }
    }

    fn of_package(subject: &Subject) -> Self {
        let Some(url) = url_of(subject) else { return Self::default() };
        let variants = Variants::of(&url);
        let is_plain = variants.canonical == url
            && variants.others.is_empty()
            && variants.shared.is_empty()
            && variants.versions.iter().all(|version| url.version.as_ref() == Some(version));
        if is_plain && url.qualifiers.is_empty() {
            return Self::default();
        }
        let as_written = PackageUrl { version: variants.canonical.version.clone(), ..url.clone() };
        let mut names = vec![variants.canonical.clone(), as_written];
        names.extend(variants.others.iter().cloned());
        let mut known: HashSet<Key> = subject.covering_keys().collect();
        let mut adds_a_key =
            |other: &Subject| other.covering_keys().filter(|key| known.insert(*key)).count() > 0;
        let sure = variants.in_every_version(&names).chain(checksums(&url)).filter(&mut adds_a_key).collect();
        let shared = variants.in_every_version(&variants.shared).filter(adds_a_key).collect();
        Self { sure, shared, version: variants.canonical.version }
    }

    /// Whether the ranges that contain `spelling` hold the subject. Not every version that a rule derives may count:
    /// a commit would be inside every range, and a gem's build for a platform would be taken for a pre-release.
    pub fn has_ranged(&self, spelling: &Subject) -> bool {
        let Some(url) = url_of(spelling).filter(|_| self.sure.contains(spelling)) else { return false };
        let is_ordered = |version: &str| {
            VersionOrder::of(&url.ecosystem).is_some_and(|order| order.parse(version).is_some())
                && !(url.ecosystem == "gem" && version.contains('-'))
        };
        url.version == self.version || url.version.as_deref().is_some_and(is_ordered)
    }

    pub fn is_empty(&self) -> bool {
        self.sure.is_empty() && self.shared.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Subject> {
        self.sure.iter().chain(&self.shared)
    }
}

/// The digests in the `checksum` qualifier, which every package type may carry.
fn checksums(url: &PackageUrl) -> impl Iterator<Item = Subject> {
    let listed = ["checksum", "checksums"].into_iter().filter_map(|key| url.qualifiers.get(key));
    let is_labelled = |subject: &Subject| {
        matches!(subject, Subject::Digest { algorithm: Algorithm::Sha256 | Algorithm::Blake3, .. })
    };
    listed.flat_map(|list| list.split(',')).filter_map(|checksum| checksum.parse().ok()).filter(is_labelled)
}

/// The one spelling that all equal spellings of `subject` lead to.
pub(crate) fn canonical(subject: &Subject) -> Subject {
    let respelt = match subject {
        Subject::Id(id) => ids::canonical(id),
        Subject::Range(_) => subject.range().and_then(|range| {
            let package = Variants::of(range.package()).canonical;
            Some(format!("{package}@{}", range.versions()).parse::<PackageRange>().ok()?.subject())
        }),
        _ => url_of(subject).and_then(|url| {
            let canonical = Variants::of(&url).canonical;
            if canonical == url { None } else { canonical.subject().ok() }
        }),
    };
    respelt.unwrap_or_else(|| subject.clone())
}

/// Whether two names are of one thing.
pub(crate) fn is_same(first: &Subject, second: &Subject) -> bool {
    first.overlaps(second) || canonical(first).overlaps(&canonical(second))
}

/// Whether a quarantine that names `named` was written for one of `keys`.
pub(super) fn is_written_for(named: &Subject, keys: &HashSet<Key>) -> bool {
    canonical(named).keys().any(|key| keys.contains(&key))
        || url_of(named).is_some_and(|url| images::is_in_any_repository(&url))
}

/// `subject`, and the spellings that a request adds which are equal to it.
pub(crate) fn equal_spellings(subject: &Subject) -> Vec<Subject> {
    let equal = Spellings::of(subject).sure.into_iter().filter(|other| is_same(other, subject));
    [subject.clone()].into_iter().chain(equal).collect()
}

/// What an issuance names for `subject`: itself and, if that has another key, its canonical spelling.
pub(crate) fn with_canonical(subject: Subject) -> Vec<Subject> {
    let canonical = canonical(&subject);
    if canonical.overlaps(&subject) { vec![subject] } else { vec![subject, canonical] }
}

/// The subjects, then every other spelling whose lineage a question about them reads.
pub(crate) fn with_spellings(subjects: &[Subject]) -> Vec<Subject> {
    let mut known: HashSet<_> = subjects.iter().cloned().collect();
    let mut all = subjects.to_vec();
    for subject in subjects {
        all.extend(Spellings::of(subject).iter().filter(|other| known.insert((*other).clone())).cloned());
    }
    all
}

/// Whether it names a package, and no version of it.
pub(crate) fn is_whole_package(subject: &Subject) -> bool {
    matches!(subject, Subject::Package(_)) && canonical(subject).package_key().is_none()
}

/// The package that `subject` names, or names versions of.
pub(crate) fn whole_package(subject: &Subject) -> Option<Subject> {
    if is_whole_package(subject) {
        return Some(subject.clone());
    }
    if let Some(range) = subject.range() {
        return range.package().subject().ok();
    }
    let mut url = PackageUrl { version: None, ..url_of(&canonical(subject))? };
    url.qualifiers.retain(|key, _| key == "repository_url");
    url.subject().ok()
}

/// The keys of the package that `named` is one version or a range of, as it is written and canonically.
pub(crate) fn packages_of_version(named: &Subject) -> impl Iterator<Item = Key> + use<> {
    let written = named.package_key();
    let respelt =
        matches!(named, Subject::Package(_)).then(|| canonical(named)).filter(|other| other != named);
    written
        .into_iter()
        .chain(respelt.and_then(|other| other.package_key()).filter(|key| Some(*key) != written))
}
