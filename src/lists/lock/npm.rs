//! `package-lock.json` and `npm-shrinkwrap.json`, in all three versions.

use std::collections::HashSet;

use regex::RegexSet;

use super::{FROM_PATH, javascript};
use crate::{
    Error, Result,
    lists::{
        List, NoticeKind,
        document::{self, Node},
    },
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let lock = document::json(text)?;
    let (packages, nested) = (&lock["packages"], &lock["dependencies"]);
    // npm once wrote no version. A package.json has text where a lock file has entries.
    let has_entries = nested.is_map() && nested.members().all(|(_, entry)| entry.is_map());
    let is_nested = has_entries || lock["lockfileVersion"].exists() && (nested.is_map() || !nested.exists());
    if packages.is_map() {
        read_flat(packages, list)
    } else if !packages.exists() && is_nested {
        read_nested("", &lock, list)
    } else {
        Err(Error::input("it is not a package-lock.json; write one with `npm install --package-lock-only`"))
    }
}

fn read_flat(packages: &Node, list: &mut List) -> Result<()> {
    let workspaces = workspaces(&packages[""])?;
    let paths = HashSet::<_>::from_iter(packages.members().map(|(path, _)| path));
    for (path, entry) in packages.members() {
        let is_link = entry["link"].is("true");
        // A link's target has an entry of its own.
        let is_listed_link = is_link && entry["resolved"].text().is_some_and(|to| paths.contains(to));
        match path.rsplit_once("node_modules/") {
            _ if path.is_empty() || is_listed_link => {}
            // Under an alias the folder has another name than the package.
            Some((_, folder)) if !is_link => {
                add(path, entry["name"].text().unwrap_or(folder), entry["version"].text(), entry, list)?
            }
            None if workspaces.is_match(path) => {
                list.note(NoticeKind::Own, entry.place(path), "it is a workspace of the project", Vec::new())?
            }
            _ => list.pass_over(entry.place(path), FROM_PATH)?,
        }
    }
    Ok(())
}

/// The folders that the project declares as its workspaces, from globs such as `packages/*`.
pub(in crate::lists) fn workspaces(project: &Node) -> Result<RegexSet> {
    let declared = &project["workspaces"];
    let globs = if declared.is_list() { declared } else { &declared["packages"] };
    let patterns = globs.items().iter().filter_map(Node::text).map(|glob| {
        let literal = regex::escape(glob.trim_start_matches("./").trim_end_matches('/'));
        let wild = literal.replace(r"\*\*/", "(.+/)?").replace(r"\*\*", ".+").replace(r"\*", "[^/]*");
        format!("^{}$", wild.replace(r"\{", "(").replace(r"\}", ")").replace(',', "|"))
    });
    RegexSet::new(patterns)
        .map_err(|_| Error::input("its workspaces cannot be read; write the lock file again with npm"))
}

fn read_nested(parent: &str, holder: &Node, list: &mut List) -> Result<()> {
    for (folder, entry) in holder["dependencies"].members() {
        let path = format!("{parent}node_modules/{folder}");
        let version = entry["version"].text();
        match version.and_then(|version| version.strip_prefix("npm:")?.rsplit_once('@')) {
            Some((name, version)) => add(&path, name, Some(version), entry, list)?,
            None => add(&path, folder, version, entry, list)?,
        }
        read_nested(&format!("{path}/"), entry, list)?;
    }
    Ok(())
}

fn add(path: &str, name: &str, version: Option<&str>, entry: &Node, list: &mut List) -> Result<()> {
    let (resolved, integrity) = (entry["resolved"].text(), entry["integrity"].text());
    javascript::add(javascript::Entry { place: entry.place(path), name, version, resolved, integrity }, list)
}
