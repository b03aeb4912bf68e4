//! Telling formats apart by their content. A file's name only settles what its content leaves open.

use std::{collections::BTreeMap, path::Path};

use serde::de::IgnoredAny;

use super::{
    Format, ReadOptions, delimited, dependency_files, indicators,
    lock::requirements,
    malformed_json, markdown,
    names::{self, trimmed},
    osv,
};
use crate::{Error, Result};

/// Lines with something on them that are looked at.
const OPENING_LINES: usize = 50;
/// An object with more members than this has packages for members, and those can have any name.
const OWN_MEMBERS_MAX: usize = 64;

/// The format that the user states, or else the one that the text shows. A dependency file is
/// never read as anything else.
pub(super) fn format(path: &Path, text: &str, options: &ReadOptions) -> Result<Format> {
    let start = text.trim_start();
    if let Some(items) =
        start.strip_prefix('[').map(str::trim_start).filter(|rest| rest.starts_with(['{', ']', '"']))
    {
        let first = || Members::of(items).ok().map_or(Format::Json, |members| members.format_of_item());
        return Ok(options
            .format
            .unwrap_or_else(|| if items.starts_with(']') { Format::Osv } else { first() }));
    }
    let is_json = start.starts_with('{') || has_extension(path, &["json"]);
    let members = is_json.then(|| Members::of(text));
    let known =
        dependency_files::recognise(path, text, members.as_ref().and_then(|members| members.as_ref().ok()));
    // A table's cells may quote any kind of file, and so may an article.
    let may_quote = || {
        !is_json
            && dependency_files::by_name(path).is_none()
            && (delimited::header_columns(text, options) >= 2
                || markdown::has_table(text)
                || osv::is_yaml(text))
    };
    if let Some(known) = known.filter(|_| !may_quote()) {
        return match (known.format()?, options.format) {
            (own, Some(stated)) if own != stated => {
                Err(Error::input(format!("it is {}; leave out --format", known.title)))
            }
            (own, _) => Ok(own),
        };
    }
    match (options.format, members) {
        (Some(stated), _) => Ok(stated),
        (None, Some(members)) => Ok(members?.format().unwrap_or(Format::Json)),
        (None, None) if osv::is_yaml(text) => Ok(Format::Osv),
        (None, None) if markdown::has_table(text) => Ok(Format::Markdown),
        (None, None) if start.starts_with('<') => {
            Err(Error::input("it is a web page, or XML that is not read; give the list's own file"))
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
    // Nor is the first of several headings.
    let has_sections = text.lines().filter(|line| indicators::heading(line).is_some()).nth(1).is_some();
    let header_columns_min = if has_requirements || is_named_requirements || has_sections { 2 } else { 1 };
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

    /// Whether it has that, and nothing else but what says where its pages go on.
    fn has_only(&self, member: &str) -> bool {
        self.has(member) && self.0.keys().all(|own| [member, "more", "next"].contains(&own.as_str()))
    }

    pub fn format(&self) -> Option<Format> {
        let is_record = self.has("id") && (self.has("modified") || self.has("affected"));
        if self.0.len() > OWN_MEMBERS_MAX {
            Some(Format::Json)
        } else if self.has("bomFormat") {
            Some(Format::Cyclonedx)
        } else if self.has("lockfileVersion") {
            Some(Format::NpmLock)
        } else if self.has("spec_version")
            || self.has("type") && (self.has("objects") || self.has("pattern"))
            || self.has_only("objects")
        {
            Some(Format::Stix)
        } else if self.has("Event") || self.has_only("response") || self.has("Attribute") {
            Some(Format::Misp)
        } else {
            (is_record || self.has("vulns") || self.has("next_page_token")).then_some(Format::Osv)
        }
    }

    /// The format of a list whose first item these are.
    fn format_of_item(&self) -> Format {
        let has_only_id = self.0.keys().all(|member| member == "id");
        self.format().unwrap_or(if has_only_id { Format::Osv } else { Format::Json })
    }
}
