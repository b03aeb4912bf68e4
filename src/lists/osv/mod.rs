//! OSV records, from a file, a folder or a zip.

mod advisory;

use std::{collections::HashMap, io::Cursor, path::Path};

use chrono::{DateTime, FixedOffset};
use lazaret_format::{Timestamp, limits::CONTENT_BYTES_MAX};
use serde::Deserialize;
use serde_json::value::RawValue;
use zip::ZipArchive;

use super::{
    List, ReadOptions, damaged_zip, decode, document,
    list::{Place, Record},
    malformed_json,
};
use crate::{Error, Result, base::at_path::AtPath, env::files};
use advisory::{Advisory, Reading};

/// All the records of a folder or a zip together.
const FEED_BYTES_MAX: usize = 4 << 30;
const ID_BYTES_MAX: usize = 256;

/// Whether the text is a record in YAML.
pub(super) fn is_yaml(text: &str) -> bool {
    let opening = &text[..text.floor_char_boundary(CONTENT_BYTES_MAX)];
    let has = |member: &str| opening.lines().any(|line| line.starts_with(member));
    has("id: ") && (has("modified: ") || has("affected:"))
}

fn is_yaml_file(name: &str) -> bool {
    [".yaml", ".yml"].iter().any(|ending| name.to_ascii_lowercase().ends_with(ending))
}

pub(super) fn read_text(text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    let mut feed = Feed::new(options, list);
    feed.add_text(None, text)?;
    feed.finish()
}

pub(super) fn read_folder(root: &Path, options: &ReadOptions, list: &mut List) -> Result<()> {
    let mut feed = Feed::new(options, list);
    let mut waiting = vec![root.to_path_buf()];
    while let Some(folder) = waiting.pop() {
        let mut entries =
            folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>).reading(&folder)?;
        entries.sort_by_key(std::fs::DirEntry::file_name);
        for entry in entries {
            let path = entry.path();
            let name = path.strip_prefix(root).unwrap_or(&path).to_string_lossy().into_owned();
            if entry.file_type().reading(&path)?.is_dir() {
                waiting.extend(Some(path).filter(|_| !is_hidden(&name)));
            } else if feed.wants(&name) {
                let is_file =
                    path.is_file().then_some(()).ok_or_else(|| Error::input("it is not a regular file"));
                feed.add_file(&name, is_file.and_then(|()| files::read(&path, CONTENT_BYTES_MAX)))?;
            }
        }
    }
    feed.finish_files()
}

pub(super) fn read_zip(
    zip: &mut ZipArchive<Cursor<&[u8]>>,
    options: &ReadOptions,
    list: &mut List,
) -> Result<()> {
    let mut feed = Feed::new(options, list);
    for index in 0..zip.len() {
        let member = zip.by_index(index).map_err(damaged_zip)?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        if !member.is_dir() && feed.wants(&name) {
            let bytes = files::read_bounded(member, 0, CONTENT_BYTES_MAX).map_err(damaged_zip)?;
            let bytes = bytes.ok_or_else(|| record_too_large().within(&name))?;
            feed.add_file(&name, Ok(bytes))?;
        }
    }
    feed.finish_files()
}

fn record_too_large() -> Error {
    Error::input(format!("a record may be at most {CONTENT_BYTES_MAX} bytes; remove it from the feed"))
}

/// What Git, editors and macOS leave among the records.
fn is_hidden(path: &str) -> bool {
    path.split('/').any(|part| part == "__MACOSX" || part.starts_with('.') && part != "." && part != "..")
}

/// Records are gathered first, because of those with one id only the newest count.
struct Feed<'a> {
    options: &'a ReadOptions,
    list: &'a mut List,
    records: Vec<(DateTime<FixedOffset>, Record)>,
    bytes: usize,
    files: usize,
    other_files: usize,
    /// The first file that is called as a lock file or a manifest is.
    dependency_file: Option<String>,
}

