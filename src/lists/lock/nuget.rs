//! NuGet's `packages.lock.json`, in all its versions, and the older `packages.config`.

use std::collections::HashSet;

use super::{Dependency, add_own, misshapen, reject_line};
use crate::{
    Result,
    lists::{List, document},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    if text.trim_start().starts_with('<') {
        return read_config(text, list);
    }
    let lock = document::json(text)?;
    let frameworks = &lock["dependencies"];
    if !frameworks.is_map() || !frameworks.members().all(|(_, framework)| framework.is_map()) {
        return Err(misshapen("a packages.lock.json"));
    }
    // Each framework lists most of the same packages.
    let mut seen = HashSet::new();
    for (name, entry) in frameworks.members().flat_map(|(_, framework)| framework.members()) {
        let version = entry["resolved"].text();
        if !seen.insert((name, version)) {
            continue;
        } else if entry["type"].is("Project") {
            add_own(entry.place(name), list)?;
        } else {
            Dependency::named(entry.place(name), "nuget", name, version).add_to(list)?;
        }
    }
    Ok(())
}

fn read_config(text: &str, list: &mut List) -> Result<()> {
    let config = document::xml(text)?;
    if !config["packages"].exists() {
        return Err(misshapen("a packages.config"));
    }
    config["packages"].all("package").try_for_each(|package| match package["id"].text() {
        None => reject_line(package.line, "a package without an id", list),
        Some(name) => {
            Dependency::named(package.place(name), "nuget", name, package["version"].text()).add_to(list)
        }
    })
}
