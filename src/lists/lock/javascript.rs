//! What the lock files of npm, Yarn, pnpm, Bun and Deno have in common.

use lazaret_format::PackageUrl;
use percent_encoding::percent_decode_str;

use super::{Dependency, FROM_GIT, FROM_PATH, FROM_URL, Origin, packed_stem};
use crate::{
    Result,
    base::text::from_base64,
    lists::{List, list::Place, names},
};

#[derive(Default)]
pub(super) struct Entry<'a> {
    pub place: Place,
    pub name: &'a str,
    /// Some files have a location here, such as `file:../kit`.
    pub version: Option<&'a str>,
    /// Where it is fetched from.
    pub resolved: Option<&'a str>,
    pub integrity: Option<&'a str>,
}

/// Parts `NAME@REST`, where the name may begin with a scope.
pub(super) fn split_name(text: &str) -> Option<(&str, &str)> {
    let at = 1 + text.get(1..)?.find('@')?;
    Some((&text[..at], &text[at + 1..]))
}

pub(super) fn add(entry: Entry, list: &mut List) -> Result<()> {
    let Entry { place, name, version, resolved, integrity } = entry;
    let scheme = |text: Option<&str>| Some(text?.split_once(':')?.0.to_ascii_lowercase());
    let package = names::package_url("npm", name);
    let origin = match scheme(version).or(scheme(resolved)).as_deref() {
        Some("file") if resolved.or(version).and_then(packed_stem).is_some() => {
            Origin::File { why: FROM_PATH.into(), claims: vec![package] }
        }
        Some("file" | "link") => Origin::Elsewhere(FROM_PATH.into()),
        Some(scheme) if scheme.starts_with("git") || scheme == "bitbucket" => {
            Origin::Elsewhere(FROM_GIT.into())
        }
        // The first format writes a tarball's URL in place of the version.
        _ if scheme(version).is_some() => {
            let path = version.and_then(decoded_path).unwrap_or_default();
            let fetched =
                tarball_at(&path).map(|(name, version)| PackageUrl::new("npm", &name, Some(version)));
            Origin::File { why: FROM_URL.into(), claims: fetched.into_iter().chain([package]).collect() }
        }
        _ => Origin::Registry(package),
    };
    let integrity = integrity.unwrap_or_default().split_whitespace();
    let digests = integrity.filter_map(|digest| digest.strip_prefix("sha256-"));
    let digests: Vec<_> = digests
        .map(|base64| from_base64("integrity", base64).map_or_else(|_| base64.into(), hex::encode))
        .collect();
    let digests = digests.iter().map(|digits| ("sha256", digits.as_str())).collect();
    // npm installs what `resolved` points at, whatever the entry calls it.
    let fetched = resolved.filter(|_| matches!(origin, Origin::Registry(_))).and_then(decoded_path);
    Dependency { place: place.clone(), origin, version, digests }.add_to(list)?;
    let Some(fetched) = fetched else { return Ok(()) };
    match tarball_at(&fetched) {
        Some((other, release)) if (other.as_str(), Some(release)) != (name, version) => {
            Dependency::named(place, "npm", &other, Some(release)).add_to(list)
        }
        // JSR's registry for npm has a layout of its own.
        None if name.starts_with("@jsr/")
            && fetched.ends_with(&format!("/{name}/{}.tgz", version.unwrap_or_default())) =>
        {
            Ok(())
        }
        // So has GitHub's.
        None if !fetched.starts_with(&format!("/download/{name}/{}/", version.unwrap_or_default())) => {
            list.pass_over(place, "it is fetched from a URL that names no package")
        }
        _ => Ok(()),
    }
}

fn decoded_path(url: &str) -> Option<String> {
    Some(percent_decode_str(reqwest::Url::parse(url).ok()?.path()).decode_utf8_lossy().into())
}

/// The package and the version at a registry's `…/[@SCOPE/]NAME/-/NAME-VERSION.tgz`.
fn tarball_at(path: &str) -> Option<(String, &str)> {
    let (folder, file) = path.rsplit_once("/-/")?;
    let mut folders = folder.rsplit('/');
    let bare = folders.next()?;
    let scope = folders.next().filter(|scope| scope.starts_with('@'));
    let version = file.rsplit('/').next()?.strip_prefix(bare)?.strip_prefix('-')?.strip_suffix(".tgz")?;
    Some((scope.map_or_else(|| bare.into(), |scope| format!("{scope}/{bare}")), version))
}
