//! One name a line, with comments and headings; and what `sha256sum`, `b3sum` and `openssl dgst` print.

use std::sync::LazyLock;

use lazaret_format::Subject;
use regex::Regex;

use super::{
    List, ReadOptions,
    indicators::{self, Meaning},
    list::{Place, ROWS_MAX, too_many_rows},
    names::{self, quoted, trimmed, unwrapped},
    versions,
};
use crate::{Error, Result};

pub(super) fn read(text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    let is_content = |(_, line): &(usize, &str)| {
        let is_comment = line.starts_with('#') && !names::is_spreadsheet_error(line);
        (!is_comment || ecosystem_noted(line).is_some()) && !line.trim_matches([',', ';']).is_empty()
    };
    let lines = (1..).zip(text.lines().map(trimmed)).filter(is_content);
    // Each of these lines is at least one row, so too many are refused before any is parsed.
    if text.lines().nth(ROWS_MAX).is_some() && lines.clone().nth(ROWS_MAX).is_some() {
        return Err(too_many_rows());
    }
    let mut heading = None;
    for (number, line) in lines {
        match ecosystem_noted(line).or_else(|| indicators::heading(line)) {
            Some(meaning) => heading = Some(meaning),
            None => read_line(Place::line(number), line, heading, options, list)?,
        }
    }
    Ok(())
}

/// A comment such as `# PyPI` is a heading too, or the lines below it would be taken for another registry's.
fn ecosystem_noted(line: &str) -> Option<Meaning> {
    let comment = line.strip_prefix('#')?.trim_matches(['#', '-', '=', ':', ' ']);
    indicators::meaning(comment)
        .filter(|meaning| matches!(meaning, Meaning::Package(_)) && comment.split(' ').count() <= 3)
}

/// `heading` is what the nearest one above says.
pub(super) fn read_line(
    place: Place,
    line: &str,
    heading: Option<Meaning>,
    options: &ReadOptions,
    list: &mut List,
) -> Result<()> {
    let labelled =
        line.find(": ").and_then(|at| Some((indicators::heading(&line[..=at])?, trimmed(&line[at + 1..]))));
    let (meaning, line) = labelled.map_or((heading, line), |(meaning, value)| (Some(meaning), value));
    let ecosystem =
        if let Some(Meaning::Package(kind)) = meaning { Some(kind) } else { options.ecosystem.as_deref() };
    let content = unwrapped(trimmed(split_at_comment(line).0).trim_end_matches([',', ';']));
    let found = match (subjects(line), meaning) {
        (Ok(_), Some(Meaning::Digest(algorithm))) if is_hex(content) => {
            names::digest(algorithm, content).map(|name| vec![name])
        }
        (Ok(found), None | Some(Meaning::Digest(_) | Meaning::Package(_) | Meaning::Artifact)) => Ok(found),
        (found, _) => match indicators::aside(meaning, content, ecosystem.is_some()) {
            Ok(Some(what)) => return list.leave_aside(what),
            Ok(None) => bare_package(content, ecosystem).unwrap_or(found),
            Err(problem) => Err(problem),
        },
    };
    match found {
        Ok(subjects) => subjects.into_iter().try_for_each(|name| list.add(place.clone(), Ok(vec![name]))),
        Err(problem) => list.reject(place, &problem),
    }
}

