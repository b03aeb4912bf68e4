//! `Cargo.lock`, `uv.lock` and `poetry.lock`: TOML, with a `[[package]]` for each dependency.

use toml::{Table, Value};

use super::{Dependency, FROM_GIT, FROM_PATH, VALUES_MAX};
use crate::{
    Error, Result, json,
    lists::{List, list::Place, names},
    policy_file::parse_toml,
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let unknown = |problem: &dyn std::fmt::Display| {
        Error::input(format!(
            "it is not a Cargo.lock, uv.lock or poetry.lock ({problem}); write it again with its tool, or for another tool give a CycloneDX file"
        ))
    };
    if text.bytes().filter(|byte| b"=,[".contains(byte)).count() > VALUES_MAX {
        return Err(json::too_many_values("it", VALUES_MAX));
    }
    let lock: Table = parse_toml(text).map_err(|error| unknown(&error))?;
    let metadata = |key: &str| lock.get("metadata")?.get(key);
    let packages = match lock.get("package") {
        Some(Value::Array(packages)) => packages.as_slice(),
        None if lock.contains_key("version") => &[],
        _ => return Err(unknown(&"it has no [[package]]")),
    };
    let is_python = lock.contains_key("requires-python")
        || metadata("content-hash").is_some()
        || packages.iter().any(|package| {
            package.get("source").is_some_and(Value::is_table)
                || ["files", "python-versions"].iter().any(|key| package.get(key).is_some())
        });
    for (number, package) in (1..).zip(packages) {
        let Some(name) = text_of(package, "name") else {
            let problem = Error::input("it has no name; write the lock file again with its tool");
            list.reject(Place::part(format!("package {number}")), &problem)?;
            continue;
        };
        let version = text_of(package, "version");
        let label = format!("{name} {}", version.unwrap_or_default());
        let (kind, origin, digests) = if is_python {
            // Poetry once kept the files apart from their packages.
            let apart = metadata("files").and_then(|files| files.get(name));
            let listed = ["wheels", "files"].iter().filter_map(|key| package.get(key)).chain(apart);
            let files = package.get("sdist").into_iter().chain(listed.filter_map(Value::as_array).flatten());
            (
                "pypi",
                python_origin(package),
                files.filter_map(|file| text_of(file, "hash")?.split_once(':')).collect(),
            )
        } else {
            let source = text_of(package, "source");
            // So did Cargo, with checksums.
            let apart = || metadata(&format!("checksum {label} ({})", source?))?.as_str();
            let checksum = text_of(package, "checksum").or_else(apart).filter(|digits| *digits != "<none>");
            ("cargo", cargo_origin(source), Vec::from_iter(checksum.map(|digits| ("sha256", digits))))
        };
        let package = origin.map(|()| names::package_url(kind, name)).map_err(String::from);
        Dependency { place: Place::part(label.trim_end()), package, version, digests }.add_to(list)?;
    }
    Ok(())
}

fn text_of<'a>(table: &'a Value, key: &str) -> Option<&'a str> {
    table.get(key)?.as_str().map(str::trim)
}

fn cargo_origin(source: Option<&str>) -> Result<(), &'static str> {
    match source {
        None => Err(FROM_PATH),
        Some(source) if source.starts_with("git+") => Err(FROM_GIT),
        Some(_) => Ok(()),
    }
}

/// uv names the kind of source by a key, and Poetry by the value of `type`.
fn python_origin(package: &Value) -> Result<(), &'static str> {
    let Some(source) = package.get("source") else { return Ok(()) };
    let is = |kind: &str| source.get(kind).is_some() || text_of(source, "type") == Some(kind);
    if is("git") {
        Err(FROM_GIT)
    } else if ["editable", "virtual", "directory", "path", "file"].into_iter().any(is) {
        Err(FROM_PATH)
    } else {
        Ok(())
    }
}
