//! Python's standard lock file, `pylock.toml`.

use super::{Dependency, FROM_GIT, FROM_PATH, Origin, add_own, misshapen, reject_line};
use crate::{
    Result,
    lists::{List, document, names},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let lock = document::toml(text)?;
    if lock["lock-version"].text().and_then(|format| format.split('.').next()) != Some("1") {
        return Err(misshapen("a pylock.toml of version 1"));
    }
    for package in lock.all("packages") {
        let Some(name) = package["name"].text() else {
            reject_line(package.line, "a package without a name", list)?;
            continue;
        };
        let (place, named) = (package["name"].place(name), names::package_url("pypi", name));
        let origin = if package["directory"]["path"].is(".") {
            add_own(place, list)?;
            continue;
        } else if package["directory"].exists() {
            Origin::Elsewhere(FROM_PATH.into())
        } else if package["vcs"].exists() {
            Origin::Elsewhere(FROM_GIT.into())
        } else if package["archive"].exists() {
            Origin::File { why: "it comes from a URL or a local path".into(), claims: vec![named] }
        } else {
            Origin::Registry(named)
        };
        let files = ["archive", "sdist", "wheels"].into_iter().flat_map(|kind| package.all(kind));
        let hashes = files.flat_map(|file| file["hashes"].members());
        let digests = hashes.filter_map(|(algorithm, digits)| Some((algorithm, digits.text()?))).collect();
        Dependency { place, origin, version: package["version"].text(), digests }.add_to(list)?;
    }
    Ok(())
}
