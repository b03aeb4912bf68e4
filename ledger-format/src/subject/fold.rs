//! Names that ignore case, surrounding space and Unicode composition.
//!
//! See section 4 of the specification.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

use super::NameError;
use crate::limits::{NAME_BYTES_MAX, WORD_BYTES_MAX};

/// The normal form of a class, action, consumer, role or namespace.
pub fn fold_word(name: &str) -> Result<String, NameError> {
    fold(name, WORD_BYTES_MAX)
}

/// The normal form of an actor's name.
pub fn fold_actor(name: &str) -> Result<String, NameError> {
    fold(name, NAME_BYTES_MAX)
}

fn fold(name: &str, bytes_max: usize) -> Result<String, NameError> {
    let name = name.trim();
    if name.is_empty() {
        return Err(NameError::plain("a name is empty; give at least one character".into()));
    }
    let too_long = || NameError::new(name, format!("is longer than {bytes_max} bytes; use a shorter name"));
    if name.len() > 4 * bytes_max {
        return Err(too_long());
    }
    check_visible(name)?;
    let folded: String = if name.is_ascii() {
        name.to_ascii_lowercase()
    } else {
        name.nfd().default_case_fold().nfc().collect()
    };
    if folded.len() > bytes_max { Err(too_long()) } else { Ok(folded) }
}

/// Whether a character controls a terminal, reorders text or takes no space.
pub fn is_invisible(character: char) -> bool {
    matches!(
        character,
        '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}'
            | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}'
    )
}

/// A name with an invisible character would look like another and match nothing.
pub(super) fn check_visible(name: &str) -> Result<(), NameError> {
    match name.chars().find(|&character| is_invisible(character)) {
        Some(found) => Err(NameError::new(
            name,
            format!("holds the invisible character U+{:04X}; remove it", u32::from(found)),
        )),
        None => Ok(()),
    }
}
