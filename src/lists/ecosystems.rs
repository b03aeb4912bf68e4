//! What feeds and people call each kind of package.

use lazaret_format::PackageUrl;

use super::names::quoted;
use crate::{Error, Result, names::package_types::ECOSYSTEMS};

/// Other common package types.
pub(super) const OTHER_TYPES: [&str; 21] = [
    "alpm",
    "apk",
    "bitbucket",
    "bitnami",
    "cocoapods",
    "composer",
    "conan",
    "conda",
    "cpan",
    "cran",
    "deb",
    "docker",
    "generic",
    "github",
    "hackage",
    "hex",
    "huggingface",
    "oci",
    "pub",
    "rpm",
    "swift",
];

/// The rest of OSV's ecosystems that have a package type.
const FURTHER: [(&str, &str); 33] = [
    ("apk/alpaquita", "alpaquita"),
    ("apk/alpine", "alpine"),
    ("apk/bellsoft-hardened-containers", "bellsoft hardened containers"),
    ("apk/chainguard", "chainguard"),
    ("apk/minimos", "minimos"),
    ("apk/wolfi", "wolfi"),
    ("bitnami", "bitnami"),
    ("cocoapods", "cocoapods"),
    ("composer", "packagist, composer, php"),
    ("conan", "conancenter, conan"),
    ("cpan", "cpan"),
    ("cran", "cran"),
    ("deb/debian", "debian"),
    ("deb/echo", "echo"),
    ("deb/ubuntu", "ubuntu"),
    ("docker", "docker image, container image"),
    ("github", "github actions, github action"),
    ("hackage", "hackage"),
    ("hex", "hex"),
    ("julia", "julia"),
    ("opam", "opam"),
    ("pub", "pub"),
    ("rpm/almalinux", "almalinux"),
    ("rpm/azurelinux", "azure linux"),
    ("rpm/mageia", "mageia"),
    ("rpm/openeuler", "openeuler"),
    ("rpm/opensuse", "opensuse"),
    ("rpm/photon", "photon os"),
    ("rpm/redhat", "red hat"),
    ("rpm/rocky-linux", "rocky linux"),
    ("rpm/suse", "suse"),
    ("swift", "swifturl, swift"),
    ("vscode-extension", "vscode, vs code, openvsx, open vsx"),
];

/// The package type of an ecosystem, with the namespace that all of its packages share, if it has one.
pub(super) fn package_type(ecosystem: &str) -> Result<&'static str> {
    let name = ecosystem.split(':').next().unwrap_or_default().trim().to_lowercase();
    let name = [" package", " extension"].iter().find_map(|noun| name.strip_suffix(noun)).unwrap_or(&name);
    let further = || {
        FURTHER
            .iter()
            .find(|(kind, names)| *kind == name || names.split(", ").any(|known| known == name))
            .map(|(kind, _)| *kind)
    };
    common_type(ecosystem).or_else(further).ok_or_else(|| {
        Error::input(format!(
            "the ecosystem {} has no package type here; name the package by its package URL",
            quoted(ecosystem)
        ))
    })
}

/// The same for [`ECOSYSTEMS`] alone. A name may have a suffix, as in `Maven:URL` or `npm package`.
pub(super) fn common_type(ecosystem: &str) -> Option<&'static str> {
    const NOUNS: [&str; 9] =
        ["package", "packages", "module", "modules", "library", "crate", "gem", "artifact", "registry"];
    let name = ecosystem.split(':').next().unwrap_or_default().trim().to_lowercase();
    let with_noun = name.split_once([' ', '_', '-']).filter(|(_, noun)| NOUNS.contains(noun));
    let name = with_noun.map_or(name.as_str(), |(name, _)| name);
    // Feeds may name an ecosystem after its registry's domain.
    let name = [".io", ".org", ".com"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name);
    let found = ECOSYSTEMS.iter().find(|(kind, others)| *kind == name || others.contains(&name));
    found.map(|(kind, _)| *kind)
}

/// The package types that a title speaks of. Words such as "go" and "node" can mean anything in one.
pub(super) fn named_in(title: &str) -> Vec<&'static str> {
    if let Some(kind) = package_type(title).ok().filter(|_| is_ecosystem(title)) {
        return vec![kind];
    }
    let words = title.split(|character: char| !character.is_alphanumeric()).map(str::to_lowercase);
    let mut kinds = Vec::from_iter(
        words
            .filter(|word| !["go", "node", "yarn"].contains(&word.as_str()))
            .filter_map(|word| common_type(&word)),
    );
    kinds.sort_unstable();
    kinds.dedup();
    kinds
}

/// Whether the text is the name of an ecosystem, leaving out those names that often mean something else.
pub(super) fn is_ecosystem(text: &str) -> bool {
    const MORE: [&str; 10] = [
        "packagist",
        "php",
        "debian",
        "alpine",
        "vscode",
        "openvsx",
        "open vsx",
        "github actions",
        "github action",
        "container",
    ];
    let name = text.to_lowercase();
    let name = ["package", "extension", "image"]
        .iter()
        .fold(name.as_str(), |name, noun| name.trim_end_matches(noun));
    // Of these types, two are as often a word for something else.
    let is_type = OTHER_TYPES.contains(&name.trim()) && !["generic", "github"].contains(&name.trim());
    common_type(text).is_some() && !text.contains(':') || is_type || MORE.contains(&name.trim())
}

/// A package by the name that its ecosystem uses.
pub(super) fn package_url(kind: &str, name: &str) -> PackageUrl {
    match (kind, kind.split_once('/')) {
        (_, Some((kind, vendor))) => PackageUrl::new(kind, &format!("{vendor}/{name}"), None),
        ("maven", _) => PackageUrl::new(kind, &name.replacen(':', "/", 1), None),
        ("swift", _) => {
            PackageUrl::new(kind, name.trim_start_matches("https://").trim_end_matches(".git"), None)
        }
        _ => PackageUrl::new(kind, name, None),
    }
}
