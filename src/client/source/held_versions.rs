//! The quarantines on any version of a package.

use lazaret_format::{Quarantine, Subject};

use crate::{
    Log, Result,
    env::clock,
    inspect::{QuarantineFilter, QuarantinePage, package_keys, standing_on, with_versions},
    names,
};

/// Each in words, newest first.
#[derive(Clone, Default)]
pub(crate) struct HeldVersions(pub Vec<String>);

fn words<T: ToString>(subjects: &[T], id: impl std::fmt::Display) -> Option<String> {
    let others = if subjects.len() > 1 { " and others" } else { "" };
    Some(format!("{}{others} ({id})", subjects.first()?.to_string()))
}

impl HeldVersions {
    /// How to ask a server for them.
    pub fn filter(package: &Subject, count_max: usize) -> QuarantineFilter {
        QuarantineFilter {
            subject: Some(package.to_string()),
            limit: Some(count_max),
            ..QuarantineFilter::default()
        }
    }

    /// `None` if a stale copy lists none, since that shows nothing.
    pub fn in_page(page: QuarantinePage) -> Option<Self> {
        let held: Vec<_> =
            page.quarantines.iter().filter_map(|view| words(&view.subjects, &view.quarantine)).collect();
        (page.stale.is_none() || !held.is_empty()).then_some(Self(held))
    }

    /// One scan serves all of `packages`.
    pub fn in_log(log: &dyn Log, packages: &[Subject], count_max: usize) -> Result<Vec<Option<Self>>> {
        let named = with_versions(log, packages)?;
        let describe = |quarantine: &Quarantine| words(&quarantine.issuance().subjects, quarantine.id());
        let of_package = |package| {
            let keys = package_keys(std::slice::from_ref(package));
            let is_its = |name: &&Subject| names::packages_of_version(name).any(|key| keys.contains(&key));
            let versions = Vec::from_iter(named.iter().filter(is_its).cloned());
            let standing = standing_on(log, &versions, clock::now())?;
            Ok(Some(Self(standing.iter().rev().take(count_max).filter_map(describe).collect())))
        };
        packages.iter().map(of_package).collect()
    }
}
