//! What an answer leaves open when a name is not one exact version of a package.

use lazaret_format::{Quarantine, Subject};

use crate::{
    Result, clock,
    inspect::{QuarantineFilter, QuarantinePage, QuarantineView, package_keys, standing_on, with_versions},
    names::{self, doubt::Doubt},
    source::Source,
    text::joined,
};

const LISTED_MAX: usize = 8;

pub(super) struct Gap {
    pub why: String,
    /// Whether the name was meant for one version, and that version may well be held.
    pub is_unanswered: bool,
}

/// The gap that its own name leaves in an answer about `subject`.
pub(super) fn gap(source: &Source, subject: &Subject) -> Result<Option<Gap>> {
    let doubted = Vec::from_iter(Doubt::about(subject).map(|doubt| (subject, doubt)));
    Ok(gaps(source, &doubted)?.pop())
}

/// A gap for each doubt. It names the package's held versions where they can be listed.
pub(super) fn gaps(source: &Source, doubted: &[(&Subject, Doubt)]) -> Result<Vec<Gap>> {
    let packages: Vec<_> = doubted.iter().map(|(subject, _)| names::whole_package(subject)).collect();
    let gap = |((_, doubt), held): (&(&Subject, Doubt), Option<Vec<String>>)| {
        let is_known = held.is_some();
        let held = held.unwrap_or_default();
        let rest =
            if held.len() > LISTED_MAX { ", and more that `lazaret list --subject` shows" } else { "" };
        let listed = format!(". Held: {}{rest}", joined(held.iter().take(LISTED_MAX)));
        Gap {
            why: format!("{}{}", doubt.words(), if held.is_empty() { "" } else { &listed }),
            is_unanswered: match doubt {
                Doubt::NoVersion => false,
                Doubt::LooseVersion => !is_known || !held.is_empty(),
                Doubt::Range | Doubt::Malformed | Doubt::NoRegistry => true,
            },
        }
    };
    Ok(doubted.iter().zip(held_versions(source, &packages)?).map(gap).collect())
}

/// For each package, the quarantines on any version of it, newest first.
///
/// A bundle has no such list. By URL it is the server's word, which can only add a doubt, and needs the role `audit`.
fn held_versions(source: &Source, packages: &[Option<Subject>]) -> Result<Vec<Option<Vec<String>>>> {
    let words = |first_subject: String, count: usize, id: String| {
        format!("{first_subject}{} ({id})", if count > 1 { " and others" } else { "" })
    };
    if let Source::Remote(client) = source {
        let ask = |package: &Option<Subject>| {
            let Some(package) = package else { return Ok(None) };
            let subject = Some(package.to_string());
            let filter =
                QuarantineFilter { subject, limit: Some(LISTED_MAX + 1), ..QuarantineFilter::default() };
            let page: Option<QuarantinePage> = match source.socket() {
                Some(_) => Some(source.quarantines(&filter)?),
                None => client
                    .get("/api/v1/quarantines", &filter)
                    .inspect_err(|error| tracing::debug!("{error}"))
                    .ok(),
            };
            let describe =
                |view: QuarantineView| words(view.subjects[0].clone(), view.subjects.len(), view.quarantine);
            let listed =
                page.map(|page| page.quarantines.into_iter().filter(|view| !view.subjects.is_empty()));
            Ok(listed.map(|views| views.map(describe).collect()))
        };
        return packages.iter().map(ask).collect();
    }
    if packages.is_empty() || matches!(source, Source::Bundle(_)) {
        return Ok(vec![None; packages.len()]);
    }
    source.read_log(|log| {
        // One scan serves them all.
        let named = with_versions(log, &Vec::from_iter(packages.iter().flatten().cloned()))?;
        let describe = |quarantine: &Quarantine| {
            let subjects = &quarantine.issuance().subjects;
            words(subjects[0].to_string(), subjects.len(), quarantine.id().to_string())
        };
        let of_package = |package: &Option<Subject>| {
            let keys = package_keys(package.as_slice());
            let is_its = |name: &&Subject| names::packages_of_version(name).any(|key| keys.contains(&key));
            let versions = Vec::from_iter(named.iter().filter(is_its).cloned());
            Ok(Some(standing_on(log, &versions, clock::now())?.iter().rev().map(describe).collect()))
        };
        packages.iter().map(of_package).collect()
    })
}
