//! Container images, which have two package types, and a tag and a digest in several places.

use lazaret_format::{Hash, PackageUrl};

use super::Variants;

const HUB: &str = "docker.io";
const HUB_ALIASES: [&str; 4] =
    ["index.docker.io", "registry-1.docker.io", "registry.hub.docker.com", "hub.docker.com"];

/// Whether it is an `oci` name with no repository, which stands for that name in every one.
pub(super) fn is_in_any_repository(url: &PackageUrl) -> bool {
    url.ecosystem == "oci" && !url.qualifiers.contains_key("repository_url")
}

pub(super) fn apply(variants: &mut Variants) {
    let url = variants.canonical.clone();
    let (name, tag_in_name) =
        url.name.split_once(':').map_or((url.name.as_str(), None), |(name, tag)| (name, Some(tag)));
    // The digest names the image best, so it comes first.
    let mut versions: Vec<_> =
        url.version.iter().flat_map(|version| version.split('@')).map(digest).collect();
    versions.extend(url.qualifiers.get("digest").map(|stated| digest(stated)));
    versions.extend(tag_in_name.or(url.qualifiers.get("tag").map(String::as_str)).map(String::from));
    versions.sort_by_key(|version| !version.starts_with("sha256:"));
    let version = versions.first().cloned();

    let last = name.rsplit('/').next().unwrap_or(name);
    let as_oci = |repository: Option<&str>| PackageUrl {
        qualifiers: repository.map(|at| ("repository_url".into(), at.into())).into_iter().collect(),
        ..PackageUrl::new("oci", last, version.as_deref())
    };
    let references = references(&url, name);
    let as_docker = |reference: &String| PackageUrl::new("docker", reference, version.as_deref());
    variants.others.extend(references.iter().map(as_docker));
    for tag in versions.iter().filter(|version| !version.contains(':')) {
        variants.others.push(PackageUrl::new("docker", &format!("{}:{tag}", references[0]), None));
    }
    if is_in_any_repository(&url) {
        variants.canonical = as_oci(None);
    } else {
        variants.canonical = as_docker(&references[0]);
        variants.shared.push(as_oci(Some(&references[0])));
    }
    variants.versions.extend(versions);
}

/// A digest with its label, or else the tag as it is.
fn digest(version: &str) -> String {
    let lower = version.to_ascii_lowercase();
    let digits = lower.strip_prefix("sha256:").unwrap_or(&lower);
    digits.parse::<Hash>().map_or_else(|_| version.into(), |digest| format!("sha256:{digest}"))
}

/// The repositories that the URL can mean, as `HOST/PATH`. The specification's reading is the first.
fn references(url: &PackageUrl, name: &str) -> Vec<String> {
    let path = format!("{}/{name}", url.namespace).trim_start_matches('/').to_ascii_lowercase();
    let Some(repository) = url.qualifiers.get("repository_url") else { return vec![with_host(&path)] };
    let repository = repository.split_once("://").map_or(repository.as_str(), |(_, rest)| rest);
    let repository = repository.trim_matches('/').to_ascii_lowercase();
    let joined = with_host(&format!("{repository}/{path}"));
    // For `oci` the repository includes the name, for `docker` it does not, and tools mix the two up.
    match (repository.ends_with(&format!("/{path}")), url.ecosystem == "oci" || path.contains('/')) {
        (false, _) => vec![joined],
        (true, true) => vec![with_host(&repository), joined],
        (true, false) => vec![joined, with_host(&repository)],
    }
}

fn with_host(reference: &str) -> String {
    match reference.split_once('/') {
        Some((host, path)) if host.contains(['.', ':']) || host == "localhost" => {
            let host = host.strip_suffix(":443").unwrap_or(host);
            format!("{}/{path}", if HUB_ALIASES.contains(&host) { HUB } else { host })
        }
        _ => format!("{HUB}/{reference}"),
    }
}
