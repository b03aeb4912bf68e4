//! The packages that a file's name can stand for.

use lazaret_format::{PackageUrl, Subject};

use super::doubt::Doubt;

/// Each suffix of a `NAME-VERSION` file, and the package type that uses it.
const SUFFIXES: [(&str, &str); 7] = [
    (".tgz", "npm"),
    (".crate", "cargo"),
    (".gem", "gem"),
    (".tar.gz", "pypi"),
    (".tar.bz2", "pypi"),
    (".tar.xz", "pypi"),
    (".zip", "pypi"),
];

/// Every reading of the last part of a path or a URL; none if it is not named as a package's file.
pub(crate) fn packages(path: &str) -> Vec<Subject> {
    let path = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
    let (folder, file) = path.rsplit_once(['/', '\\']).unwrap_or(("", &path));
    let mut urls = Vec::new();
    if let Some(stem) = without_suffix(file, ".whl").or(without_suffix(file, ".egg")) {
        let mut parts = stem.split('-');
        urls.extend(parts.next().zip(parts.next()).into_iter().flat_map(|(name, version)| {
            wheel_versions(version).map(|version| PackageUrl::new("pypi", name, Some(&version)))
        }));
    } else if let Some(stem) = without_suffix(file, ".nupkg") {
        urls.extend(
            splits(stem, '.').last().map(|(name, version)| PackageUrl::new("nuget", name, Some(version))),
        );
    } else if let Some((stem, kind)) =
        SUFFIXES.iter().find_map(|(suffix, kind)| Some((without_suffix(file, suffix)?, *kind)))
    {
        for (name, version) in splits(stem, '-') {
            let names = if kind == "npm" { npm_names(folder, name) } else { vec![name.into()] };
            urls.extend(names.iter().map(|name| PackageUrl::new(kind, name, Some(version))));
        }
    }
    let mut found: Vec<_> = urls.iter().filter_map(|url| url.subject().ok()).collect();
    found.retain(|subject| Doubt::about(subject).is_none());
    found.dedup();
    found
}

pub(crate) fn without_suffix<'a>(text: &'a str, suffix: &str) -> Option<&'a str> {
    let (stem, end) = text.split_at_checked(text.len().checked_sub(suffix.len())?)?;
    end.eq_ignore_ascii_case(suffix).then_some(stem)
}

pub(crate) fn starts_version(text: &str) -> bool {
    text.trim_start_matches(['v', 'V']).starts_with(|first: char| first.is_ascii_digit())
}

/// Every way to read a stem as a name and a version, since both may hold the separator. The longest name is first.
pub(crate) fn splits(stem: &str, separator: char) -> impl Iterator<Item = (&str, &str)> {
    let parts = stem.rmatch_indices(separator).map(|(at, _)| (&stem[..at], &stem[at + 1..]));
    parts.filter(move |(name, version)| !name.is_empty() && starts_version(version))
}

/// Old tools wrote a version's hyphens and plus sign as underscores.
pub(crate) fn wheel_versions(version: &str) -> [String; 3] {
    [version.into(), version.replacen('_', "-", 1), version.replacen('_', "+", 1)]
}

/// A registry's address has the scope as a folder. `npm pack` joins it to the name with a hyphen.
fn npm_names(folder: &str, name: &str) -> Vec<String> {
    if let Some(package) = folder.strip_suffix("/-") {
        let scope = package.rsplit('/').nth(1).filter(|scope| scope.starts_with('@'));
        return vec![scope.map_or(name.into(), |scope| format!("{scope}/{name}"))];
    }
    let scoped = name.match_indices('-').map(|(at, _)| format!("@{}/{}", &name[..at], &name[at + 1..]));
    [name.into()].into_iter().chain(scoped).collect()
}
