//! The paths of a Maven repository.

use std::sync::LazyLock;

use regex::Regex;

use super::{Kind, Readings, about, splits, unnamed, without_suffix};

const CHECKS: [&str; 6] = [".sha1", ".md5", ".sha256", ".sha512", ".asc", ".sigstore.json"];
const ARTIFACTS: [&str; 5] = [".jar", ".pom", ".war", ".aar", ".module"];
const SNAPSHOT: &str = "-SNAPSHOT";

pub(super) fn readings(segments: &[&str]) -> Readings {
    let (whole, folders) = segments.split_last()?;
    // Some servers ignore what follows a file's name.
    let is_file = |folder: &&str| {
        ARTIFACTS.iter().any(|suffix| without_suffix(folder, suffix).and_then(splits).is_some())
    };
    if folders.iter().any(is_file) {
        return None;
    }
    let checked = CHECKS.iter().find_map(|suffix| without_suffix(whole, suffix));
    let file = checked.unwrap_or(whole);
    let name = |group: &[&str], artifact: &str| {
        (!group.is_empty()).then(|| format!("{}/{artifact}", group.join(".")))
    };
    match (folders, file) {
        ([], "archetype-catalog.xml") | ([".meta"], "prefixes.txt") | ([_], "maven-metadata.xml") => {
            unnamed(Kind::Service)
        }
        ([group @ .., artifact, version], "maven-metadata.xml") if version.ends_with(SNAPSHOT) => {
            about(Kind::Detail, name(group, artifact)?, Some(version))
        }
        // A group's list of plugins has the same name, and no versions in it.
        ([group @ .., artifact], "maven-metadata.xml") => about(Kind::Listing, name(group, artifact)?, None),
        ([group @ .., artifact, version], _) => {
            let name = name(group, artifact)?;
            let kind = if checked.is_some() { Kind::Detail } else { Kind::Download };
            let versions = versions_in(file.strip_prefix(artifact)?.strip_prefix('-')?, version)?;
            Some((kind, versions.into_iter().map(|version| (name.clone(), Some(version))).collect()))
        }
        _ => None,
    }
}

/// `rest` follows the artifact's name in the name of a file in the folder `version`.
fn versions_in(rest: &str, version: &str) -> Option<Vec<String>> {
    static BUILD: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^-\d{8}\.\d{6}-\d+").expect("the pattern is valid"));
    // What follows the version is a classifier or a type, and must not make it another version.
    let ends_version = |after: &str| {
        after.starts_with('-')
            || after
                .strip_prefix('.')
                .is_some_and(|kind| kind == "7z" || kind.starts_with(char::is_alphabetic))
    };
    if rest.strip_prefix(version).is_some_and(ends_version) {
        return Some(vec![version.into()]);
    }
    let base = version.strip_suffix(SNAPSHOT)?;
    let build = BUILD.find(rest.strip_prefix(base)?)?.as_str();
    Some(vec![version.into(), format!("{base}{build}")])
}
