//! The reasons and names of quarantines in lower case, so that words can be searched for without reading the chain.
//!
//! Each quarantine is a line of its names. A line that starts with a tab is the reason of those that follow it.

use std::ops::Range;

use lazaret_format::{Issuance, Subject};
use memchr::memmem::Finder;
use percent_encoding::percent_decode_str;

use super::side_file::{SideFile, Stored};

/// A sheet is full at this size.
const SHEET_BYTES: usize = 256 << 10;

#[derive(Clone)]
pub(super) struct Sheet {
    /// The quarantines in it, counted from the ledger's first.
    pub positions: Range<usize>,
    pub lines: Stored,
}

#[derive(Default)]
pub(super) struct Lines {
    pub bytes: Vec<u8>,
    /// Where the latest reason lies in `bytes`.
    reason: Option<Range<usize>>,
}

pub(super) struct Texts {
    full: Vec<Sheet>,
    file: SideFile,
    filling: Lines,
    positions: Range<usize>,
}

/// Text as it is searched. A name's normal form escapes what people type, and can have `-` for their `_`.
fn searchable(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().to_lowercase().replace(['\n', '\t'], " ").replace('_', "-")
}

impl Lines {
    pub fn push(&mut self, issuance: &Issuance) {
        let reason = searchable(&issuance.reason);
        if self.reason.clone().is_none_or(|latest| self.bytes[latest] != *reason.as_bytes()) {
            let start = self.bytes.len() + 1;
            self.bytes.extend([b"\t", reason.as_bytes(), b"\n"].concat());
            self.reason = Some(start..start + reason.len());
        }
        // Nobody searches for words in a digest.
        for name in issuance
            .subjects
            .iter()
            .filter(|name| !matches!(name, Subject::File { .. } | Subject::Digest { .. }))
        {
            self.bytes.extend([b" ", searchable(&name.to_string()).as_bytes()].concat());
        }
        self.bytes.push(b'\n');
    }
}

impl Texts {
    pub fn new(file: SideFile) -> Self {
        Self { full: Vec::new(), file, filling: Lines::default(), positions: 0..0 }
    }

    pub fn take(&mut self, issuance: &Issuance) {
        self.filling.push(issuance);
        self.positions.end += 1;
        if self.filling.bytes.len() >= SHEET_BYTES {
            let lines = self.file.put(std::mem::take(&mut self.filling).bytes);
            self.full.push(Sheet { positions: self.positions.clone(), lines });
            self.positions.start = self.positions.end;
        }
    }

    pub fn sheets(&self) -> Vec<Sheet> {
        let filling = Sheet {
            positions: self.positions.clone(),
            lines: Stored::InMemory(self.filling.bytes[..].into()),
        };
        self.full.iter().cloned().chain([filling]).collect()
    }

    #[cfg(test)]
    pub fn file(&self) -> &SideFile {
        &self.file
    }
}

/// Words that must all be found, each in a reason or a name.
pub(super) struct Words(Vec<Finder<'static>>);

impl Words {
    pub fn of(text: &str) -> Self {
        Self(searchable(text).split_whitespace().map(|word| Finder::new(word).into_owned()).collect())
    }

    /// For each of the `count` quarantines in `lines`, whether it has them.
    pub fn among(&self, lines: &[u8], count: usize) -> Vec<bool> {
        if self.0.iter().any(|word| word.find(lines).is_none()) {
            return vec![false; count];
        }
        let (mut found, mut lacking, mut start) = (Vec::with_capacity(count), Vec::new(), 0);
        for end in memchr::memchr_iter(b'\n', lines) {
            let line = &lines[std::mem::replace(&mut start, end + 1)..end];
            if line.starts_with(b"\t") {
                lacking.clear();
                lacking.extend(self.0.iter().filter(|word| word.find(line).is_none()));
            } else {
                found.push(lacking.iter().all(|word| word.find(line).is_some()));
            }
        }
        found
    }
}
