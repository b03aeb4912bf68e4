//! The paths of a Python package index.

use super::{ARCHIVES, Kind, Reading, Readings, about, splits, unnamed, without_suffix};
use crate::names::file_name::wheel_versions;

pub(super) fn readings(segments: &[&str]) -> Readings {
    let whole = *segments.last()?;
    let described = [".metadata", ".asc"].iter().find_map(|suffix| without_suffix(whole, suffix));
    let file = described.unwrap_or(whole);
    if ARCHIVES.iter().chain(&[".whl", ".egg"]).any(|suffix| without_suffix(file, suffix).is_some()) {
        return Some((if described.is_some() { Kind::Detail } else { Kind::Download }, file_readings(file)?));
    }
    match segments.strip_suffix(&["index.html"]).unwrap_or(segments) {
        ["pypi", name, "json"] => about(Kind::Listing, name, None),
        ["pypi", name, version, "json"] => about(Kind::Listing, name, Some(version)),
        // devpi writes `+simple`, below a user and an index.
        ["simple" | "+simple"] | [_, _, "+simple"] => unnamed(Kind::Service),
        ["+api" | "+login"] | [_, _, "+api"] => unnamed(Kind::Account),
        ["simple" | "+simple", name] | [_, _, "simple" | "+simple", name] => {
            about(Kind::Listing, name, None).filter(|_| !may_be_a_file(name))
        }
        _ => None,
    }
}

/// For the name of a wheel, an egg or a source archive.
pub(in crate::enforce) fn file_readings(file: &str) -> Option<Vec<Reading>> {
    if let Some(stem) = without_suffix(file, ".whl").or(without_suffix(file, ".egg")) {
        let (name, rest) = stem.split_once('-')?;
        let mut readings =
            Vec::from(wheel_versions(rest.split('-').next()?).map(|version| (name.into(), Some(version))));
        readings.dedup();
        return Some(readings);
    }
    splits(ARCHIVES.iter().find_map(|suffix| without_suffix(file, suffix))?)
}

/// Whether it could be `NAME-VERSION.SUFFIX`, with any suffix.
fn may_be_a_file(segment: &str) -> bool {
    let is_dotted = |(_, version): &Reading| version.as_ref().is_some_and(|version| version.contains('.'));
    splits(segment).is_some_and(|readings| readings.iter().any(is_dotted))
}
