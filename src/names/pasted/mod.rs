//! Names as people paste them: from a checksum tool, a lock file, an install command, an address or a chat.
//!
//! No part of the text is dropped unseen. What cannot be read comes back as a piece with no readings.

mod command;
#[cfg(test)]
mod tests;
mod word;

use std::sync::LazyLock;

use lazaret_format::{Subject, internal::is_invisible};
use regex::{Captures, Regex};

use super::{
    doubt::{Doubt, pattern},
    image::Image,
    joined::names_within,
    whole_package,
};
use crate::{Error, Result};

pub(crate) const TEXT_BYTES_MAX: usize = 16_384;

/// How a piece of text came to be read as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    /// The text says what it is.
    Stated,
    /// A name and a version, which several registries could have.
    Guessed,
    /// One plain word, which could be anything.
    Word,
    /// The name of a package's file. Its content was not seen.
    FileName,
}

/// One thing that the text speaks of.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    pub text: String,
    /// Everything that it may mean. Where that is several things none is picked, lest it be the wrong one.
    pub readings: Vec<Subject>,
    pub form: Form,
    /// Other readings, which are worth showing only if they are held.
    pub unlikely: Vec<Subject>,
    /// Set if it gave a range, or asked for the latest version. The readings are then whole packages.
    pub vagueness: Option<Doubt>,
}

impl Piece {
    fn new(text: &str, form: Form, readings: Vec<Subject>) -> Self {
        Self { text: text.into(), readings, form, unlikely: Vec::new(), vagueness: None }
    }

    pub fn stated(text: &str, subject: Subject) -> Self {
        Self::new(text, Form::Stated, vec![subject])
    }

    /// A name, and then each name that it may be a list of. Both readings count, so that neither is missed.
    pub fn each_stated(text: &str, subject: Subject) -> Vec<Self> {
        let within =
            names_within(text, &subject).into_iter().map(|name| Self::stated(&name.to_string(), name));
        [Self::stated(text, subject)].into_iter().chain(within).collect()
    }

    fn unread(text: &str) -> Self {
        Self::new(text, Form::Word, Vec::new())
    }

    /// What an "allowed" for one of its readings would leave open.
    pub fn doubt(&self, reading: &Subject) -> Option<Doubt> {
        self.vagueness.or_else(|| Doubt::about(reading))
    }

    /// Whether the text leaves open which registry it means.
    pub fn is_guess(&self) -> bool {
        matches!(self.form, Form::Guessed | Form::Word)
    }

    /// The one subject that it names, for an answer that must not rest on a guess.
    pub fn exact(self) -> Result<Subject> {
        match &self.readings[..] {
            _ if self.vagueness.is_some() => Err(Error::input(format!(
                "{:?} is a range or has no version; list each version in full, or give pkg:TYPE/NAME for all of them (`issue --versions` takes a range)",
                self.text
            ))),
            [] => Err(self.problem()),
            [only] if !self.is_guess() => Ok(only.clone()),
            several => Err(Error::input(format!(
                "{:?} can mean {}; give one of them",
                self.text,
                crate::base::text::joined(several)
            ))),
        }
    }

    /// All that a filter should match. Where a name is no exact version, that is its whole package too.
    pub fn for_filter(self) -> Vec<Subject> {
        let is_vague =
            |name: &&Subject| matches!(Doubt::about(name), Some(Doubt::Range | Doubt::LooseVersion));
        let packages =
            self.readings.iter().filter(|_| !self.is_guess()).filter(is_vague).filter_map(whole_package);
        [packages.collect(), self.readings, self.unlikely].concat()
    }

    /// Why it has no readings.
    pub fn problem(&self) -> Error {
        match self.text.parse::<Subject>() {
            Err(malformed) => malformed.into(),
            Ok(_) => Error::input(format!("{:?} could not be read as a name; give it by itself", self.text)),
        }
    }
}

/// `text` without the space, quotes and invisible marks that copying puts around it.
pub(crate) fn unwrapped(text: &str) -> &str {
    let text = text.trim_matches(|character: char| character.is_whitespace() || is_invisible(character));
    let quotes = [('"', '"'), ('\'', '\''), ('`', '`'), ('<', '>'), ('“', '”'), ('‘', '’')];
    let inside = |(open, close): (char, char)| {
        let inner = text.trim_end_matches([',', '.']).strip_prefix(open)?.strip_suffix(close)?;
        (!inner.contains(close)).then_some(inner)
    };
    quotes.into_iter().find_map(inside).map_or(text, str::trim)
}

