//! The readable form. Each line carries its bytes, and must say nothing that they do not.
//!
//! See section 13 of the specification.

use std::io::{self, BufRead, Read, Write};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Serialize;
use serde_json::{Value, json};

use super::{ExportError, Frame, Item, malformed};
use crate::{
    Annex, Body, DecodeError, Entry, Finding, Hash, Head, Key, Kind, Position, PublicKey, Timestamp,
    codec::VERSION,
    limits::{CONTENT_BYTES_MAX, ENTRY_BYTES_MAX},
};

const LINE_BYTES_MAX: usize = CONTENT_BYTES_MAX / 3 * 4 + 1_024;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

// Structs, because the order of a `Value`'s fields depends on which features of serde_json a build enables.
#[derive(Serialize)]
struct StartLine {
    export: &'static str,
    version: u16,
    first: u64,
    head: HeadLine,
}

#[derive(Serialize)]
struct HeadLine {
    #[serde(flatten)]
    position: Position,
    time: Timestamp,
    node: PublicKey,
    cosignatures: usize,
    bytes: String,
}

#[derive(Serialize)]
struct ContentLine {
    content: Hash,
    bytes: String,
}

#[derive(Serialize)]
struct EndLine {
    end: bool,
    contents: u64,
}

#[derive(Serialize)]
struct EntryLine<'a> {
    index: u64,
    time: Timestamp,
    kind: Kind,
    author: &'a PublicKey,
    body: &'a Body,
    #[serde(skip_serializing_if = "Option::is_none")]
    annex: Option<&'a Annex>,
    #[serde(skip_serializing_if = "Option::is_none")]
    finding: Option<&'a Finding>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    classes: &'a [Key],
    hash: Hash,
    bytes: String,
}

/// An entry's readable fields, and its bytes.
pub fn entry_json(entry: &Entry) -> impl Serialize {
    EntryLine {
        index: entry.index(),
        time: entry.time(),
        kind: entry.kind(),
        author: entry.statement().author(),
        body: entry.body(),
        annex: entry.statement().annex(),
        finding: entry.finding(),
        classes: entry.classes(),
        hash: entry.hash(),
        bytes: BASE64_STANDARD.encode(entry.bytes()),
    }
}

impl HeadLine {
    fn of(head: &Head) -> Self {
        Self {
            position: head.position,
            time: head.time,
            node: head.node,
            cosignatures: head.witnessed().count(),
            bytes: BASE64_STANDARD.encode(head.to_bytes()),
        }
    }
}

/// A head's readable fields, and its bytes.
pub fn head_json(head: &Head) -> Value {
    json!(HeadLine::of(head))
}

/// Reads what [`head_json`] wrote.
pub fn head_from_json(value: &Value) -> Result<Head, DecodeError> {
    let head = Head::decode(&bytes_in("head", value)?)?;
    agree("head", value, &HeadLine::of(&head))?;
    Ok(head)
}

fn start_line(first: u64, head: &Head) -> StartLine {
    StartLine { export: "lazaret", version: VERSION, first, head: HeadLine::of(head) }
}

fn content_line(digest: &Hash, bytes: &[u8]) -> ContentLine {
    ContentLine { content: *digest, bytes: BASE64_STANDARD.encode(bytes) }
}

fn end_line(contents: u64) -> EndLine {
    EndLine { end: true, contents }
}

fn write_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")
}

pub(super) fn write_start(out: &mut impl Write, first: u64, head: &Head) -> io::Result<()> {
    write_line(out, &start_line(first, head))
}

pub(super) fn write_entry(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    write_line(out, &entry_json(&Entry::decode(bytes).map_err(io::Error::other)?))
}

pub(super) fn write_content(out: &mut impl Write, digest: &Hash, bytes: &[u8]) -> io::Result<()> {
    write_line(out, &content_line(digest, bytes))
}

pub(super) fn write_end(out: &mut impl Write, contents: u64) -> io::Result<()> {
    write_line(out, &end_line(contents))
}

/// The next line that is not blank.
pub(super) fn next_line(reader: &mut impl BufRead) -> Result<Option<Vec<u8>>, ExportError> {
    loop {
        let mut line = Vec::new();
        match reader.take(LINE_BYTES_MAX as u64).read_until(b'\n', &mut line)? {
            0 => return Ok(None),
            LINE_BYTES_MAX => return Err(malformed(format!("a line is longer than {LINE_BYTES_MAX} bytes"))),
            _ if line.starts_with(BYTE_ORDER_MARK) => drop(line.drain(..BYTE_ORDER_MARK.len())),
            _ => {}
        }
        if !line.trim_ascii().is_empty() {
            return Ok(Some(line));
        }
    }
}

