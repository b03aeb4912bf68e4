//! The paths of an npm registry.

use super::{ARCHIVES, Kind, Readings, about, splits, starts_version, unnamed, without_suffix};

pub(super) fn readings(segments: &[&str]) -> Readings {
    match segments {
        ["-", route @ ..] => service(route),
        // GitHub Packages names a tarball by its digest.
        ["download", scope, bare, version, digest] if scope.starts_with('@') => {
            let is_download = starts_version(version) && digest.bytes().all(|byte| byte.is_ascii_hexdigit());
            about(Kind::Download, format!("{scope}/{bare}"), Some(version)).filter(|_| is_download)
        }
        _ => package(segments),
    }
}

/// The package's name that `segments` start with, and the segments after it.
fn leading_name<'a>(segments: &'a [&'a str]) -> Option<(String, &'a [&'a str])> {
    match segments {
        [scope, bare, rest @ ..] if scope.starts_with('@') => Some((format!("{scope}/{bare}"), rest)),
        [bare, rest @ ..] if !bare.starts_with(['@', '-']) => Some((bare.to_string(), rest)),
        _ => None,
    }
}

/// The routes under `/-/`, none of which gives a package's bytes.
fn service(route: &[&str]) -> Readings {
    // Some routes end in text of the client's choice, and some mirrors find a file by its name alone.
    if route.iter().any(|segment| segment.to_ascii_lowercase().contains(".tgz")) {
        return None;
    }
    match route {
        ["ping"]
        | ["v1", "search"]
        | ["npm", "v1", "keys"]
        | ["npm", "v1", "security", "advisories" | "audits"]
        | ["npm", "v1", "security", "advisories", "bulk"]
        | ["npm", "v1", "security", "audits", "quick"] => unnamed(Kind::Service),
        ["whoami"]
        | ["v1", "login" | "done"]
        | ["v1", "done" | "login_cli", _]
        | ["npm", "v1", "user" | "tokens"]
        | ["npm", "v1", "tokens", "token", _]
        // A token in base64 may hold slashes.
        | ["user", "token", _, ..] => unnamed(Kind::Account),
        ["user", user] | ["user", user, "-rev", _] if user.starts_with("org.couchdb.user:") => unnamed(Kind::Account),
        ["npm", "v1", "attestations", release @ ..] => {
            let (release, []) = leading_name(release)? else { return None };
            let (name, version) = release.rsplit_once('@').filter(|(name, _)| !name.is_empty())?;
            about(Kind::Detail, name, Some(version))
        }
        ["package", rest @ ..] => match leading_name(rest)? {
            (name, ["dist-tags"]) => about(Kind::Listing, name, None),
            (name, ["dist-tags", _] | ["access" | "collaborators" | "visibility"]) => about(Kind::Account, name, None),
            _ => None,
        },
        _ => None,
    }
}

fn package(segments: &[&str]) -> Readings {
    let (name, rest) = leading_name(segments)?;
    let (scope, bare) =
        name.split_once('/').map_or((None, name.as_str()), |(scope, bare)| (Some(scope), bare));
    // A file that lies where metadata should would be judged by the wrong name or version.
    let is_tarball = |segment: &str| {
        let segment = without_suffix(segment, ".gz").unwrap_or(segment);
        ARCHIVES.iter().any(|suffix| without_suffix(segment, suffix).is_some())
    };
    let file = match rest {
        // `lodash.zip` is a package, and `lodash-4.0.0.zip` is not.
        [] if !is_tarball(bare) || splits(bare).is_none() => return about(Kind::Listing, name, None),
        [version] if !is_tarball(version) && *version != "-" => {
            return about(Kind::Listing, name, Some(version));
        }
        ["-rev", revision] if !is_tarball(revision) => return about(Kind::Account, name, None),
        ["-" | "download", file] => file,
        ["-", repeated, file] if Some(*repeated) == scope => file,
        _ => return None,
    };
    let (start, version) = without_suffix(file, ".tgz")?.split_at_checked(bare.len() + 1)?;
    about(Kind::Download, &name, Some(version)).filter(|_| start.eq_ignore_ascii_case(&format!("{bare}-")))
}
