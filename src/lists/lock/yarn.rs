//! `yarn.lock`: Yarn 1's own syntax, and the YAML of later versions.

use percent_encoding::percent_decode_str;

use super::{
    add_own,
    javascript::{self, Entry, split_name},
    reject_line,
};
use crate::{
    Result,
    lists::{List, Place, document},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let is_yaml = text.lines().any(|line| line.trim_start_matches('"').starts_with("__metadata"));
    if is_yaml { read_yaml(text, list) } else { read_classic(text, list) }
}

fn unquoted(text: &str) -> &str {
    text.trim().trim_matches('"')
}

fn read_classic(text: &str, list: &mut List) -> Result<()> {
    let mut current = None::<Entry>;
    for (number, line) in (1..).zip(text.lines().map(str::trim_end)) {
        let content = line.trim_start();
        if content.is_empty() || content.starts_with('#') {
            continue;
        }
        if content == line {
            current.take().map_or(Ok(()), |entry| javascript::add(entry, list))?;
            current = opened(number, line);
        }
        // Deeper lines are the ranges that the entry needs. Those have entries of their own.
        let is_field = (1..4).contains(&(line.len() - content.len()));
        let (field, value) = content.split_once(' ').filter(|_| is_field).unwrap_or_default();
        match (&mut current, unquoted(field.trim_end_matches(':')), Some(unquoted(value))) {
            (Some(entry), "version", value) if entry.version.is_none() => entry.version = value,
            (Some(entry), "resolved", value) => entry.resolved = value,
            (Some(entry), "integrity", value) => entry.integrity = value,
            (None, ..) | (_, "version", _) => reject_line(number, line, list)?,
            _ => {}
        }
    }
    current.map_or(Ok(()), |entry| javascript::add(entry, list))
}

/// The entry that a line such as `"kit@^1.0.0", "kit@^1.2.0":` begins.
fn opened(number: usize, line: &str) -> Option<Entry<'_>> {
    let wanted = unquoted(line.strip_suffix(':')?.split(',').next()?);
    let (mut name, range) = split_name(wanted).unwrap_or((wanted, ""));
    if let Some(real) = range.strip_prefix("npm:").filter(|real| !real.is_empty()) {
        let is_range = real.starts_with(|first: char| first.is_ascii_digit() || "^~<>=*".contains(first));
        name = split_name(real).map_or(if is_range { name } else { real }, |(real, _)| real);
    }
    let resolved = ["file:", "link:"].iter().any(|local| range.starts_with(local)).then_some(range);
    Some(Entry {
        place: Place { part: Some(wanted.into()), line: Some(number) },
        name,
        resolved,
        ..Entry::default()
    })
}

fn read_yaml(text: &str, list: &mut List) -> Result<()> {
    for lock in document::yaml(text)? {
        for (wanted, entry) in lock.members().filter(|(name, _)| *name != "__metadata") {
            let Some((name, source)) = entry["resolution"].text().and_then(split_name) else {
                reject_line(entry.line, wanted, list)?;
                continue;
            };
            let (source, settings) = source.split_once("::").unwrap_or((source, ""));
            let archive = settings.split('&').find_map(|setting| setting.strip_prefix("__archiveUrl="));
            let archive = archive.map(|url| percent_decode_str(url).decode_utf8_lossy());
            let (version, resolved) = match source.split_once(':').unwrap_or_default() {
                ("workspace", folder) => {
                    add_own(entry.place(folder), list)?;
                    continue;
                }
                ("npm", version) => (Some(version), archive.as_deref()),
                ("patch", _) => (entry["version"].text(), None),
                ("file" | "link", _) => (entry["version"].text(), source.split('#').next()),
                ("portal" | "exec", _) => (None, Some("link:")),
                _ if source.contains("#commit=") => (None, Some("git:")),
                _ => (entry["version"].text(), Some(source)),
            };
            let place = entry.place(wanted.split(',').next().unwrap_or(wanted));
            javascript::add(Entry { place, name, version, resolved, integrity: None }, list)?;
        }
    }
    Ok(())
}
