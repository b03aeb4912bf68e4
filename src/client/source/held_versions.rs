//! The quarantines on any version of a package.

use std::collections::{BTreeSet, HashMap};

use lazaret_format::{Quarantine, Subject};

use crate::{
    Log, Result,
    base::text::joined,
    env::clock,
    inspect::{QuarantineFilter, QuarantinePage, package_keys, standing_on, with_versions},
    names,
};

const SHOWN_MAX: usize = 8;

/// Each in words, newest first.
#[derive(Clone, Default)]
pub(crate) struct HeldVersions(pub Vec<String>);

fn words<T: ToString>(subjects: &[T], id: impl std::fmt::Display) -> Option<String> {
    let others = if subjects.len() > 1 { " and others" } else { "" };
    Some(format!("{}{others} ({id})", subjects.first()?.to_string()))
}

impl HeldVersions {
    /// One more than is shown, to know whether there are more.
    pub const ASKED: usize = SHOWN_MAX + 1;

    /// What to add to a sentence about their package. It is empty if none is held.
    pub fn as_remark(&self) -> String {
        let more = ", and more that `lazaret list --subject` shows";
        match self.0.len() {
            0 => String::new(),
            count => {
                let rest = if count > SHOWN_MAX { more } else { "" };
                format!(". Held: {}{rest}", joined(self.0.iter().take(SHOWN_MAX)))
            }
        }
    }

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
        let mut by_package = HashMap::<_, Vec<_>>::new();
        for name in &named {
            names::packages_of_version(name).for_each(|key| by_package.entry(key).or_default().push(name));
        }
        let describe = |quarantine: &Quarantine| words(&quarantine.issuance().subjects, quarantine.id());
        let of_package = |package| {
            let keys = package_keys(std::slice::from_ref(package));
            let versions = BTreeSet::from_iter(keys.iter().filter_map(|key| by_package.get(key)).flatten());
            let versions = Vec::from_iter(versions.into_iter().map(|name| (*name).clone()));
            let standing = standing_on(log, &versions, clock::now())?;
            Ok(Some(Self(standing.iter().rev().take(count_max).filter_map(describe).collect())))
        };
        packages.iter().map(of_package).collect()
    }
}
