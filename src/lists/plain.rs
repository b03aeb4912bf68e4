//! One name a line, with comments; and what `sha256sum`, `b3sum` and `openssl dgst` print.

use lazaret_format::Subject;

use super::{
    List,
    list::Place,
    names::{self, quoted, trimmed, unwrapped},
};
use crate::{Error, Result};

pub(super) fn read(text: &str, list: &mut List) -> Result<()> {
    for (number, line) in (1..).zip(text.lines().map(trimmed)) {
        let is_comment = line.starts_with('#') && !names::is_spreadsheet_error(line);
        if !is_comment && !line.trim_matches([',', ';']).is_empty() {
            list.add(Place::line(number), subject(line).map(|subject| vec![subject]))?;
        }
    }
    Ok(())
}

pub(super) fn subject(line: &str) -> Result<Subject> {
    // A checksum's line starts with a backslash if its file's name is escaped.
    let unescaped = line.strip_prefix('\\').unwrap_or(line);
    untagged(unescaped).or_else(|| tagged(unescaped)).unwrap_or_else(|| named(line))
}

fn is_hex(text: &str) -> bool {
    text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// `HEX  FILE`, or in binary mode `HEX *FILE`.
fn untagged(line: &str) -> Option<Result<Subject>> {
    let (digits, file) = line.split_once(char::is_whitespace).filter(|(digits, _)| is_hex(digits))?;
    Some(if !file.starts_with([' ', '*']) && file.split_whitespace().next().is_some_and(names::is_artifact) {
        Err(Error::input("the line holds several names; give one on each line"))
    } else {
        names::subject(digits)
    })
}

/// `SHA256 (FILE) = HEX`.
fn tagged(line: &str) -> Option<Result<Subject>> {
    let (algorithm, rest) = line.split_once('(').filter(|(algorithm, _)| !algorithm.contains([':', '#']))?;
    let (file, digits) = rest.rsplit_once('=')?;
    (file.trim_end().ends_with(')') && is_hex(digits.trim())).then(|| names::digest(algorithm, digits.trim()))
}

fn named(line: &str) -> Result<Subject> {
    let start = line.match_indices('#').find(|(at, _)| line[..*at].ends_with(char::is_whitespace));
    let (name, comment) = line.split_at(start.map_or(line.len(), |(at, _)| at));
    let subject = names::subject(unwrapped(trimmed(name).trim_end_matches([',', ';'])))?;
    // These names may hold any text, so `id:bug/report #1` must not pass for `id:bug/report`.
    let is_free_text = matches!(subject, Subject::Id(_) | Subject::Class(_) | Subject::Actor(_));
    if is_free_text && comment.chars().nth(1).is_some_and(|next| !next.is_whitespace()) {
        return Err(Error::input(format!(
            "{} may be a comment or a part of the name; put a space after the # of a comment, or list the name in a CSV file",
            quoted(comment)
        )));
    }
    Ok(subject)
}