/// `[ECOSYSTEM:]NAME@VERSION`, also with a colon or a space for the `@`, and with several versions.
fn bare_package(text: &str, ecosystem: Option<&str>) -> Option<Result<Vec<Subject>>> {
    static LINE: LazyLock<Regex> = LazyLock::new(|| {
        names::pattern(
            r"^(?:[-*] +)?(@?[\w.~/-]+(?::[\w.@/-]+){0,2}?)(?:\s*[@:]\s*|\s+)\(?(v?[0-9]+\.[0-9][^()]*)\)?$",
        )
    });
    let (_, [name, listed]) = LINE.captures(text).filter(|_| !Subject::looks_like_name(text))?.extract();
    // A title such as "Version 1.2" has the same shape.
    let is_word = name.starts_with(char::is_uppercase) && name.chars().all(char::is_alphabetic);
    if is_word && text.starts_with(name) && text[name.len()..].starts_with(' ') {
        return Some(Err(Error::input(format!(
            "{} may be a title; remove it, or write a package as NAME@VERSION",
            quoted(text)
        ))));
    }
    let own = name.split_once(':').filter(|(prefix, _)| names::is_ecosystem(prefix));
    let (ecosystem, name) = own.map_or((ecosystem, name), |(own, name)| (Some(own), name));
    let read = || {
        let ecosystem = ecosystem.ok_or_else(|| {
            Error::input(format!(
                "{} does not say which registry it is from; pass one, as in --ecosystem npm",
                quoted(text)
            ))
        })?;
        let package = names::package_url(names::package_type(ecosystem)?, name);
        versions::listed(&package, listed)
    };
    Some(read())
}

/// The artifacts on a line. Most lines have one.
fn subjects(line: &str) -> Result<Vec<Subject>> {
    // A checksum's line starts with a backslash if its file's name is escaped.
    let unescaped = line.strip_prefix('\\').unwrap_or(line);
    untagged(unescaped).unwrap_or_else(|| Ok(vec![tagged(unescaped).unwrap_or_else(|| named(line))?]))
}

fn is_hex(text: &str) -> bool {
    text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// A digest with more after it: other digests, or as in `HEX  FILE` and `HEX *FILE` a file's name.
fn untagged(line: &str) -> Option<Result<Vec<Subject>>> {
    let (content, _) = split_at_comment(line);
    // The qualifiers of a package URL may list digests of their own.
    if content.contains('?') && !content.trim_end().contains(char::is_whitespace) {
        return None;
    }
    let words: Vec<_> = names::words(content).collect();
    let (first, others) = words.split_first().filter(|(_, others)| !others.is_empty())?;
    let after = content.strip_prefix(first).unwrap_or_default();
    let is_checksum = is_hex(first) && after.starts_with(char::is_whitespace);
    let is_mistyped = |word: &str| is_hex(word) && word.len().abs_diff(64) <= 4;
    // Samples are often stored under their own digest.
    let is_another =
        |word: &&str| (names::is_artifact(word) || is_mistyped(word)) && !word.eq_ignore_ascii_case(first);
    Some(match others {
        _ if is_checksum && !others.iter().any(is_another) => names::subject(first).map(|name| vec![name]),
        [other]
            if is_checksum && is_hex(other) && after.strip_prefix("  ").map(str::trim_end) == Some(other) =>
        {
            Err(Error::input(
                "the line holds several names, or a digest and a file that is named by another; give one digest on each line",
            ))
        }
        _ if words.iter().all(|word| names::is_digest_or_package(word)) => {
            words.iter().map(|word| names::subject(word)).collect()
        }
        _ if is_checksum => Err(several_names()),
        _ => return None,
    })
}

/// A comment starts with a `#` after a space.
fn split_at_comment(line: &str) -> (&str, &str) {
    let start = line.match_indices('#').find(|(at, _)| line[..*at].ends_with(char::is_whitespace));
    line.split_at(start.map_or(line.len(), |(at, _)| at))
}

/// `SHA256 (FILE) = HEX`.
fn tagged(line: &str) -> Option<Result<Subject>> {
    let (algorithm, rest) = line.split_once('(').filter(|(algorithm, _)| !algorithm.contains([':', '#']))?;
    let (file, digits) = rest.rsplit_once('=')?;
    let digits = digits.trim();
    let has_another = file.split('=').skip(1).any(|after| names::words(after).next().is_some_and(is_hex));
    (file.trim_end().ends_with(')') && is_hex(digits))
        .then(|| if has_another { Err(several_names()) } else { names::digest(algorithm, digits) })
}

fn several_names() -> Error {
    Error::input("the line holds several names among other text; give one on each line")
}

fn named(line: &str) -> Result<Subject> {
    let (name, comment) = split_at_comment(line);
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