/// The things that `text` speaks of, in order. It is an error if none of them can be read.
pub(crate) fn read(text: &str) -> Result<Vec<Piece>> {
    if text.len() > TEXT_BYTES_MAX {
        return Err(Error::input(format!(
            "that is over {TEXT_BYTES_MAX} bytes; for a list, use `lazaret check --from FILE`"
        )));
    }
    let text = unwrapped(text);
    let pieces: Vec<_> = text.lines().map(unwrapped).flat_map(read_line).collect();
    if pieces.iter().any(|piece| !piece.readings.is_empty()) {
        return Ok(pieces);
    }
    Err(Piece::unread(text).problem())
}

/// Every reading of every piece, for a filter. A piece that cannot be read is an error.
pub(crate) fn all_readings(text: &str) -> Result<Vec<Subject>> {
    let pieces = read(text)?;
    match pieces.iter().find(|piece| piece.readings.is_empty()) {
        Some(unread) => Err(unread.problem()),
        None => Ok(pieces.into_iter().flat_map(Piece::for_filter).collect()),
    }
}

fn read_line(line: &str) -> Vec<Piece> {
    let is_single = !line.split_whitespace().skip(1).any(word::is_name);
    match line.parse::<Subject>() {
        // These may hold spaces and punctuation, so only another name ends one.
        Ok(subject) if is_single && !matches!(subject, Subject::Package(_)) => {
            return Piece::each_stated(line, subject);
        }
        _ => {}
    }
    if let Some(pieces) = checksum_line(line) {
        return pieces;
    }
    let line = tightened(line);
    let words =
        line.split_whitespace().flat_map(word::split_list).map(word::bare).filter(|word| !word.is_empty());
    command::read(&words.collect::<Vec<_>>()).into_iter().flat_map(with_tag).collect()
}

/// An image with a digest is known by that alone, and whoever also wrote its tag means that too.
fn with_tag(piece: Piece) -> impl Iterator<Item = Piece> {
    let tag = Image::pasted(&piece.text).and_then(|image| image.tag_beside_digest());
    let other = tag.map(|tag| Piece::stated(&piece.text, tag));
    [piece].into_iter().chain(other)
}

/// `DIGEST  FILE` or `SHA256 (FILE) = DIGEST`. The file's name counts only if it is a package's.
fn checksum_line(line: &str) -> Option<Vec<Piece>> {
    static LINE: LazyLock<Regex> = LazyLock::new(|| {
        pattern(concat!(
            r"(?i)^(?:(?<digest>[0-9a-f]{64})\s+\*?(?<file>.+)",
            r"|(?:sha2?-?256|blake3)\s*\((?<named>.+)\)\s*=\s*(?<given>[0-9a-f]{64}))$"
        ))
    });
    let found = LINE.captures(line)?;
    let digest = found.name("digest").or(found.name("given"))?.as_str();
    let file = found.name("file").or(found.name("named"))?.as_str();
    let named = file.split_whitespace().map(|name| word::read(word::bare(name), None));
    let named = named.filter(|piece| piece.form != Form::Word && !piece.readings.is_empty());
    Some([word::read(digest, None)].into_iter().chain(named).collect())
}

/// Closes up each Python requirement into one word, and takes out its environment marker.
fn tightened(line: &str) -> String {
    static MARKER: LazyLock<Regex> = LazyLock::new(|| {
        let variable = r"(?:python_\w+|platform_\w+|sys_platform|os_name|implementation_\w+|extra)";
        let test = format!(r#"[(\s]*{variable}\s*(?:[<>=!~]=*|(?:not\s+)?in)\s*(?:'[^']*'|"[^"]*")\)*"#);
        pattern(&format!(r";{test}(?:\s*(?:and|or){test})*"))
    });
    static REQUIREMENT: LazyLock<Regex> = LazyLock::new(|| {
        let clause = r"(?:===?|~=|!=|[<>]=?)\s*[\w.*+!-]+";
        pattern(&format!(
            r"(?<name>\w)\s*(?:\[[\w\s,.-]*\])?\s*\(?\s*(?<clauses>{clause}(?:\s*,\s*{clause})*)(?:\s*\))?"
        ))
    });
    let close_up =
        |found: &Captures| format!("{}{}", &found["name"], found["clauses"].replace(char::is_whitespace, ""));
    REQUIREMENT.replace_all(&MARKER.replace_all(line, " "), close_up).into()
}