impl<'a> Feed<'a> {
    fn new(options: &'a ReadOptions, list: &'a mut List) -> Self {
        Self { options, list, records: Vec::new(), bytes: 0, files: 0, other_files: 0, dependency_file: None }
    }

    fn wants(&mut self, name: &str) -> bool {
        if self.dependency_file.is_none() && !is_hidden(name) && super::is_dependency_file(Path::new(name)) {
            self.dependency_file = Some(name.into());
        }
        let may_be_record = name.to_ascii_lowercase().ends_with(".json") || is_yaml_file(name);
        self.other_files += usize::from(!may_be_record && !is_hidden(name));
        may_be_record && !is_hidden(name)
    }

    fn add_file(&mut self, name: &str, bytes: Result<Vec<u8>>) -> Result<()> {
        (self.files, self.bytes) = (self.files + 1, self.bytes + bytes.as_ref().map_or(0, Vec::len));
        if self.bytes > FEED_BYTES_MAX {
            return Err(Error::input(format!(
                "the records hold more than {FEED_BYTES_MAX} bytes; split them"
            )));
        }
        match bytes.and_then(|bytes| decode::text(bytes, self.options.encoding, self.list)) {
            // A feed's repository has settings in YAML too.
            Ok(text) if is_yaml_file(name) && !text.contains("affected") && !is_yaml(&text) => {
                (self.files, self.other_files) = (self.files - 1, self.other_files + 1);
                Ok(())
            }
            Ok(text) => self.add_text(Some(name), &text),
            Err(problem) => self.list.reject(Place::part(name), &problem),
        }
        .map_err(|error| self.refuse_project().err().unwrap_or(error))
    }

    /// A project's folder or a package's zip is no feed, and skipping its files would check nothing.
    fn refuse_project(&self) -> Result<()> {
        match &self.dependency_file {
            Some(name) if self.records.is_empty() => Err(Error::input(format!(
                "a folder or a zip is read as OSV records, and this holds {name} instead; give each lock file by itself"
            ))),
            _ => Ok(()),
        }
    }

    fn add_text(&mut self, file: Option<&str>, text: &str) -> Result<()> {
        let is_json =
            text.trim_start().starts_with(['{', '[']) || !file.is_some_and(is_yaml_file) && !is_yaml(text);
        let page = if is_json { split_records(text) } else { Ok(split_documents(text)) };
        let Page { records, has_more } = match (page, file) {
            (Err(problem), Some(file)) => return self.list.reject(Place::part(file), &problem),
            (page, _) => page?,
        };
        if has_more {
            let why = "the answer goes on in later pages, which are not in it; ask again with its next_page_token as page_token, and give those pages too";
            self.list.pass_over(Place::part(file.unwrap_or("next_page_token")), why)?;
        }
        let mut line = 1;
        let mut counted_to = 0;
        for record in records {
            let offset = record.as_ptr().addr() - text.as_ptr().addr();
            (line, counted_to) = (line + text[counted_to..offset].matches('\n').count(), offset);
            // A file that is one record is kept whole, so that the evidence has the file's digest.
            let record = if record == text.trim() { text } else { record };
            match parse(record) {
                Ok((modified, advisory)) => {
                    let time = Timestamp(modified.timestamp_millis());
                    self.records.push((modified, self.list.keep_record(&advisory.id, time, record)?))
                }
                Err(problem) => {
                    self.list.reject(Place { part: file.map(Into::into), line: Some(line) }, &problem)?
                }
            }
        }
        Ok(())
    }

    fn finish_files(self) -> Result<()> {
        self.refuse_project()?;
        match (self.files, self.other_files) {
            (_, 0) => {}
            (0, _) => {
                return Err(Error::input(
                    "it holds no .json file, and no record in YAML; a folder or a zip must hold OSV records, and a spreadsheet must be .xlsx or CSV",
                ));
            }
            (_, others) => {
                self.list.remarks.push(format!("files that are no records, and were not read: {others}"))
            }
        }
        self.finish()
    }

