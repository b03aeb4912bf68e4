//! A crate's file in Cargo's sparse index. Held versions are marked as yanked.

use std::io::Write;

use lazaret_format::Hash;

use super::{Facts, Failure, Judge, Outcome, Rewrite, check_count, json::Members, time_of};
use crate::enforce::layout::index_folder;

pub(super) fn rewrite(rewrite: &Rewrite, text: &str, out: &mut dyn Write, judge: Judge) -> Outcome<()> {
    for (position, line) in text.lines().filter(|line| !line.trim().is_empty()).enumerate() {
        check_count(position)?;
        let entry = Members::of(line)?;
        let version = entry.text("vers").ok_or_else(|| Failure::malformed("a line has no version"))?;
        let facts = Facts {
            url: None,
            sha256: entry.text("cksum").and_then(|digest| digest.parse().ok()),
            published: entry.text("pubtime").and_then(|time| time_of(&time)),
        };
        match judge(rewrite.version(&version, facts))? {
            Some(_) => entry.write(out, &[], &[("yanked", "true")])?,
            None => out.write_all(line.as_bytes())?,
        }
        out.write_all(b"\n")?;
    }
    Ok(())
}

/// Where a crate is, by the index's `dl`. `None` if that needs a checksum, and there is none.
pub(in crate::enforce::proxy) fn download_url(
    template: &str,
    name: &str,
    version: &str,
    sha256: Option<Hash>,
) -> Option<String> {
    if !template.contains('{') {
        return Some(format!("{}/{name}/{version}/download", template.trim_end_matches('/')));
    }
    let prefix = index_folder(name);
    let url = [
        ("{crate}", name),
        ("{version}", version),
        ("{prefix}", &prefix),
        ("{lowerprefix}", &prefix.to_lowercase()),
    ]
    .iter()
    .fold(template.to_owned(), |url, (mark, value)| url.replace(mark, value));
    if url.contains("{sha256-checksum}") {
        Some(url.replace("{sha256-checksum}", &sha256?.to_string()))
    } else {
        Some(url)
    }
}
