//! Text as editors save it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{Error, Result};

/// The encoding that a byte-order mark declares, or that zero bytes among ASCII give away.
pub(crate) fn marked_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or(match bytes {
        [1..=127, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, _, ..] => Some(UTF_16BE),
        _ => None,
    })
}

/// Text saved as UTF-8 or UTF-16, with any line endings.
pub(crate) fn decode_text(bytes: &[u8]) -> Result<String> {
    let (text, _, had_errors) = marked_encoding(bytes).unwrap_or(UTF_8).decode(bytes);
    if had_errors {
        let line = 1 + text.split('\u{fffd}').next().unwrap_or_default().matches('\n').count();
        return Err(Error::input(format!("line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8")));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
