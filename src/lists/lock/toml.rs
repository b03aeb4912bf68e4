//! `Cargo.lock`, `uv.lock`, `poetry.lock` and `pdm.lock`: TOML, with a `[[package]]` for each dependency.

use std::collections::HashSet;

use toml::{Table, Value};

use super::{Dependency, FROM_GIT, FROM_PATH, Origin, VALUES_MAX, packed_stem};
use crate::{
    Error, Result,
    base::json,
    ledger::policy_file::parse_toml,
    lists::{List, NoticeKind, list::Place, names},
};

/// All that Cargo writes about a package.
const CARGO_KEYS: [&str; 6] = ["name", "version", "source", "checksum", "dependencies", "replace"];

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let unknown = |problem: &dyn std::fmt::Display| {
        Error::input(format!(
            "it is not a Cargo.lock, uv.lock or poetry.lock ({problem}); write it again with its tool, or for another tool give a CycloneDX file"
        ))
    };
    if text.bytes().filter(|byte| b"=,[".contains(byte)).count() > VALUES_MAX {
        return Err(json::too_many_values("it", VALUES_MAX));
    }
    let lock = Value::Table(parse_toml::<Table>(text).map_err(|error| unknown(&error))?);
    let packages = match lock.get("package") {
        Some(Value::Array(packages)) => packages.as_slice(),
        None if lock.get("version").is_some() && lock.get("packages").is_none() => &[],
        _ => return Err(unknown(&"it has no [[package]]")),
    };
    let is_python = is_python(&lock, packages);
    // Another tool's packages have no Cargo source, and would all pass for the project's own.
    if let Some(key) = packages.iter().filter(|_| !is_python).find_map(foreign_key) {
        return Err(unknown(&format_args!("Cargo writes no such {key}")));
    }
    let not_own = if is_python { HashSet::new() } else { patched_crates(packages) };
    for (number, package) in (1..).zip(packages) {
        let Some(name) = text_of(package, "name") else {
            let problem = Error::input("it has no name; write the lock file again with its tool");
            list.reject(Place::part(format!("package {number}")), &problem)?;
            continue;
        };
        let version = text_of(package, "version");
        let place = Place::part(format!("{name} {}", version.unwrap_or_default()).trim_end());
        let is_own = if is_python {
            is_uv_member(&lock, package, name)
        } else {
            package.get("source").is_none() && !not_own.contains(name)
        };
        if is_own {
            list.note(NoticeKind::Own, place, "it is a package of the project", Vec::new())?;
            continue;
        }
        let (origin, digests) = if is_python {
            python_package(&lock, package, name)
        } else {
            cargo_package(&lock, package, name)
        };
        Dependency { place, origin, version, digests }.add_to(list)?;
    }
    Ok(())
}

fn text_of<'a>(table: &'a Value, key: &str) -> Option<&'a str> {
    table.get(key)?.as_str().map(str::trim)
}

fn items(list: Option<&Value>) -> impl Iterator<Item = &Value> {
    list.and_then(Value::as_array).into_iter().flatten()
}

fn metadata<'a>(lock: &'a Value, key: &str) -> Option<&'a Value> {
    lock.get("metadata")?.get(key)
}

fn is_python(lock: &Value, packages: &[Value]) -> bool {
    let shows_python = |package: &Value| {
        package.get("source").is_some_and(Value::is_table)
            || ["files", "python-versions", "requires_python"].iter().any(|key| package.get(key).is_some())
    };
    lock.get("requires-python").is_some()
        || ["content-hash", "content_hash"].iter().any(|key| metadata(lock, key).is_some())
        || packages.iter().any(shows_python)
}

/// A key of the package that shows that the file is not Cargo's.
fn foreign_key(package: &Value) -> Option<&str> {
    let is_cargos =
        |source: &str| ["registry+", "sparse+", "git+", "path+"].iter().any(|kind| source.starts_with(kind));
    if text_of(package, "source").is_some_and(|source| !is_cargos(source)) {
        return Some("source");
    }
    package.as_table()?.keys().map(String::as_str).find(|key| !CARGO_KEYS.contains(key))
}

/// The names that crates from outside depend on. A local crate with such a name is a copy that
/// `[patch]` put in the place of a dependency, and not the project's own.
fn patched_crates(packages: &[Value]) -> HashSet<&str> {
    let outside = packages.iter().filter(|package| package.get("source").is_some());
    let needed = outside.flat_map(|package| items(package.get("dependencies"))).filter_map(Value::as_str);
    // Cargo adds a source in brackets only where a name and a version leave doubt.
    needed.filter(|needed| !needed.contains('(')).filter_map(|needed| needed.split(' ').next()).collect()
}

fn is_uv_member(lock: &Value, package: &Value, name: &str) -> bool {
    let folder =
        package.get("source").and_then(|source| text_of(source, "editable").or(text_of(source, "virtual")));
    let mut members = items(lock.get("manifest").and_then(|manifest| manifest.get("members")));
    folder.is_some_and(|folder| folder == "." || members.any(|member| member.as_str() == Some(name)))
}

fn cargo_package<'a>(lock: &'a Value, package: &'a Value, name: &str) -> (Origin, Vec<(&'a str, &'a str)>) {
    let source = text_of(package, "source");
    // Cargo once kept the checksums apart from their packages.
    let apart = || {
        metadata(lock, &format!("checksum {name} {} ({})", text_of(package, "version")?, source?))?.as_str()
    };
    let checksum = text_of(package, "checksum").or_else(apart).filter(|digits| *digits != "<none>");
    let origin = match source {
        None => Origin::Elsewhere(FROM_PATH.into()),
        Some(source) if source.starts_with("git+") => Origin::Elsewhere(FROM_GIT.into()),
        Some(_) => Origin::Registry(names::package_url("cargo", name)),
    };
    (origin, Vec::from_iter(checksum.map(|digits| ("sha256", digits))))
}

fn python_package<'a>(lock: &'a Value, package: &'a Value, name: &str) -> (Origin, Vec<(&'a str, &'a str)>) {
    // So did Poetry, with the files.
    let apart = metadata(lock, "files").and_then(|files| files.get(name));
    let listed = [package.get("wheels"), package.get("files"), apart].into_iter().flat_map(items);
    let files = package.get("sdist").into_iter().chain(listed);
    let digests = files.filter_map(|file| text_of(file, "hash")?.split_once(':')).collect();
    (python_origin(package, name), digests)
}

/// uv names the kind of source by a key, Poetry by the value of `type`, and PDM by a key of the package.
fn python_origin(package: &Value, name: &str) -> Origin {
    let source = package.get("source").unwrap_or(package);
    let is = |kind: &str| source.get(kind).is_some() || text_of(source, "type") == Some(kind);
    let named = names::package_url("pypi", name);
    if is("git") {
        Origin::Elsewhere(FROM_GIT.into())
    } else if is("file") || text_of(source, "path").and_then(packed_stem).is_some() {
        Origin::File { why: FROM_PATH.into(), claims: vec![named] }
    } else if ["editable", "virtual", "directory", "path"].into_iter().any(is) {
        Origin::Elsewhere(FROM_PATH.into())
    } else {
        Origin::Registry(named)
    }
}
