//! Telling formats apart by their content. A file's name only settles what its content leaves open.

use std::{collections::BTreeMap, path::Path};

use serde::de::IgnoredAny;

use super::{Format, ReadOptions, delimited, lock::requirements, malformed_json, names::trimmed};
use crate::{Error, Result};

/// Lines with something on them that are looked at.
const OPENING_LINES: usize = 50;

pub(super) fn format(path: &Path, text: &str, options: &ReadOptions) -> Result<Format> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let opening: Vec<_> = text
        .lines()
        .map(trimmed)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .take(OPENING_LINES)
        .collect();
    let start = text.trim_start();
    let is_array = start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', ']']));
    let is_named_table = [".csv", ".tsv", ".tab"].iter().any(|extension| name.ends_with(extension));
    Ok(if is_array {
        Format::Osv
    } else if start.starts_with('{') || name.ends_with(".json") {
        json_format(text)?
    } else if start.starts_with('<') {
        return Err(Error::input("it is XML or a web page; a CycloneDX file must be in its JSON form"));
    } else if name.ends_with(".lock") && !opening.iter().any(|line| requirements::is_typical(line))
        || opening.iter().any(|line| line.starts_with("[[package]]"))
    {
        Format::TomlLock
    } else if is_named_table || !options.columns.is_empty() || delimited::has_header(text, options) {
        Format::Csv
    } else if opening.iter().any(|line| requirements::is_typical(line))
        || name.contains("requirements") && !opening.iter().any(|line| super::names::is_artifact(line))
    {
        Format::Requirements
    } else {
        Format::Plain
    })
}

fn json_format(text: &str) -> Result<Format> {
    let mut objects = serde_json::Deserializer::from_str(text).into_iter::<BTreeMap<String, IgnoredAny>>();
    let members = objects.next().transpose().map_err(malformed_json)?.unwrap_or_default();
    let has = |member| members.contains_key(member);
    if has("bomFormat") {
        Ok(Format::Cyclonedx)
    } else if has("lockfileVersion") {
        Ok(Format::NpmLock)
    } else if has("vulns") || has("id") && (has("modified") || has("affected")) {
        Ok(Format::Osv)
    } else {
        Err(Error::input(
            "this JSON is not an OSV record, a package-lock.json or a CycloneDX file; give one of those",
        ))
    }
}
