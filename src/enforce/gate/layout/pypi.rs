//! The paths of a Python package index.

use super::{ARCHIVES, Reading, splits, without_suffix};
use crate::names::file_name::wheel_versions;

pub(super) fn readings(segments: &[&str]) -> Option<Vec<Reading>> {
    let file = *segments.last()?;
    let file = [".metadata", ".asc"].iter().find_map(|suffix| without_suffix(file, suffix)).unwrap_or(file);
    if let Some(stem) = without_suffix(file, ".whl").or(without_suffix(file, ".egg")) {
        let (name, rest) = stem.split_once('-')?;
        let version = rest.split('-').next()?;
        return Some(wheel_versions(version).map(|version| (name.into(), Some(version))).into());
    }
    if let Some(stem) = ARCHIVES.iter().find_map(|suffix| without_suffix(file, suffix)) {
        return splits(stem);
    }
    match segments.strip_suffix(&["index.html"]).unwrap_or(segments) {
        ["pypi", name, "json"] => Some(vec![(name.to_string(), None)]),
        ["pypi", name, version, "json"] => Some(vec![(name.to_string(), Some(version.to_string()))]),
        // devpi writes `+simple`, below a user and an index.
        ["simple" | "+simple" | "+api" | "+login"] | [_, _, "+simple" | "+api"] => Some(Vec::new()),
        ["simple" | "+simple", name] | [_, _, "simple" | "+simple", name] => {
            (!may_be_a_file(name)).then(|| vec![(name.to_string(), None)])
        }
        _ => None,
    }
}

/// Whether it could be `NAME-VERSION.SUFFIX`, with any suffix.
fn may_be_a_file(segment: &str) -> bool {
    let is_dotted = |(_, version): &Reading| version.as_ref().is_some_and(|version| version.contains('.'));
    splits(segment).is_some_and(|readings| readings.iter().any(is_dotted))
}
