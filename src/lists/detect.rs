//! Telling formats apart by their content. A file's name only settles what its content leaves open.

use std::{collections::BTreeMap, path::Path};

use serde::de::IgnoredAny;

use super::{
    Format, ReadOptions, delimited,
    lock::requirements,
    malformed_json,
    names::{self, trimmed},
    unread,
};
use crate::{Error, Result};

/// Lines with something on them that are looked at.
const OPENING_LINES: usize = 50;

/// The format that the user states, or else the one that the text shows. A dependency file that is
/// not read is an error either way.
pub(super) fn format(path: &Path, text: &str, options: &ReadOptions) -> Result<Format> {
    let start = text.trim_start();
    if start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', ']'])) {
        return Ok(options.format.unwrap_or(Format::Osv));
    }
    let is_json = start.starts_with('{') || has_extension(path, &["json"]);
    let members = is_json.then(|| Members::of(text));
    let refused = unread::refuse(path, text, members.as_ref().and_then(|members| members.as_ref().ok()));
    // A table's cells may quote any kind of file.
    if refused.is_err() && (is_json || delimited::header_columns(text, options) < 2) {
        refused?;
    }
    match (options.format, members) {
        (Some(stated), _) => Ok(stated),
        (None, Some(members)) => members?.format().ok_or_else(|| {
            Error::input(
                "this JSON is not an OSV record, a package-lock.json or a CycloneDX file; give one of those",
            )
        }),
        (None, None) if start.starts_with('<') => {
            Err(Error::input("it is XML or a web page; a CycloneDX file must be in its JSON form"))
        }
        (None, None) => text_format(path, text, options),
    }
}

fn text_format(path: &Path, text: &str, options: &ReadOptions) -> Result<Format> {
    let opening: Vec<_> = text
        .lines()
        .map(trimmed)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .take(OPENING_LINES)
        .collect();
    let has_requirements = opening.iter().any(|line| requirements::is_typical(line));
    let is_named_requirements =
        requirements::is_usual_path(path) && !opening.iter().any(|line| names::is_artifact(line));
    // PyPI has packages called `checksum` and `blake3`, so one known word is no header among requirements.
    let header_columns_min = if has_requirements || is_named_requirements { 2 } else { 1 };
    if has_extension(path, &["lock"]) && !has_requirements
        || opening.iter().any(|line| line.starts_with("[[package]]"))
    {
        Ok(Format::TomlLock)
    } else if has_extension(path, &["csv", "tsv", "tab"])
        || !options.columns.is_empty()
        || delimited::header_columns(text, options) >= header_columns_min
    {
        Ok(Format::Csv)
    } else if is_named_requirements {
        Ok(Format::Requirements)
    } else if has_requirements {
        refuse_other_ecosystem(options).map(|()| Format::Requirements)
    } else {
        Ok(Format::Plain)
    }
}

/// People write `NAME==VERSION` for npm's packages too, and PyPI's of the same names are others.
fn refuse_other_ecosystem(options: &ReadOptions) -> Result<()> {
    match options.ecosystem.as_deref() {
        Some(stated) if names::package_type(stated) != Ok("pypi") => Err(Error::input(format!(
            "it reads as pip's requirements, but --ecosystem is {stated}; pass --format requirements if they are PyPI's packages, or else write a table with the headers name and version"
        ))),
        _ => Ok(()),
    }
}

fn has_extension(path: &Path, wanted: &[&str]) -> bool {
    path.extension().is_some_and(|found| wanted.iter().any(|wanted| found.eq_ignore_ascii_case(wanted)))
}

/// The names in a file's first JSON object.
pub(super) struct Members(BTreeMap<String, IgnoredAny>);

impl Members {
    pub fn of(text: &str) -> Result<Self> {
        let first = serde_json::Deserializer::from_str(text).into_iter().next();
        Ok(Self(first.transpose().map_err(malformed_json)?.unwrap_or_default()))
    }

    pub fn has(&self, member: &str) -> bool {
        self.0.contains_key(member)
    }

    pub fn format(&self) -> Option<Format> {
        let is_record = self.has("id") && (self.has("modified") || self.has("affected"));
        if self.has("bomFormat") {
            Some(Format::Cyclonedx)
        } else if self.has("lockfileVersion") {
            Some(Format::NpmLock)
        } else {
            (is_record || self.has("vulns") || self.has("next_page_token")).then_some(Format::Osv)
        }
    }
}
