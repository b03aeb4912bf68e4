//! What holds a subject, under any of its spellings.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    ops::ControlFlow,
    sync::Arc,
};

use lazaret_format::{History, Key, Kind, Lineage, Quarantine, Scope, Subject, Timestamp};

use crate::{
    Result,
    ledger::log::{Log, Order},
    names::{self, Spellings},
};

/// The entries that can put one version of a package under a quarantine.
pub(crate) const VERSION_KINDS: &[Kind] = &[Kind::Issued, Kind::Classified];

/// What a release by time has freed, and a decision by the clock `time` still refuses.
pub(super) fn lingering(
    quarantine: &Quarantine,
    time: Timestamp,
) -> impl Iterator<Item = &(Scope, Timestamp)> {
    quarantine.lingering.iter().filter(move |(_, until)| time < *until)
}

pub(crate) fn holds_at(quarantine: &Quarantine, time: Timestamp) -> bool {
    quarantine.is_standing() || lingering(quarantine, time).next().is_some()
}

/// The lineages that bear on any of `subjects`, each once.
pub(crate) fn lineages_of(history: &dyn History, subjects: &[Subject]) -> Result<Vec<Arc<Lineage>>> {
    let mut lineages = BTreeMap::new();
    for subject in subjects {
        lineages
            .extend(names::bearing_lineages(history, subject)?.into_iter().map(|found| (found.key(), found)));
    }
    Ok(lineages.into_values().collect())
}

/// The quarantines that hold any of `subjects`, their packages or their recorded classes at `time`, oldest first.
pub(crate) fn standing_on(
    history: &dyn History,
    subjects: &[Subject],
    time: Timestamp,
) -> Result<Vec<Quarantine>> {
    let lineages = lineages_of(history, subjects)?;
    let all = lineages.iter().flat_map(|lineage| lineage.quarantines());
    let standing: BTreeMap<_, _> =
        all.filter(|found| holds_at(found, time)).map(|found| (found.id(), found)).collect();
    Ok(standing.into_values().cloned().collect())
}

/// The other quarantines that hold any subject of `quarantine` at `time`.
pub(crate) fn standing_beside(
    history: &dyn History,
    quarantine: &Quarantine,
    time: Timestamp,
) -> Result<Vec<Quarantine>> {
    let mut standing = standing_on(history, &quarantine.issuance().subjects, time)?;
    standing.retain(|other| other.id() != quarantine.id());
    Ok(standing)
}

/// The keys of the whole packages among `subjects`, in every spelling.
pub(crate) fn package_keys(subjects: &[Subject]) -> HashSet<Key> {
    let packages = subjects.iter().filter(|subject| names::is_whole_package(subject));
    let spelt = packages.flat_map(|package| Spellings::of(package).sure.into_iter().chain([package.clone()]));
    spelt.flat_map(|name| name.keys()).collect()
}

/// The subjects and, for each whole package among them, every version that an entry has named.
///
/// No lineage lists a package's versions, so this needs the whole log.
pub(crate) fn with_versions(log: &dyn Log, subjects: &[Subject]) -> Result<Vec<Subject>> {
    let packages = package_keys(subjects);
    let mut versions = BTreeSet::new();
    if !packages.is_empty() {
        log.scan(0..log.size(), VERSION_KINDS, Order::NewestFirst, &mut |entry| {
            let is_wanted =
                |named: &&Subject| names::packages_of_version(named).any(|key| packages.contains(&key));
            versions.extend(entry.body().subjects().iter().filter(is_wanted).cloned());
            Ok(ControlFlow::Continue(()))
        })?;
    }
    Ok(subjects.iter().cloned().chain(versions).collect())
}
