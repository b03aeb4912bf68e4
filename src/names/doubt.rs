//! What an "allowed" for a package's name leaves open.

use std::sync::LazyLock;

use lazaret_format::{PackageUrl, Subject};
use regex::Regex;

use super::{canonical, package_types::meant_by};

/// Why a name may not be the name of the thing that its writer meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    /// It names a package and no version, and single versions may be held.
    NoVersion,
    /// Its version is a tag, or is written as the registry would not write it.
    LooseVersion,
    /// Its version is a range or a wildcard.
    Range,
    /// No registry of its type would take the name.
    Malformed,
    /// Its type is a slip for a registry's, such as `nmp` or `node`.
    MistypedRegistry,
    /// The text does not say which registry it means, and not every one was tried.
    NoRegistry,
}

impl Doubt {
    pub fn about(subject: &Subject) -> Option<Self> {
        let text = match canonical(subject) {
            Subject::Package(text) => text,
            Subject::Range(_) => return Some(Self::Range),
            _ => return None,
        };
        let url: PackageUrl = text.parse().ok()?;
        if meant_by(&url.ecosystem).is_some() {
            return Some(Self::MistypedRegistry);
        }
        if !is_acceptable_name(&url) {
            return Some(Self::Malformed);
        }
        match url.version.as_deref() {
            None => Some(Self::NoVersion),
            Some(version) if is_range(&url.ecosystem, version) => Some(Self::Range),
            Some(version) => (!is_exact(&url.ecosystem, version)).then_some(Self::LooseVersion),
        }
    }

    /// What was not checked, and what to ask instead.
    pub fn words(self) -> &'static str {
        match self {
            Self::NoVersion => {
                "only the package as a whole was checked, and single versions may be held; add @VERSION to ask about one"
            }
            Self::LooseVersion => {
                "this is no exact version as its registry writes one, so the version that it stands for was not checked; give the exact version"
            }
            Self::Range => "this is a range, and the versions in it were not checked; give one exact version",
            Self::NoRegistry => {
                "this names no registry, so only the usual ones were tried, and not Maven or a Linux distribution; write pkg:TYPE/NAME@VERSION"
            }
            Self::MistypedRegistry => {
                "no registry has this type, so no real package was checked; after pkg: write npm, pypi, cargo, maven, golang, nuget or gem"
            }
            Self::Malformed => {
                "no registry of this type would take this name, so no real package was checked; check its spelling"
            }
        }
    }
}

pub(super) fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("a built-in pattern is valid")
}

fn is_acceptable_name(url: &PackageUrl) -> bool {
    let namespace = url.namespace.strip_prefix('@').unwrap_or(&url.namespace);
    let has_only = |is_letter: fn(char) -> bool, others: &str| {
        namespace.chars().chain(url.name.chars()).all(|next| is_letter(next) || others.contains(next))
    };
    let is_ascii: fn(char) -> bool = |next| next.is_ascii_alphanumeric();
    match url.ecosystem.as_str() {
        "pypi" => has_only(is_ascii, "-_.") && url.name.starts_with(is_ascii) && url.name.ends_with(is_ascii),
        "cargo" => has_only(is_ascii, "-_"),
        // Old names may hold these few marks, which a URL does not escape.
        "npm" => has_only(is_ascii, "-_.~!'()") && !namespace.contains('/'),
        "gem" | "maven" | "composer" => has_only(is_ascii, "-_./"),
        "golang" => has_only(is_ascii, "-_.~+/"),
        "nuget" => has_only(char::is_alphanumeric, "-_."),
        _ => !url.name.contains(['*', '<', '>', '=', '^', '|', '"']),
    }
}

fn is_range(ecosystem: &str, version: &str) -> bool {
    // In these a version may be any tag or branch, such as `1.x`.
    let is_free =
        ["docker", "oci", "git", "github", "bitbucket", "huggingface", "generic"].contains(&ecosystem);
    let has_wildcard = !version.contains('-') && version.split('.').any(|part| ["x", "X"].contains(&part));
    version.contains(['*', '<', '>', '=', ',', '|'])
        || version.starts_with(['[', '~', '^'])
        || version.ends_with(".+")
        || version.ends_with('+') && ecosystem == "maven"
        || has_wildcard && !is_free
}

fn is_exact(ecosystem: &str, version: &str) -> bool {
    static SEMVER: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?-u)^v?\d+\.\d+\.\d+(-[\w-]+(\.[\w-]+)*)?(\+[\w-]+(\.[\w-]+)*)?$"));
    static PEP_440: LazyLock<Regex> = LazyLock::new(|| {
        pattern(concat!(
            r"(?i-u)^v?(\d+!)?\d+(\.\d+)*([-_.]?(a|b|c|rc|alpha|beta|pre|preview)([-_.]?\d+)?)?",
            r"(-\d+|[-_.]?(post|rev|r)([-_.]?\d+)?)?([-_.]?dev([-_.]?\d+)?)?(\+[a-z\d]+([-_.][a-z\d]+)*)?$"
        ))
    });
    let is_whole = !version.contains(char::is_whitespace) && !version.ends_with(['.', ';', ':', '-', ')']);
    match ecosystem {
        "npm" | "cargo" | "golang" | "hex" | "pub" => SEMVER.is_match(version),
        "pypi" => PEP_440.is_match(version),
        "gem" | "nuget" => is_whole && version.starts_with(|first: char| first.is_ascii_digit()),
        "maven" => is_whole && !version.contains(['$', '/']) && !version.chars().all(char::is_alphabetic),
        _ => is_whole,
    }
}
