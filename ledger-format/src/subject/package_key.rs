//! Matching keys for packages. Where a registry treats two spellings as one package, so do we.
//! Qualifiers and subpaths are ignored: a quarantine covers every build of a version.
//!
//! See section 4 of the specification.

use super::{Key, PackageUrl, version};
use crate::PackageRange;

/// The key of a canonical URL and, if it has a version, the key of its whole package.
pub(super) fn keys(text: &str) -> (Key, Option<Key>) {
    let Ok(url) = text.parse::<PackageUrl>() else {
        // The rules refuse such a subject; it still needs a key so that reading it cannot fail.
        return (Key::of_name("", text), None);
    };
    let package = package(&url);
    let whole = Key::of_name("pkg:", &package);
    let Some(version) = &url.version else {
        return (whole, None);
    };
    let image_digest =
        version.to_ascii_lowercase().strip_prefix("sha256:").and_then(|digits| digits.parse().ok());
    let exact = match (url.ecosystem.as_str(), image_digest) {
        ("oci" | "docker", Some(digest)) => Key::of_digest(&digest),
        // No name holds a line feed, so no name can pass for another's version.
        (ecosystem, _) => {
            Key::of_name("pkg:", &format!("{package}\n{}", version::normalise(ecosystem, version)))
        }
    };
    (exact, Some(whole))
}

/// The key of a range, and the key of its whole package.
pub(super) fn range_keys(text: &str) -> (Key, Option<Key>) {
    let Ok(range) = text.parse::<PackageRange>() else { return (Key::of_name("range:", text), None) };
    let package = package(range.package());
    (
        Key::of_name("range:", &format!("{package}\n{}", range.versions())),
        Some(Key::of_name("pkg:", &package)),
    )
}

/// The key of the listing of a package's single versions.
pub(super) fn versions_key(url: &PackageUrl) -> Key {
    Key::of_name("versions:", &package(url))
}

/// The key of the listing of a package's ranges.
pub(super) fn ranges_key(url: &PackageUrl) -> Key {
    Key::of_name("ranges:", &package(url))
}

/// `TYPE/NAME`.
fn package(url: &PackageUrl) -> String {
    format!("{}/{}", url.ecosystem, package_name(url))
}

fn package_name(url: &PackageUrl) -> String {
    let name =
        if url.namespace.is_empty() { url.name.clone() } else { format!("{}/{}", url.namespace, url.name) };
    match url.ecosystem.as_str() {
        "pypi" => name.split(['-', '_', '.']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-"),
        "cargo" => name.to_ascii_lowercase().replace('_', "-"),
        "alpm" | "apk" | "bitbucket" | "bitnami" | "composer" | "deb" | "github" | "golang" | "hex"
        | "luarocks" | "nuget" | "pub" => name.to_ascii_lowercase(),
        "npm" if name.contains('/') && !name.starts_with('@') => format!("@{name}"),
        "docker" => image_reference(url.qualifiers.get("repository_url"), &name),
        _ => name,
    }
}

/// `HOST/PATH`, with Docker's defaults filled in.
fn image_reference(repository: Option<&String>, name: &str) -> String {
    let reference = match repository {
        Some(url) => format!(
            "{}/{name}",
            url.split_once("://").map_or(url.as_str(), |(_, rest)| rest).trim_matches('/')
        ),
        None => name.into(),
    }
    .to_ascii_lowercase();
    let (host, path) = match reference.split_once('/') {
        Some(("index.docker.io" | "registry-1.docker.io" | "hub.docker.com", path)) => ("docker.io", path),
        Some((host, path)) if host.contains(['.', ':']) || host == "localhost" => (host, path),
        _ => ("docker.io", reference.as_str()),
    };
    let library = if host == "docker.io" && !path.contains('/') { "library/" } else { "" };
    format!("{host}/{library}{path}")
}
