//! The rules of each package type, beyond those in the format's matching keys.
//!
//! A type that is not here needs none: its registry tells apart all that its keys do.

use lazaret_format::PackageUrl;

use super::{Variants, distribution, go, images, versions};

/// Names that tools write for a type, and the type's name in the package URL specification.
pub(crate) const TYPE_ALIASES: [(&str, &str); 11] = [
    ("crate", "cargo"),
    ("crates", "cargo"),
    ("githubactions", "github"),
    ("go", "golang"),
    ("openvsx", "vscode-extension"),
    ("packagist", "composer"),
    ("pip", "pypi"),
    ("python", "pypi"),
    ("rubygems", "gem"),
    ("vscode", "vscode-extension"),
    ("vsx", "vscode-extension"),
];

/// The hosts that have a package type of their own.
const FORGES: [(&str, &str); 2] = [("github.com", "github"), ("bitbucket.org", "bitbucket")];

pub(super) fn apply(variants: &mut Variants) {
    let url = &mut variants.canonical;
    if let Some((_, kind)) = TYPE_ALIASES.iter().find(|(alias, _)| *alias == url.ecosystem) {
        url.ecosystem = (*kind).into();
    }
    match url.ecosystem.as_str() {
        "npm" => variants.respell_version(versions::npm),
        "pypi" => variants.broaden_version(versions::without_build),
        "golang" => go::apply(variants),
        "docker" | "oci" => images::apply(variants),
        "alpine" | "alpm" | "apk" | "deb" | "rpm" => distribution::apply(variants),
        "bitbucket" | "git" | "github" => repository(variants),
        "bazel" => variants.broaden_version(|version| versions::before(version, ".bcr.")),
        "bitnami" => variants.broaden_version(versions::without_revision),
        "brew" => brew(variants),
        "chrome-extension" => {
            lower(url);
            variants.respell_version(versions::padded);
        }
        "cocoapods" => cocoapods(variants),
        "composer" => variants.respell_version(versions::composer),
        "conan" => {
            lower(url);
            without_namespace(variants);
        }
        "conda" => {
            lower(url);
            variants.respell_version(versions::conda);
            without_namespace(variants);
        }
        "cpan" => cpan(variants),
        "cran" => {
            lower(url);
            variants.respell_version(versions::cran);
        }
        "gem" => gem(variants),
        "hackage" | "otp" | "vcpkg" => lower(url),
        "hex" => {
            if url.namespace.eq_ignore_ascii_case("hexpm") {
                url.namespace.clear();
            }
            variants.respell_version(versions::with_or_without_v);
            variants.broaden_version(versions::without_build);
            if variants.canonical.namespace.is_empty() {
                variants.also(|url| url.namespace = "hexpm".into());
            }
        }
        "huggingface" => {
            // The hub serves a model under any case of its name.
            lower(url);
            variants.respell_version(versions::commit);
        }
        "julia" => {
            url.name = url.name.trim_end_matches(".jl").into();
            variants.respell_version(versions::with_or_without_v);
            variants.broaden_version(versions::without_build);
            variants.also(|url| url.name += ".jl");
        }
        "luarocks" => {
            variants.broaden_version(versions::without_revision);
            without_namespace(variants);
        }
        "maven" => {
            variants.broaden_version(versions::maven_snapshot);
            variants.broaden_version(|version| [version.to_ascii_lowercase(), version.to_ascii_uppercase()]);
        }
        "mlflow" if url.qualifiers.get("repository_url").is_some_and(|at| at.contains("databricks")) => {
            lower(url);
        }
        "pub" => {
            url.name = url.name.replace('-', "_");
            variants.respell_version(versions::with_or_without_v);
        }
        "qpkg" => url.namespace.make_ascii_lowercase(),
        "swift" => {
            lower(url);
            url.name = url.name.trim_end_matches(".git").into();
            variants.respell_version(versions::swift);
            variants.also(|url| url.name += ".git");
        }
        "vscode-extension" => vscode_extension(variants),
        "yocto" => {
            url.namespace.make_ascii_lowercase();
            without_namespace(variants);
        }
        _ => {}
    }
}

