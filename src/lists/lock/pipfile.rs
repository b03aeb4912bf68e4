//! Pipenv's `Pipfile.lock`.

use super::{Dependency, FROM_GIT, FROM_PATH, FROM_URL, Origin, add_own, misshapen, packed_stem};
use crate::{
    Result,
    lists::{List, document, names},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let lock = document::json(text)?;
    if !lock["_meta"].is_map() || !lock.members().all(|(_, category)| category.is_map()) {
        return Err(misshapen("a Pipfile.lock"));
    }
    // A project can add categories of its own to `default` and `develop`.
    for (name, entry) in
        lock.members().filter(|(name, _)| *name != "_meta").flat_map(|(_, category)| category.members())
    {
        let named = names::package_url("pypi", name);
        let origin = match entry["path"].text().or(entry["file"].text()) {
            _ if ["git", "hg", "svn", "bzr"].iter().any(|kind| entry[kind].exists()) => {
                Origin::Elsewhere(FROM_GIT.into())
            }
            None => Origin::Registry(named),
            Some("." | "./") => {
                add_own(entry.place(name), list)?;
                continue;
            }
            Some(file) if file.starts_with("http") => {
                Origin::File { why: FROM_URL.into(), claims: vec![named] }
            }
            Some(file) if packed_stem(file).is_some() => {
                Origin::File { why: FROM_PATH.into(), claims: vec![named] }
            }
            Some(_) => Origin::Elsewhere(FROM_PATH.into()),
        };
        let version = entry["version"].text().map(|version| version.trim_start_matches('='));
        let digests = entry.all("hashes").filter_map(|hash| hash.text()?.split_once(':')).collect();
        Dependency { place: entry.place(name), origin, version, digests }.add_to(list)?;
    }
    Ok(())
}
