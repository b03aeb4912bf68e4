//! From a file's bytes to text with plain line feeds, without copying a file that is already UTF-8.

use std::io::{BufWriter, Write};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};

use super::{Bytes, List};
use crate::{Error, Result, env::files};

/// Lines that a code page is guessed from.
const GUESS_LINES_MAX: usize = 2_000;

const OTHER_FILES: [(&[u8], &str); 5] = [
    (
        b"#!/usr/bin/env bun\nbun-lockfile",
        "it is a bun.lockb, and that format is not read; write a bun.lock with `bun install --save-text-lockfile`",
    ),
    (b"\xd0\xcf\x11\xe0", "it is an old or password-protected Excel file; save it as .xlsx or CSV"),
    (
        b"\x1f\x8b",
        "it is compressed with gzip; decompress a list first, or name a package by its package URL",
    ),
    (b"%PDF-", "it is a PDF; copy the list into a text file"),
    (b"\xff\xfe\0\0", "it is UTF-32; save it as UTF-8"),
];

pub(super) fn encoding_named(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::input(format!(
            "{label:?} is not a known encoding; try windows-1252, windows-1251 or shift_jis"
        ))
    })
}

/// The bytes of [`text`]. Those of a long file in UTF-8 stay out of memory.
pub(super) fn plain(bytes: Bytes, stated: Option<&'static Encoding>, list: &mut List) -> Result<Bytes> {
    let mapped = match bytes {
        Bytes::InMemory(bytes) => return Ok(Bytes::InMemory(text(bytes, stated, list)?.into_bytes())),
        mapped => mapped,
    };
    let is_plain = |text: &&str| {
        files::marked_encoding(&mapped).or(stated).is_none_or(|encoding| encoding == UTF_8)
            && !OTHER_FILES.iter().any(|(start, _)| mapped.starts_with(start))
            && !text.contains('\0')
    };
    let Some(whole) = str::from_utf8(&mapped).ok().filter(is_plain) else {
        return plain(Bytes::InMemory(mapped.to_vec()), stated, list);
    };
    if !whole.starts_with('\u{feff}') && !whole.contains('\r') {
        return Ok(mapped);
    }
    Bytes::spilled(|file| {
        let mut out = BufWriter::new(file);
        for (number, piece) in whole.strip_prefix('\u{feff}').unwrap_or(whole).split('\r').enumerate() {
            out.write_all(if number == 0 || piece.starts_with('\n') { b"" } else { b"\n" })?;
            out.write_all(piece.as_bytes())?;
        }
        out.flush()
    })
}

pub(super) fn text(bytes: Vec<u8>, stated: Option<&'static Encoding>, list: &mut List) -> Result<String> {
    if let Some((_, problem)) = OTHER_FILES.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(Error::input(problem));
    }
    let mut text = match files::marked_encoding(&bytes).or(stated) {
        Some(encoding) if encoding != UTF_8 => decode(&bytes, encoding)?,
        known => match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(error) => decode(error.as_bytes(), known.unwrap_or_else(|| guess(error.as_bytes(), list)))?,
        },
    };
    if text.contains('\0') {
        return Err(Error::input("it is not text, a workbook or a zip of OSV records; check the path"));
    }
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    Ok(if text.contains('\r') { with_line_feeds(text) } else { text })
}

fn guess(bytes: &[u8], list: &mut List) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    for line in
        bytes.split_inclusive(|byte| *byte == b'\n').filter(|line| !line.is_ascii()).take(GUESS_LINES_MAX)
    {
        detector.feed(&line[..line.len().min(4_096)], false);
    }
    let encoding = detector.guess(None, Utf8Detection::Deny);
    list.guessed_encoding = Some(encoding.name());
    list.remarks
        .push(format!("not UTF-8, so read as {}; if that is wrong, pass --encoding", encoding.name()));
    encoding
}

fn decode(bytes: &[u8], encoding: &'static Encoding) -> Result<String> {
    let (text, used, had_errors) = encoding.decode(bytes);
    if had_errors {
        let line = 1 + text.split('\u{fffd}').next().unwrap_or_default().matches('\n').count();
        return Err(Error::input(format!(
            "line {line} is not {} text; save the file as UTF-8, or pass --encoding",
            used.name()
        )));
    }
    Ok(text.into_owned())
}

fn with_line_feeds(text: String) -> String {
    let mut bytes = text.into_bytes();
    let mut follows_return = false;
    bytes.retain_mut(|byte| {
        let is_second_half = follows_return && *byte == b'\n';
        follows_return = *byte == b'\r';
        if follows_return {
            *byte = b'\n';
        }
        !is_second_half
    });
    String::from_utf8(bytes).expect("only ASCII was changed")
}
