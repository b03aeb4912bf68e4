//! What was read from a file: its rows, packed so that millions fit, and all that could not be a row.

use std::{collections::BTreeMap, fmt, fs::File, os::unix::fs::FileExt};

use lazaret_format::{Hash, Subject, Timestamp, internal::codec};
use serde::{Deserialize, Serialize};

use super::{
    FILE_BYTES_MAX,
    indicators::OTHER_DIGESTS,
    spilled::{Bytes, in_memory_max},
};
use crate::{
    Error, Result,
    base::{at_path::AtPath, text::counted},
    names::is_whole_package,
};

pub(super) const ROWS_MAX: usize = 5_000_000;
/// More names than this for one artifact make several rows.
pub(super) const ROW_NAMES_MAX: usize = 250;
pub(super) const ROW_REASON_BYTES_MAX: usize = 4_096;
/// Bad rows that an error shows.
const INVALID_SHOWN_MAX: usize = 10;
const INVALID_SKIPPED_MAX: usize = 100_000;

pub(super) fn too_many_rows() -> Error {
    Error::input(format!(
        "a list may have at most {ROWS_MAX} rows, and {FILE_BYTES_MAX} bytes in them; split it"
    ))
}

/// Where in a file something stands.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Place {
    /// A sheet, a record, a lock file's entry or another file.
    #[serde(rename = "in")]
    pub part: Option<String>,
    pub line: Option<usize>,
}

impl Place {
    pub(super) fn line(line: usize) -> Self {
        Self { part: None, line: Some(line) }
    }

    pub(super) fn part(part: impl Into<String>) -> Self {
        Self { part: Some(part.into()), line: None }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.part, self.line) {
            (Some(part), Some(line)) => write!(f, "{part}, line {line}"),
            (Some(part), None) => f.write_str(part),
            (None, Some(line)) => write!(f, "line {line}"),
            (None, None) => Ok(()),
        }
    }
}

/// One artifact.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Row {
    pub place: Place,
    /// Never empty. A package's name comes before its digests.
    pub names: Vec<Subject>,
    pub reason: String,
    /// The OSV record that it comes from.
    pub record: Option<Record>,
}

impl Row {
    pub fn is_whole_package(&self) -> bool {
        matches!(self.names.first(), Some(name @ Subject::Package(_)) if name.package_key().is_none())
    }
}

/// An OSV record, whose text waits in a temporary file until it is needed as evidence.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub id: String,
    pub digest: Hash,
    pub modified: Timestamp,
    pub is_yaml: bool,
    offset: u64,
    length: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoticeKind {
    /// A bad row.
    Invalid,
    /// A sound entry that names no exact artifact: a range, or an unpinned, git or path dependency.
    Unresolved,
    /// A withdrawn OSV record.
    Withdrawn,
    /// A package of the project that the file belongs to, which is no dependency.
    Own,
}

/// Something in the file that did not become a row.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Notice {
    #[serde(skip)]
    pub kind: NoticeKind,
    #[serde(flatten)]
    pub place: Place,
    pub message: String,
    /// What it bears on, as far as that is known.
    pub subjects: Vec<Subject>,
    /// The package, if the entry leaves its version open.
    #[serde(skip)]
    pub unpinned: Option<Subject>,
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.message)
    }
}

#[derive(Default)]
pub(crate) struct List {
    /// Each row's length and encoding: the earlier rows, and then the latest.
    spilled: Vec<Bytes>,
    filling: Vec<u8>,
    packed_bytes: usize,
    len: usize,
    records: Option<File>,
    records_length: u64,
    skips_invalid: bool,
    invalid: usize,
    pub notices: Vec<Notice>,
    /// How many entries of each sort name nothing to quarantine.
    pub left_aside: BTreeMap<&'static str, usize>,
    /// How the file was understood, where it could have been otherwise.
    pub remarks: Vec<String>,
    /// The code page, if it had to be guessed.
    pub(super) guessed_encoding: Option<&'static str>,
}