    fn finish(self) -> Result<()> {
        let mut newest = HashMap::new();
        for (modified, record) in &self.records {
            let time = newest.entry(&record.id).or_insert(modified);
            *time = modified.max(time);
        }
        for (_, record) in self.records.iter().filter(|(modified, record)| newest[&record.id] == modified) {
            let (_, advisory) = parse(&String::from_utf8_lossy(&self.list.record_text(record)?))?;
            if self.options.only_malware && !advisory.is_about_malware() {
                self.list.leave_aside("records that are not about malware")?;
                continue;
            }
            Reading {
                advisory: &advisory,
                record,
                whole_package: self.options.whole_package,
                ranges: self.options.ranges,
            }
            .add_to(self.list)?;
        }
        Ok(())
    }
}

/// The records in one text.
#[derive(Default)]
struct Page<'a> {
    records: Vec<&'a str>,
    /// Whether it ends with a query's answer that is not the last of its pages.
    has_more: bool,
}

/// In YAML, a line of three dashes parts two records.
fn split_documents(text: &str) -> Page<'_> {
    let has_content = |part: &&str| {
        part.lines().any(|line| !matches!(line.trim().chars().next(), None | Some('#')) && line != "---")
    };
    Page { records: text.split("\n---\n").filter(has_content).collect(), has_more: false }
}

/// One record, an array of them, one a line, or the `vulns` of a query's answer.
fn split_records(text: &str) -> Result<Page<'_>> {
    #[derive(Deserialize)]
    struct Answer<'a> {
        #[serde(borrow)]
        vulns: Option<Vec<&'a RawValue>>,
        #[serde(alias = "nextPageToken")]
        next_page_token: Option<String>,
    }
    let mut page = Page::default();
    for value in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
        let value = value.map_err(malformed_json)?.get();
        if let Ok(several) = serde_json::from_str::<Vec<&RawValue>>(value) {
            // This reuses the vector's memory, which matters for a file of millions.
            let mut several: Vec<_> = several.into_iter().map(RawValue::get).collect();
            if page.records.is_empty() {
                page.records = several;
            } else {
                page.records.append(&mut several);
            }
            continue;
        }
        match serde_json::from_str::<Answer>(value) {
            // A page may have a token and no records.
            Ok(answer) if answer.vulns.is_some() || answer.next_page_token.is_some() => {
                page.has_more = answer.next_page_token.is_some_and(|token| !token.is_empty());
                page.records.extend(answer.vulns.into_iter().flatten().map(RawValue::get));
            }
            _ => page.records.push(value),
        }
    }
    Ok(page)
}

fn parse(text: &str) -> Result<(DateTime<FixedOffset>, Advisory)> {
    let not_osv = |problem: &dyn std::fmt::Display| {
        Error::input(format!("it is not an OSV record: {problem}; correct it, or remove it"))
    };
    if text.len() > CONTENT_BYTES_MAX {
        return Err(record_too_large());
    }
    let advisory = match is_yaml(text) && !text.trim_start().starts_with('{') {
        false => serde_json::from_str::<Advisory>(text),
        true => match &document::yaml(text)?[..] {
            [only] => serde_json::from_value(only.to_json()),
            _ => return Err(not_osv(&"it holds several documents")),
        },
    };
    let advisory = advisory.map_err(|error| not_osv(&error))?;
    if !(1..=ID_BYTES_MAX).contains(&advisory.id.trim().len()) {
        return Err(not_osv(&format_args!("its id must be 1 to {ID_BYTES_MAX} bytes")));
    }
    let modified = DateTime::parse_from_rfc3339(advisory.modified.trim())
        .map_err(|_| not_osv(&"`modified` is not a time such as 2026-03-01T14:30:00Z"))?;
    Ok((modified, advisory))
}
