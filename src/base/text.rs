//! Users' text stays text, wherever it is shown.

use std::borrow::Cow;

use base64::{Engine, prelude::BASE64_STANDARD};
use lazaret_format::internal::is_invisible;

use crate::{Error, Result};

/// Tag characters spell ASCII that a model reads and no screen shows, so a moderator would miss it.
fn is_hidden(character: char) -> bool {
    is_invisible(character) || matches!(character, '\u{e0000}'..='\u{e007f}')
}

/// Spells out whatever would control a terminal, break a line, reorder text or hide it.
pub(crate) fn visible(text: &str) -> Cow<'_, str> {
    if !text.contains(is_hidden) {
        return text.into();
    }
    let spell = |character: char| match is_hidden(character) {
        true => character.escape_default().to_string(),
        false => character.into(),
    };
    text.chars().map(spell).collect::<String>().into()
}

/// Like [`visible`], for text whose line breaks are ours.
pub(crate) fn visible_lines(text: &str) -> String {
    text.split('\n').map(visible).collect::<Vec<_>>().join("\n")
}

/// JSON that means the same and is safe on a terminal.
pub(crate) fn visible_json(json: &str) -> String {
    let escape = |character: char| {
        if character != '\n' && is_hidden(character) {
            character
                .encode_utf16(&mut [0; 2])
                .iter()
                .map(|unit| format!("\\u{unit:04x}"))
                .collect::<String>()
        } else {
            character.into()
        }
    };
    if json.is_ascii() && !json.contains('\x7f') { json.into() } else { json.chars().map(escape).collect() }
}

/// A CSV cell that no spreadsheet will take for a formula or a mangled number.
pub(crate) fn spreadsheet_cell(text: &str) -> String {
    let text = visible(text);
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@', '\u{ff1d}', '\u{ff0b}', '\u{ff0d}', '\u{ff20}'])
            && text.parse::<f64>().is_err();
    // Where the separator is a semicolon, a spreadsheet starts a new cell after each.
    let text = ['=', '+', '-', '@']
        .iter()
        .fold(text.into_owned(), |text, sign| text.replace(&format!(";{sign}"), &format!(";'{sign}")));
    if is_formula { format!("'{text}") } else { text }
}

/// Rows as CSV that is safe to open in a spreadsheet.
#[cfg(feature = "server")]
pub(crate) fn csv<R: IntoIterator<Item = impl AsRef<str>>>(rows: impl IntoIterator<Item = R>) -> String {
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    for row in rows {
        writer
            .write_record(row.into_iter().map(|cell| spreadsheet_cell(cell.as_ref())))
            .expect("writing to memory cannot fail");
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into()
}

/// One word of a shell command.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_./:@+=,%".contains(&byte));
    if is_plain { text.into() } else { format!("'{}'", visible(text).replace('\'', "'\\''")) }
}

/// `1 entry`, `2 entries`.
pub(crate) fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    match (count.try_into().unwrap_or(u64::MAX), noun.strip_suffix("ry")) {
        (1, _) => format!("1 {noun}"),
        (count, Some(stem)) => format!("{count} {stem}ries"),
        (count, None) => format!("{count} {noun}s"),
    }
}

/// Any items, with commas between them.
pub(crate) fn joined<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub(crate) fn to_base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

pub(crate) fn from_base64(what: &str, text: &str) -> Result<Vec<u8>> {
    BASE64_STANDARD.decode(text).map_err(|_| {
        Error::input(format!("the {what} is not padded standard base64; send it as it was written"))
    })
}
