//! The binary form: magic, version, then frames of a tag, a length and that many bytes.
//!
//! See section 13 of the specification.

use std::io::{self, BufRead, Read, Write};

use super::{ExportError, Frame, Item, malformed};
use crate::{
    Hash, Head,
    codec::{self, VERSION},
    limits::{BUNDLE_BYTES_MAX, CONTENT_BYTES_MAX, ENTRY_BYTES_MAX},
};

/// Starts with a byte that no text does.
pub(super) const MAGIC: [u8; 8] = *b"\x89LAZARET";

const START: u8 = b'S';
const BUNDLE: u8 = b'B';
pub(super) const ENTRY: u8 = b'E';
pub(super) const CONTENT: u8 = b'C';
pub(super) const END: u8 = b'Z';

pub(super) fn write_start(out: &mut impl Write, first: u64, head: &Head) -> io::Result<()> {
    out.write_all(&preamble())?;
    write(out, START, &[&first.to_le_bytes(), &head.to_bytes()])
}

fn preamble() -> Vec<u8> {
    [MAGIC.as_slice(), &VERSION.to_le_bytes()].concat()
}

pub(super) fn bundle_file(bundle: &[u8]) -> Vec<u8> {
    let mut file = preamble();
    write(&mut file, BUNDLE, &[&Hash::of_content(bundle).0, bundle]).expect("writing to memory cannot fail");
    file
}

pub(super) fn write(out: &mut impl Write, tag: u8, parts: &[&[u8]]) -> io::Result<()> {
    let length = parts.iter().map(|part| part.len()).sum::<usize>() as u32;
    out.write_all(&[tag])?;
    out.write_all(&length.to_le_bytes())?;
    parts.iter().try_for_each(|part| out.write_all(part))
}

pub(super) fn read_start(reader: &mut impl BufRead) -> Result<Frame, ExportError> {
    let mut found = Vec::new();
    reader.take(preamble().len() as u64).read_to_end(&mut found)?;
    if !found.iter().zip(MAGIC).all(|(&found, expected)| found == expected) {
        return Err(ExportError::Foreign);
    }
    if found.len() < preamble().len() {
        return Err(ExportError::Truncated);
    }
    codec::check_version("export", &found[MAGIC.len()..])?;
    read(reader)
}

pub(super) fn read(reader: &mut impl BufRead) -> Result<Frame, ExportError> {
    let mut header = [0; 5];
    reader.read_exact(&mut header)?;
    let [tag, length @ ..] = header;
    let length = u32::from_le_bytes(length) as usize;
    let length_max = match tag {
        START | ENTRY | END => ENTRY_BYTES_MAX,
        CONTENT => 32 + CONTENT_BYTES_MAX,
        BUNDLE => 32 + BUNDLE_BYTES_MAX,
        _ => return Err(malformed(format!("a frame has the unknown tag {tag}"))),
    };
    if length > length_max {
        return Err(malformed(format!("a frame claims {length} bytes, and the limit is {length_max}")));
    }
    let mut payload = Vec::with_capacity(length.min(ENTRY_BYTES_MAX));
    if reader.take(length as u64).read_to_end(&mut payload)? < length {
        return Err(ExportError::Truncated);
    }
    let short = || malformed("a frame is the wrong length");
    Ok(match tag {
        ENTRY => Frame::Item(Item::Entry(payload)),
        END => Frame::End { contents: u64::from_le_bytes(payload.try_into().map_err(|_| short())?) },
        START => {
            let (first, head) = payload.split_first_chunk().ok_or_else(short)?;
            Frame::Start { first: u64::from_le_bytes(*first), head: Box::new(Head::decode(head)?) }
        }
        _ => {
            let digest = Hash(*payload.first_chunk().ok_or_else(short)?);
            payload.drain(..32);
            match tag {
                CONTENT => Frame::Item(Item::Content(digest, payload)),
                _ if digest == Hash::of_content(&payload) => Frame::Bundle(payload),
                _ => return Err(malformed("the bundle does not match its checksum")),
            }
        }
    })
}
