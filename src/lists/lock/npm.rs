//! `package-lock.json` and `npm-shrinkwrap.json`, in all three versions.

use lazaret_format::PackageUrl;
use percent_encoding::percent_decode_str;
use regex::RegexSet;
use serde_json::{Map, Value};

use super::{Dependency, FROM_GIT, FROM_PATH, FROM_URL, Origin, packed_stem};
use crate::{
    Error, Result,
    base::text::from_base64,
    lists::{List, NoticeKind, list::Place, names},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let lock = super::parse_json(text)?;
    match (&lock["packages"], &lock["dependencies"]) {
        (Value::Object(packages), _) => read_flat(packages, list),
        (Value::Null, Value::Object(_) | Value::Null) if !lock["lockfileVersion"].is_null() => {
            read_nested("", &lock, list)
        }
        _ => Err(Error::input(
            "it is not a package-lock.json; write one with `npm install --package-lock-only`",
        )),
    }
}

fn read_flat(packages: &Map<String, Value>, list: &mut List) -> Result<()> {
    let workspaces = workspaces(packages.get("").unwrap_or(&Value::Null))?;
    for (path, entry) in packages {
        // A link's target has an entry of its own.
        let is_listed_link =
            entry["link"] == true && text_of(entry, "resolved").is_some_and(|to| packages.contains_key(to));
        match path.rsplit_once("node_modules/") {
            _ if path.is_empty() || is_listed_link => {}
            Some((_, folder)) if entry["link"] != true => {
                // Under an alias the folder has another name than the package.
                let name = text_of(entry, "name").unwrap_or(folder);
                add(path, name, text_of(entry, "version"), entry, list)?;
            }
            None if workspaces.is_match(path) => {
                list.note(
                    NoticeKind::Own,
                    Place::part(path),
                    "it is a workspace of the project",
                    Vec::new(),
                )?;
            }
            _ => list.pass_over(Place::part(path), FROM_PATH)?,
        }
    }
    Ok(())
}

/// The folders that the project declares as its workspaces, from globs such as `packages/*`.
fn workspaces(project: &Value) -> Result<RegexSet> {
    let declared = &project["workspaces"];
    let globs = declared.as_array().or(declared["packages"].as_array()).into_iter().flatten();
    let patterns = globs.filter_map(Value::as_str).map(|glob| {
        let literal = regex::escape(glob.trim_start_matches("./").trim_end_matches('/'));
        let wild = literal.replace(r"\*\*/", "(.+/)?").replace(r"\*\*", ".+").replace(r"\*", "[^/]*");
        format!("^{}$", wild.replace(r"\{", "(").replace(r"\}", ")").replace(',', "|"))
    });
    RegexSet::new(patterns)
        .map_err(|_| Error::input("its workspaces cannot be read; write the lock file again with npm"))
}

fn read_nested(parent: &str, holder: &Value, list: &mut List) -> Result<()> {
    for (folder, entry) in holder["dependencies"].as_object().into_iter().flatten() {
        let path = format!("{parent}node_modules/{folder}");
        let version = text_of(entry, "version");
        match version.and_then(|version| version.strip_prefix("npm:")?.rsplit_once('@')) {
            Some((name, version)) => add(&path, name, Some(version), entry, list)?,
            None => add(&path, folder, version, entry, list)?,
        }
        read_nested(&format!("{path}/"), entry, list)?;
    }
    Ok(())
}

fn text_of<'a>(entry: &'a Value, member: &str) -> Option<&'a str> {
    entry[member].as_str().map(str::trim)
}

fn add(path: &str, name: &str, version: Option<&str>, entry: &Value, list: &mut List) -> Result<()> {
    let scheme = |text: Option<&str>| Some(text?.split_once(':')?.0.to_ascii_lowercase());
    let resolved = text_of(entry, "resolved");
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
    let integrity = text_of(entry, "integrity").unwrap_or_default().split_whitespace();
    let digests = integrity.filter_map(|digest| digest.strip_prefix("sha256-"));
    let digests: Vec<_> = digests
        .map(|base64| from_base64("integrity", base64).map_or_else(|_| base64.into(), hex::encode))
        .collect();
    let digests = digests.iter().map(|digits| ("sha256", digits.as_str())).collect();
    // npm installs what `resolved` points at, whatever the entry calls it.
    let fetched = resolved.filter(|_| matches!(origin, Origin::Registry(_))).and_then(decoded_path);
    Dependency { place: Place::part(path), origin, version, digests }.add_to(list)?;
    let Some(fetched) = fetched else { return Ok(()) };
    match tarball_at(&fetched) {
        Some((other, release)) if (other.as_str(), Some(release)) != (name, version) => {
            let origin = Origin::Registry(names::package_url("npm", &other));
            Dependency { place: Place::part(path), origin, version: Some(release), digests: Vec::new() }
                .add_to(list)
        }
        // GitHub's registry has a layout of its own.
        None if !fetched.starts_with(&format!("/download/{name}/{}/", version.unwrap_or_default())) => {
            list.pass_over(Place::part(path), "it is fetched from a URL that names no package")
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