fn parse(line: &[u8]) -> Result<Value, ExportError> {
    // Parsed, a long line of tiny values would take many times its size.
    if count_outside_strings(line, b",[{") > ENTRY_BYTES_MAX {
        return Err(malformed(format!("a line holds more values than any entry, over {ENTRY_BYTES_MAX}")));
    }
    let value: Value = serde_json::from_slice(line).map_err(|error| match error.is_eof() {
        true => ExportError::Truncated,
        false if str::from_utf8(line).is_err() => malformed("a line is not UTF-8; save the file as UTF-8"),
        false if line.trim_ascii().contains(&b'\r') => {
            malformed("its lines end in CR alone; save it with LF or CRLF")
        }
        false => malformed(format!("a line stops being JSON at column {}; export it again", error.column())),
    })?;
    // Parsing keeps the last of two members with one name, and a reader may believe the first.
    if count_outside_strings(line, b":") != members_in(&value) {
        return Err(malformed("a line repeats a field"));
    }
    Ok(value)
}

fn count_outside_strings(json: &[u8], marks: &[u8]) -> usize {
    let mut count = 0;
    let mut in_string = false;
    let mut escaped = false;
    for &byte in json {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            _ if !in_string && marks.contains(&byte) => count += 1,
            _ => {}
        }
    }
    count
}

fn members_in(value: &Value) -> usize {
    match value {
        Value::Object(members) => members.values().map(|member| 1 + members_in(member)).sum(),
        Value::Array(items) => items.iter().map(members_in).sum(),
        _ => 0,
    }
}

fn bytes_in(what: &'static str, value: &Value) -> Result<Vec<u8>, DecodeError> {
    let text = value["bytes"].as_str().ok_or_else(|| DecodeError::malformed(what, "it has no bytes"))?;
    BASE64_STANDARD.decode(text).map_err(|_| DecodeError::malformed(what, "its bytes are not base64"))
}

fn agree(what: &'static str, found: &Value, expected: &impl Serialize) -> Result<(), DecodeError> {
    let expected = &json!(expected);
    let mut names =
        [found, expected].into_iter().filter_map(Value::as_object).flat_map(|members| members.keys());
    match names.find(|name| found.get(name) != expected.get(name)) {
        Some(name) => {
            Err(DecodeError::malformed(what, format!("its readable field {name:?} disagrees with its bytes")))
        }
        None => Ok(()),
    }
}

pub(super) fn read_start(reader: &mut impl BufRead) -> Result<Frame, ExportError> {
    if let [0xff, 0xfe, b'{', 0, ..] | [0xfe, 0xff, 0, b'{', ..] | [b'{', 0, ..] | [0, b'{', ..] =
        reader.fill_buf()?
    {
        return Err(malformed("it was saved as UTF-16; save it as UTF-8"));
    }
    let line = next_line(reader)
        .map_err(|error| if matches!(error, ExportError::Io(_)) { error } else { ExportError::Foreign })?
        .ok_or(ExportError::Foreign)?;
    let looks_like_ours = line.trim_ascii().starts_with(br#"{"export""#);
    let value = parse(&line).map_err(|error| if looks_like_ours { error } else { ExportError::Foreign })?;
    if value["export"] != "lazaret" {
        return Err(ExportError::Foreign);
    }
    let version = value["version"].as_u64().map_or(0, |version| u16::try_from(version).unwrap_or(u16::MAX));
    crate::codec::check_version("export", &version.to_le_bytes())?;
    let first = value["first"].as_u64().unwrap_or(0);
    let head = head_from_json(&value["head"])?;
    agree("export", &value, &start_line(first, &head))?;
    Ok(Frame::Start { first, head: Box::new(head) })
}

pub(super) fn read(reader: &mut impl BufRead) -> Result<Frame, ExportError> {
    let value = parse(&next_line(reader)?.ok_or(ExportError::Truncated)?)?;
    if let Some(contents) = value["contents"].as_u64() {
        agree("end mark", &value, &end_line(contents))?;
        return Ok(Frame::End { contents });
    }
    let bytes = bytes_in("line", &value)?;
    if value.get("content").is_some() {
        let digest = Hash::of_content(&bytes);
        agree("content", &value, &content_line(&digest, &bytes))?;
        return Ok(Frame::Item(Item::Content(digest, bytes)));
    }
    agree("entry", &value, &entry_json(&Entry::decode(&bytes)?))?;
    Ok(Frame::Item(Item::Entry(bytes)))
}
