//! One requirement of pip, without its options: a name with versions, a URL, or a path.

use std::sync::LazyLock;

use lazaret_format::PackageUrl;
use percent_encoding::percent_decode_str;
use regex::Regex;

use super::{Dependency, FROM_GIT, FROM_PATH, FROM_URL, Origin, packed_stem};
use crate::{
    Error, Result,
    lists::{
        list::Place,
        names::{self, pattern, quoted},
        versions::looks_like_several,
    },
};

/// A name, any extras, then nothing, `@ URL` or version specifiers, and last any marker.
static NAMED: LazyLock<Regex> = LazyLock::new(|| {
    pattern(concat!(
        r"^(?<name>[A-Za-z0-9][A-Za-z0-9._-]*) *(?:\[[^\]]*\])? *",
        r"(?:@ *(?<url>[^ ]*[/:][^ ]*).*|\(? *(?<versions>(?:==|[<>]|[!~]=)[^;]*?)? *\)? *(?:;.*)?)$"
    ))
});
static SPECIFIER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^(?<operator>===?|[<>]=?|[!~]=) *(?<version>[^ =<>\[\]]+)$"));

/// Whether the text names a package with versions or a URL, as only a requirement does.
pub(super) fn is_specific(text: &str) -> bool {
    NAMED.captures(text).is_some_and(|parts| {
        parts.name("versions").is_some() || parts.name("url").is_some_and(|url| url.as_str().contains("://"))
    })
}

/// Whether it is the project beside the file, as in `-e .` or `.[test]`.
pub(super) fn is_own_project(text: &str) -> bool {
    [".", "./", "file:."].contains(&text.split(['[', ';']).next().unwrap_or(text).trim())
}

pub(super) fn parse(place: Place, text: &str) -> Result<Dependency<'_>> {
    let malformed = || Error::input(format!("{} is not a requirement; write NAME==VERSION", quoted(text)));
    let Some(parts) = NAMED.captures(text) else {
        let location = without_marker(text);
        let is_location = location.starts_with('.') || location.contains(['/', '\\']) || is_packed(location);
        return if is_location { Ok(located(place, None, location)) } else { Err(malformed()) };
    };
    let name = parts.name("name").map_or("", |name| name.as_str());
    let mut pin = None;
    match (parts.name("url"), parts.name("versions")) {
        (Some(url), _) => return Ok(located(place, Some(name), without_marker(url.as_str()))),
        (None, None) if is_packed(name) => return Ok(located(place, None, name)),
        (None, versions) => {
            let listed = versions.map_or("", |versions| versions.as_str()).split(',').map(str::trim);
            for specifier in listed.filter(|specifier| !specifier.is_empty()) {
                let (_, [operator, version]) = SPECIFIER.captures(specifier).ok_or_else(malformed)?.extract();
                // pip fills in a `${VARIABLE}` from its own environment.
                if operator.starts_with("==") && !version.contains(['*', '$']) {
                    if operator == "==" && looks_like_several(version) {
                        return Err(Error::input(format!(
                            "{} looks like a range, or several versions; give each version a line of its own. If it is one version, write === before it",
                            quoted(version)
                        )));
                    }
                    pin.get_or_insert(version);
                }
            }
        }
    }
    let origin = Origin::Registry(names::package_url("pypi", name));
    Ok(Dependency { place, origin, version: pin, digests: Vec::new() })
}

/// A requirement that is fetched from `location`, which is a URL or a path.
pub(super) fn located<'a>(place: Place, name: Option<&str>, location: &'a str) -> Dependency<'a> {
    let (address, fragment) = location.split_once('#').unwrap_or((location, ""));
    let fields = fragment.split('&').filter_map(|field| field.split_once('='));
    let egg = fields.clone().find(|(key, _)| *key == "egg").map(|(_, egg)| without_extras(egg));
    let is_repository =
        ["git+", "git:", "hg+", "svn+", "bzr+"].iter().any(|start| address.starts_with(start));
    let is_url = address.contains("://") && !address.starts_with("file:");
    let why = |origin: &str| format!("{}: {origin}", quoted(name.unwrap_or(location)));
    let origin = if is_repository {
        Origin::Elsewhere(why(if address.starts_with("git") { FROM_GIT } else { FROM_URL }))
    } else if is_url || is_packed(address) {
        let declared = name.or(egg).map(|name| names::package_url("pypi", name));
        let claims = package_of_file(&file_name(address)).into_iter().chain(declared).collect();
        Origin::File { why: why(if is_url { FROM_URL } else { FROM_PATH }), claims }
    } else {
        Origin::Elsewhere(why(FROM_PATH))
    };
    Dependency { place, origin, version: None, digests: fields.collect() }
}

/// A URL may hold a `;` of its own, so a marker after one has a space beside it.
fn without_marker(text: &str) -> &str {
    let end = if text.contains("://") { text.find("; ").or(text.find(" ;")) } else { text.find(';') };
    text[..end.unwrap_or(text.len())].trim_end().trim_end_matches(';')
}

fn without_extras(text: &str) -> &str {
    text.strip_suffix(']').and_then(|text| text.rsplit_once('[')).map_or(text, |(before, _)| before)
}

fn file_name(address: &str) -> String {
    let path = without_extras(address.split('?').next().unwrap_or(address));
    percent_decode_str(path.rsplit(['/', '\\']).next().unwrap_or(path)).decode_utf8_lossy().into()
}

fn is_packed(address: &str) -> bool {
    packed_stem(&file_name(address)).is_some()
}

/// The package in a wheel's `NAME-VERSION-TAGS.whl`, or a source archive's `NAME-VERSION.tar.gz`.
fn package_of_file(file: &str) -> Option<PackageUrl> {
    let stem = packed_stem(file)?;
    let (name, version) = if file.to_ascii_lowercase().ends_with(".whl") {
        let (name, rest) = stem.split_once('-')?;
        (name, rest.split('-').next()?)
    } else {
        stem.rsplit_once('-')?
    };
    let is_version = version.starts_with(|first: char| first.is_ascii_digit());
    is_version.then(|| PackageUrl::new("pypi", name, Some(version)))
}