/// For a registry that ignores case, or that has no two names which differ only in it.
fn lower(url: &mut PackageUrl) {
    url.namespace.make_ascii_lowercase();
    url.name.make_ascii_lowercase();
}

/// Where the namespace is optional, a name without one stands for the package in any.
pub(super) fn without_namespace(variants: &mut Variants) {
    if !variants.canonical.namespace.is_empty() {
        variants.also(|url| url.namespace.clear());
    }
}

fn brew(variants: &mut Variants) {
    const DEFAULT_TAP: &str = "homebrew/core";
    lower(&mut variants.canonical);
    if ["", DEFAULT_TAP].contains(&variants.canonical.namespace.as_str()) {
        variants.canonical.namespace.clear();
        variants.also(|url| url.namespace = DEFAULT_TAP.into());
    }
    variants.broaden_version(|version| versions::before(version, "_"));
}

fn cocoapods(variants: &mut Variants) {
    variants.respell_version(versions::padded);
    // A lock file writes a subspec as `Pod/Part`.
    if let Some(pod) = variants.canonical.namespace.split('/').next().filter(|pod| !pod.is_empty()) {
        let pod = pod.to_string();
        variants.also(|url| (url.namespace, url.name) = (String::new(), pod));
    }
}

fn cpan(variants: &mut Variants) {
    let url = &mut variants.canonical;
    url.namespace.make_ascii_uppercase();
    url.name = url.name.replace("::", "-");
    variants.respell_version(versions::perl);
    // The namespace is whoever uploaded the release, and a module's name has none.
    without_namespace(variants);
    variants.also(|url| (url.namespace, url.name) = (String::new(), url.name.replace('-', "::")));
}

fn gem(variants: &mut Variants) {
    let stated = variants.canonical.qualifiers.get("platform").cloned();
    variants.respell_version(|version| versions::gem(version, stated.as_deref()));
}

fn vscode_extension(variants: &mut Variants) {
    let url = &mut variants.canonical;
    lower(url);
    if let Some((publisher, name)) = url.name.clone().split_once('.').filter(|_| url.namespace.is_empty()) {
        (url.namespace, url.name) = (publisher.into(), name.into());
    }
    variants.respell_version(|version| vec![version.to_ascii_lowercase()]);
    let dotted = format!("{}.{}", variants.canonical.namespace, variants.canonical.name);
    variants.also(|url| (url.namespace, url.name) = (String::new(), dotted));
    for (alias, _) in TYPE_ALIASES.iter().filter(|(_, kind)| *kind == "vscode-extension") {
        variants.also(|url| url.ecosystem = (*alias).into());
    }
}

/// A Git repository, at a commit or a tag.
fn repository(variants: &mut Variants) {
    let url = &mut variants.canonical;
    let mut path = format!("{}/{}", url.namespace, url.name.trim_end_matches(".git"));
    if let Some((host, rest)) = path.clone().split_once('/').filter(|_| url.ecosystem == "git") {
        path = match FORGES.iter().find(|(forge, _)| host.eq_ignore_ascii_case(forge)) {
            Some((_, kind)) => {
                url.ecosystem = (*kind).into();
                rest.into()
            }
            None => format!("{}/{rest}", host.to_ascii_lowercase()),
        };
    }
    let (owner, name) = path.rsplit_once('/').unwrap_or(("", &path));
    (url.namespace, url.name) = (owner.into(), name.into());
    variants.respell_version(versions::git_reference);
    variants.also(|url| url.name += ".git");

    let kind = variants.canonical.ecosystem.clone();
    let Some((host, _)) = FORGES.iter().find(|(_, forge)| *forge == kind) else { return };
    variants.also(|url| (url.ecosystem, url.namespace) = ("git".into(), format!("{host}/{owner}")));
    if kind == "github" {
        variants.also(|url| url.ecosystem = "githubactions".into());
    }
    // An action may lie in a folder of its repository.
    if let [owner, name, _, ..] = path.split('/').collect::<Vec<_>>()[..] {
        variants.also(|url| (url.namespace, url.name) = (owner.into(), name.into()));
    }
}
