//! `bun.lock`. Each package is a list that begins with `NAME@VERSION`, or `NAME@LOCATION`.

use super::{
    add_own,
    javascript::{self, Entry, split_name},
    misshapen, reject_line,
};
use crate::{
    Result,
    lists::{List, document},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let lock = document::json_with_comments(text)?;
    if !lock["lockfileVersion"].exists() || lock["packages"].exists() && !lock["packages"].is_map() {
        return Err(misshapen("a bun.lock"));
    }
    for (key, entry) in lock["packages"].members() {
        let text_at = |position: usize| entry.items().get(position)?.text();
        let Some((name, source)) = text_at(0).and_then(split_name) else {
            reject_line(entry.line, key, list)?;
            continue;
        };
        let local = format!("file:{source}");
        let (version, resolved) = match source.split_once(':') {
            Some(("workspace" | "root", folder)) => {
                add_own(entry.place(folder), list)?;
                continue;
            }
            Some(_) => (Some(source), None),
            None if source.contains('/') || source.ends_with(".tgz") => (None, Some(local.as_str())),
            None => (Some(source), text_at(1)),
        };
        javascript::add(
            Entry { place: entry.place(key), name, version, resolved, integrity: text_at(3) },
            list,
        )?;
    }
    Ok(())
}
