//! Ranges of versions, as people and feeds write them. The format has only one way to write each.

mod bounds;
mod comparison;
mod events;
mod notation;
mod set;
#[cfg(test)]
mod tests;

use lazaret_format::{
    PackageRange, PackageUrl, Subject, VersionRange, internal::VersionOrder, limits::NAME_BYTES_MAX,
};

use super::whole_package;
use crate::{Error, Result, base::text::joined};
pub(crate) use events::is_lowest;
use set::VersionSet;

/// A package type whose versions have an order.
#[derive(Clone, Copy)]
struct Registry<'a> {
    ecosystem: &'a str,
    order: VersionOrder,
}

impl<'a> Registry<'a> {
    fn of(ecosystem: &'a str) -> Result<Self> {
        let order = VersionOrder::of(ecosystem).ok_or_else(|| {
            let types = joined(VersionOrder::OF_TYPES.map(|(ecosystem, _)| ecosystem));
            Error::input(format!(
                "the versions of a {ecosystem} package have no order here, only those of {types}; list each version, or none for all"
            ))
        })?;
        Ok(Self { ecosystem, order })
    }
}

/// Whether the text is meant as a range, and not as one version or a list of them.
pub(crate) fn looks_like_range(text: &str) -> bool {
    text.contains(['<', '>', '^', '~', '*', '[', '('])
        || ["vers:", "!=", " - ", ".x", ".X", ".+"].iter().any(|sign| text.contains(sign))
}

/// The versions of `package` that `text` describes, as VERS or in its registry's own notation.
pub(crate) fn read(package: &Subject, text: &str) -> Result<Subject> {
    let url = plain_url(package)?;
    subject(&url, &read_versions(&url.ecosystem, text)?)
}

/// The versions of `package` that the events of OSV ranges describe. Each event is a name and a version.
pub(crate) fn of_events(package: &Subject, ranges: &[Vec<(&str, &str)>]) -> Result<Subject> {
    let url = plain_url(package)?;
    let registry = Registry::of(&url.ecosystem)?;
    let mut all = VersionSet::NONE;
    for range in ranges {
        all = all.union(&events::read(registry, range)?);
        all.check_size()?;
    }
    subject(&url, &all.to_range(&url.ecosystem)?)
}

fn read_versions(ecosystem: &str, text: &str) -> Result<VersionRange> {
    let registry = Registry::of(ecosystem)?;
    if text.len() > NAME_BYTES_MAX {
        return Err(Error::input(format!("a range may be at most {NAME_BYTES_MAX} bytes; split it in two")));
    }
    let versions = notation::read(registry, text.trim()).and_then(|set| set.to_range(ecosystem));
    versions.map_err(|error| error.within(format_args!("the range {:?}", text.trim())))
}

/// The canonical spelling of a whole package, since every request adds that one.
fn plain_url(package: &Subject) -> Result<PackageUrl> {
    let Some(Subject::Package(text)) = whole_package(package).filter(|whole| whole == package) else {
        return Err(Error::input(format!(
            "{package} is not a whole package; give pkg:TYPE/NAME, with no version"
        )));
    };
    let url: PackageUrl = super::canonical(&Subject::Package(text)).to_string().parse()?;
    Ok(PackageUrl { qualifiers: Default::default(), subpath: String::new(), ..url })
}

/// A range of every version is the whole package.
fn subject(url: &PackageUrl, versions: &VersionRange) -> Result<Subject> {
    if versions.marks().is_empty() {
        return Ok(url.subject()?);
    }
    Ok(format!("{url}@{versions}").parse::<PackageRange>()?.subject())
}