impl List {
    pub(super) fn new(skips_invalid: bool) -> Self {
        Self { skips_invalid, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> {
        self.spilled.iter().map(|block| &**block).chain([self.filling.as_slice()]).flat_map(|mut rest| {
            std::iter::from_fn(move || {
                let (length, after) = rest.split_first_chunk()?;
                let encoded;
                (encoded, rest) = after.split_at(u32::from_le_bytes(*length) as usize);
                Some(
                    codec::decode::<_, FILE_BYTES_MAX>("row", encoded)
                        .expect("a row decodes as it was encoded"),
                )
            })
        })
    }

    pub fn notices_of(&self, kind: NoticeKind) -> impl Iterator<Item = &Notice> {
        self.notices.iter().filter(move |notice| notice.kind == kind)
    }

    /// The notices of all that may be used, and is not wholly in a row.
    pub fn gaps(&self) -> impl Iterator<Item = &Notice> {
        self.notices.iter().filter(|notice| notice.kind != NoticeKind::Own)
    }

    /// Adds a row, or notes why it is bad. An error means that reading must stop.
    pub(super) fn add(&mut self, place: Place, names: Result<Vec<Subject>>) -> Result<()> {
        match names {
            Ok(names) => self.push(Row { place, names, ..Row::default() }),
            Err(problem) => self.reject(place, &problem),
        }
    }

    pub(super) fn push(&mut self, mut row: Row) -> Result<()> {
        if let Err(problem) = self.check(&row) {
            return self.reject(row.place, &problem);
        }
        while !row.names.is_empty() {
            let rest = row.names.split_off(row.names.len().min(ROW_NAMES_MAX));
            self.pack(&codec::encode(&row))?;
            (self.len, row.names) = (self.len + 1, rest);
        }
        self.check_size()
    }

    fn pack(&mut self, encoded: &[u8]) -> Result<()> {
        if self.filling.len() > in_memory_max() {
            self.spilled.push(Bytes::spill(&self.filling)?);
            self.filling.clear();
        }
        self.filling.extend((encoded.len() as u32).to_le_bytes().iter().chain(encoded));
        self.packed_bytes += size_of::<u32>() + encoded.len();
        Ok(())
    }

    fn check(&self, row: &Row) -> Result<()> {
        if row.reason.len() > ROW_REASON_BYTES_MAX {
            return Err(Error::input(format!(
                "its reason is longer than {ROW_REASON_BYTES_MAX} bytes; shorten it, or leave the column out with --column reason="
            )));
        }
        // Under a wrong guess the name would be another, and its quarantine would hold nothing.
        let Some(encoding) = self.guessed_encoding else { return Ok(()) };
        match row.names.iter().map(ToString::to_string).find(|name| !name.is_ascii()) {
            Some(name) => Err(Error::input(format!(
                "the file is not UTF-8 and does not state its code page, so {name:?} is only a guess; if it is right, pass --encoding {encoding}"
            ))),
            None => Ok(()),
        }
    }

    fn check_size(&self) -> Result<()> {
        if self.len + self.notices.len() > ROWS_MAX || self.packed_bytes > FILE_BYTES_MAX {
            return Err(too_many_rows());
        }
        Ok(())
    }

    pub(super) fn note(
        &mut self,
        kind: NoticeKind,
        place: Place,
        message: impl fmt::Display,
        subjects: Vec<Subject>,
    ) -> Result<()> {
        let is_unpinned = |name: &&Subject| kind == NoticeKind::Unresolved && is_whole_package(name);
        let unpinned = subjects.first().filter(is_unpinned).cloned();
        self.notices.push(Notice { kind, place, message: message.to_string(), subjects, unpinned });
        self.check_size()
    }

    /// Notes an entry that names no exact artifact.
    pub(super) fn pass_over(&mut self, place: Place, why: impl fmt::Display) -> Result<()> {
        self.note(NoticeKind::Unresolved, place, why, Vec::new())
    }

    pub(super) fn leave_aside(&mut self, what: &'static str) -> Result<()> {
        *self.left_aside.entry(what).or_default() += 1;
        Ok(())
    }

    /// What was left aside, in words.
    pub fn aside_in_words(&self) -> Option<String> {
        let counts = self.left_aside.iter().map(|(what, count)| format!("{what}: {count}"));
        (!self.left_aside.is_empty()).then(|| Vec::from_iter(counts).join("; "))
    }

    /// Notes a bad row.
    pub(super) fn reject(&mut self, place: Place, problem: &Error) -> Result<()> {
        self.note(NoticeKind::Invalid, place, problem, Vec::new())?;
        self.invalid += 1;
        match self.skips_invalid {
            false if self.invalid > INVALID_SHOWN_MAX => self.require_valid(),
            true if self.invalid > INVALID_SKIPPED_MAX => Err(Error::input(format!(
                "more than {INVALID_SKIPPED_MAX} rows are bad, the last because {problem}"
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn require_valid(&self) -> Result<()> {
        let is_useless =
            self.len == 0 && self.notices.is_empty() && self.left_aside.contains_key(OTHER_DIGESTS);
        if is_useless {
            return Err(Error::input(
                "its digests are such as MD5 or SHA-1, and would match no file; give SHA-256 or BLAKE3 digests",
            ));
        }
        if self.invalid == 0 || self.skips_invalid { Ok(()) } else { Err(self.bad_rows()) }
    }

    /// Whether there are bad rows, and nothing else. Such a file is in some other format.
    pub(super) fn is_all_invalid(&self) -> bool {
        self.len == 0 && self.invalid > 0 && self.notices.iter().all(|notice| notice.subjects.is_empty())
    }

    pub(super) fn bad_rows(&self) -> Error {
        let more = if self.invalid > INVALID_SHOWN_MAX { "more than " } else { "" };
        let remedy = if self.is_all_invalid() {
            "correct the file, or see `--format` for the kinds that are read"
        } else {
            "correct the file, or pass --skip-invalid to go on without what those rows name"
        };
        let shown = self.notices_of(NoticeKind::Invalid).take(INVALID_SHOWN_MAX);
        Error::input(format!(
            "{more}{}, so nothing was done; {remedy}{}",
            counted(self.invalid.min(INVALID_SHOWN_MAX), "bad row"),
            shown.map(|notice| format!("\n  {notice}")).collect::<String>()
        ))
    }

    /// Treats each row with a name that `check` refuses as a bad one.
    pub(super) fn vet(&mut self, check: impl Fn(&Subject) -> Result<()>) -> Result<()> {
        let check = |row: &Row| row.names.iter().try_for_each(&check);
        if self.rows().all(|row| check(&row).is_ok()) {
            return Ok(());
        }
        let (spilled, filling) = (std::mem::take(&mut self.spilled), std::mem::take(&mut self.filling));
        (self.len, self.packed_bytes) = (0, 0);
        for row in (Self { spilled, filling, ..Self::default() }).rows() {
            match check(&row) {
                Ok(()) => self.push(row)?,
                Err(problem) => self.reject(row.place, &problem)?,
            }
        }
        self.require_valid()
    }

    pub(super) fn keep_record(&mut self, id: &str, modified: Timestamp, text: &str) -> Result<Record> {
        let folder = std::env::temp_dir();
        let offset = self.records_length;
        let file = self.records.take().map_or_else(tempfile::tempfile, Ok).storing(&folder)?;
        self.records.insert(file).write_all_at(text.as_bytes(), offset).storing(&folder)?;
        self.records_length += text.len() as u64;
        let (digest, is_yaml) = (Hash::of_content(text.as_bytes()), !text.trim_start().starts_with('{'));
        Ok(Record { id: id.into(), digest, modified, is_yaml, offset, length: text.len() })
    }

    pub(super) fn record_text(&self, record: &Record) -> Result<Vec<u8>> {
        let mut text = vec![0; record.length];
        let file = self.records.as_ref().ok_or(std::io::ErrorKind::NotFound.into());
        file.and_then(|file| file.read_exact_at(&mut text, record.offset)).storing(&std::env::temp_dir())?;
        Ok(text)
    }
}
