//! `deno.lock`, in versions 1 to 5.

use super::{
    Dependency, FROM_URL, Origin, add_own,
    javascript::{self, Entry, split_name},
    misshapen, reject_line,
};
use crate::{
    Result,
    lists::{List, document},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let lock = document::json(text)?;
    let (npm, jsr, remote) = match lock["version"].text() {
        None if lock.is_map() && lock.members().all(|(url, _)| url.contains("://")) => {
            (&lock["npm"], &lock["jsr"], &lock)
        }
        Some("2") => (&lock["npm"]["packages"], &lock["jsr"], &lock["remote"]),
        Some("3") => (&lock["packages"]["npm"], &lock["packages"]["jsr"], &lock["remote"]),
        Some("4" | "5") => (&lock["npm"], &lock["jsr"], &lock["remote"]),
        _ => return Err(misshapen("a deno.lock of version 1 to 5")),
    };
    for (is_jsr, (key, entry)) in
        npm.members().map(|one| (false, one)).chain(jsr.members().map(|one| (true, one)))
    {
        let Some((name, rest)) = split_name(key) else {
            reject_line(entry.line, key, list)?;
            continue;
        };
        // Its peers follow an underscore.
        let (place, version) = (entry.place(key), rest.split('_').next());
        if is_jsr {
            // JSR also serves each package to npm, and advisories may use either name.
            let for_npm = format!("@jsr/{}", name.trim_start_matches('@').replace('/', "__"));
            Dependency::named(place.clone(), "jsr", name, version).add_to(list)?;
            Dependency::named(place, "npm", &for_npm, version).add_to(list)?;
        } else {
            let (resolved, integrity) = (entry["tarball"].text(), entry["integrity"].text());
            javascript::add(Entry { place, name, version, resolved, integrity }, list)?;
        }
    }
    lock["workspace"]["members"]
        .members()
        .try_for_each(|(folder, member)| add_own(member.place(folder), list))?;
    remote.members().try_for_each(|(url, digest)| {
        let digests = Vec::from_iter(digest.text().map(|digits| ("sha256", digits)));
        Dependency {
            place: digest.place(url),
            origin: Origin::Elsewhere(FROM_URL.into()),
            version: None,
            digests,
        }
        .add_to(list)
    })
}
