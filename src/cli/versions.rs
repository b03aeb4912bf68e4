//! What an answer leaves open when a name is not one exact version of a package.

use lazaret_format::Subject;

use crate::{
    Result,
    client::source::{HeldVersions, Source},
    names::{self, doubt::Doubt},
};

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
    let asked = Vec::from_iter(packages.iter().flatten().cloned());
    let listed =
        if asked.is_empty() { Vec::new() } else { source.held_versions(&asked, HeldVersions::ASKED)? };
    let mut listed = listed.into_iter();
    let gap = |((_, doubt), package): (&(&Subject, Doubt), &Option<Subject>)| {
        let held = package.as_ref().and_then(|_| listed.next().flatten());
        let is_known = held.is_some();
        let held = held.unwrap_or_default();
        Gap {
            why: format!("{}{}", doubt.words(), held.as_remark()),
            is_unanswered: match doubt {
                Doubt::NoVersion => false,
                Doubt::LooseVersion => !is_known || !held.0.is_empty(),
                Doubt::Range | Doubt::Malformed | Doubt::MistypedRegistry | Doubt::NoRegistry => true,
            },
        }
    };
    Ok(doubted.iter().zip(&packages).map(gap).collect())
}
