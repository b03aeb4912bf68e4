//! `Cargo.lock`, `uv.lock`, `poetry.lock` and `pdm.lock`: TOML, with a `[[package]]` for each dependency.

use std::collections::{HashMap, HashSet};

use super::{Dependency, FROM_GIT, FROM_PATH, Origin, add_own, packed_stem};
use crate::{
    Error, Result,
    lists::{
        List,
        document::{self, Node},
        names,
    },
};

/// All that Cargo writes about a package.
const CARGO_KEYS: [&str; 6] = ["name", "version", "source", "checksum", "dependencies", "replace"];

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let unknown = |problem: &dyn std::fmt::Display| {
        Error::input(format!(
            "it is not a Cargo.lock, uv.lock or poetry.lock ({problem}); write it again with its tool, or for another tool give a CycloneDX file"
        ))
    };
    let lock = document::toml(text).map_err(|error| unknown(&error))?;
    let is_empty = !lock["package"].exists() && lock["version"].exists() && !lock["packages"].exists();
    if !lock["package"].is_list() && !is_empty {
        return Err(unknown(&"it has no [[package]]"));
    }
    let packages = lock["package"].items();
    // Cargo once kept the checksums apart from their packages, and Poetry the files.
    let apart = Apart::from_iter(lock["metadata"].members().chain(lock["metadata"]["files"].members()));
    let members = HashSet::from_iter(lock["manifest"].all("members").filter_map(Node::text));
    let is_python = is_python(&lock, packages);
    // Another tool's packages have no Cargo source, and would all pass for the project's own.
    if let Some(key) = packages.iter().filter(|_| !is_python).find_map(foreign_key) {
        return Err(unknown(&format_args!("Cargo writes no such {key}")));
    }
    let not_own = if is_python { HashSet::new() } else { patched_crates(packages) };
    for (number, package) in (1..).zip(packages) {
        let Some(name) = package["name"].text() else {
            let problem = Error::input("it has no name; write the lock file again with its tool");
            list.reject(package.place(format!("package {number}")), &problem)?;
            continue;
        };
        let version = package["version"].text();
        let place = package["name"].place(format!("{name} {}", version.unwrap_or_default()).trim_end());
        let is_own = if is_python {
            is_uv_member(&members, package, name)
        } else {
            !package["source"].exists() && !not_own.contains(name)
        };
        if is_own {
            add_own(place, list)?;
            continue;
        }
        let (origin, digests) = if is_python {
            python_package(&apart, package, name)
        } else {
            cargo_package(&apart, package, name)
        };
        Dependency { place, origin, version, digests }.add_to(list)?;
    }
    Ok(())
}

type Apart<'n> = HashMap<&'n str, &'n Node<'n>>;

fn is_python(lock: &Node, packages: &[Node]) -> bool {
    let shows_python = |package: &Node| {
        package["source"].is_map()
            || ["files", "python-versions", "requires_python"].iter().any(|key| package[key].exists())
    };
    lock["requires-python"].exists()
        || ["content-hash", "content_hash"].iter().any(|key| lock["metadata"][key].exists())
        || packages.iter().any(shows_python)
}

/// A key of the package that shows that the file is not Cargo's.
fn foreign_key<'n>(package: &'n Node) -> Option<&'n str> {
    let is_cargos =
        |source: &str| ["registry+", "sparse+", "git+", "path+"].iter().any(|kind| source.starts_with(kind));
    if package["source"].text().is_some_and(|source| !is_cargos(source)) {
        return Some("source");
    }
    package.members().map(|(key, _)| key).find(|key| !CARGO_KEYS.contains(key))
}

/// The names that crates from outside depend on. A local crate with such a name is a copy that
/// `[patch]` put in the place of a dependency, and not the project's own.
fn patched_crates<'n>(packages: &'n [Node]) -> HashSet<&'n str> {
    let outside = packages.iter().filter(|package| package["source"].exists());
    let needed = outside.flat_map(|package| package.all("dependencies")).filter_map(Node::text);
    // Cargo adds a source in brackets only where a name and a version leave doubt.
    needed.filter(|needed| !needed.contains('(')).filter_map(|needed| needed.split(' ').next()).collect()
}

fn is_uv_member(members: &HashSet<&str>, package: &Node, name: &str) -> bool {
    let folder = package["source"]["editable"].text().or(package["source"]["virtual"].text());
    folder.is_some_and(|folder| folder == "." || members.contains(name))
}

fn cargo_package<'n>(apart: &Apart<'n>, package: &'n Node, name: &str) -> (Origin, Vec<(&'n str, &'n str)>) {
    let source = package["source"].text();
    let apart =
        || apart.get(&*format!("checksum {name} {} ({})", package["version"].text()?, source?))?.text();
    let checksum = package["checksum"].text().or_else(apart).filter(|digits| *digits != "<none>");
    let origin = match source {
        None => Origin::Elsewhere(FROM_PATH.into()),
        Some(source) if source.starts_with("git+") => Origin::Elsewhere(FROM_GIT.into()),
        Some(_) => Origin::Registry(names::package_url("cargo", name)),
    };
    (origin, Vec::from_iter(checksum.map(|digits| ("sha256", digits))))
}

fn python_package<'n>(apart: &Apart<'n>, package: &'n Node, name: &str) -> (Origin, Vec<(&'n str, &'n str)>) {
    let own = ["sdist", "wheels", "files"].into_iter().flat_map(|kind| package.all(kind));
    let files = own.chain(apart.get(name).into_iter().flat_map(|files| files.items()));
    let digests = files.filter_map(|file| file["hash"].text()?.split_once(':')).collect();
    (python_origin(package, name), digests)
}

/// uv names the kind of source by a key, Poetry by the value of `type`, and PDM by a key of the package.
fn python_origin(package: &Node, name: &str) -> Origin {
    let source = if package["source"].exists() { &package["source"] } else { package };
    let is = |kind: &str| source[kind].exists() || source["type"].is(kind);
    let named = names::package_url("pypi", name);
    if is("git") {
        Origin::Elsewhere(FROM_GIT.into())
    } else if is("file") || source["path"].text().and_then(packed_stem).is_some() {
        Origin::File { why: FROM_PATH.into(), claims: vec![named] }
    } else if ["editable", "virtual", "directory", "path"].into_iter().any(is) {
        Origin::Elsewhere(FROM_PATH.into())
    } else {
        Origin::Registry(named)
    }
}
