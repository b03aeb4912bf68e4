//! `pnpm-lock.yaml`, from version 3 on.

use std::sync::LazyLock;

use regex::Regex;

use super::{
    add_own,
    javascript::{self, Entry},
    misshapen,
};
use crate::{
    Result,
    lists::{
        List,
        document::{self, Node},
        names::pattern,
    },
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    // Since pnpm 11 a first document can lock pnpm itself.
    document::yaml(text)?.iter().filter(|lock| lock.exists()).try_for_each(|lock| read_document(lock, list))
}

fn read_document(lock: &Node, list: &mut List) -> Result<()> {
    static SLASHED: LazyLock<Regex> = LazyLock::new(|| pattern(r"^[^/]*/((?:@[^/]+/)?[^/@]+)/([^/_(]+)"));
    static WITH_AT: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(?:[^/@]*/)?((?:@[^/]+/)?[^/@]+)@([^(]+)"));
    let format = lock["lockfileVersion"].text().or(lock["shrinkwrapVersion"].text());
    let major = format.and_then(|format| format.split('.').next()?.parse::<u32>().ok());
    let major = major.filter(|_| lock["packages"].is_map() || !lock["packages"].exists());
    let key_pattern =
        if major.ok_or_else(|| misshapen("a pnpm-lock.yaml"))? < 6 { &SLASHED } else { &WITH_AT };
    for (folder, importer) in lock["importers"].members().filter(|(folder, _)| *folder != ".") {
        add_own(importer.place(folder), list)?;
    }
    for (key, entry) in lock["packages"].members() {
        let in_key = key_pattern.captures(key).map(|found| found.extract::<2>().1);
        let Some(name) = entry["name"].text().or(in_key.map(|[name, _]| name)) else {
            list.pass_over(entry.place(key), "it comes from elsewhere than a registry, and has no name")?;
            continue;
        };
        let resolution = &entry["resolution"];
        let resolved = match resolution["type"].text() {
            Some("git") => Some("git:"),
            Some("directory") => Some("link:"),
            _ => resolution["tarball"].text(),
        };
        let version = entry["version"].text().or(in_key.map(|[_, version]| version));
        let integrity = resolution["integrity"].text();
        javascript::add(Entry { place: entry.place(key), name, version, resolved, integrity }, list)?;
    }
    Ok(())
}
