//! Intake escapes an item's id to make its name, and callers often do not.

use lazaret_format::{
    Subject,
    internal::{INTAKE_NAMESPACES, is_invisible},
};

/// An id may hold what a name cannot. That is percent-encoded, so no two ids share a name.
pub(crate) fn escaped_id(id: &str) -> String {
    let mut name = String::with_capacity(id.len());
    for character in id.chars() {
        if character == '%' || character.is_whitespace() || is_invisible(character) {
            name.extend(character.to_string().bytes().map(|byte| format!("%{byte:02X}")));
        } else {
            name.push(character);
        }
    }
    name
}

/// `None` unless every percent sign starts an escape.
fn unescaped(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.as_bytes().split_at_checked(2)?;
        bytes.extend(hex::decode(digits).ok()?.iter().chain(rest));
    }
    String::from_utf8(bytes).ok()
}

/// The namespace and the text of an intake item's name, if escaping could change it.
fn escapable(id: &str) -> Option<(&str, &str)> {
    let is_escaped = |character: char| character == '%' || character.is_whitespace();
    id.split_once('/').filter(|(space, text)| INTAKE_NAMESPACES.contains(space) && text.contains(is_escaped))
}

/// Reading a name trims it, and what is left would be another item's name.
fn named(space: &str, text: &str) -> Option<Subject> {
    format!("id:{space}/{text}").parse().ok().filter(|_| text.trim_end() == text)
}

/// The name that intake gives the item, unless the text is such a name already.
pub(super) fn canonical(id: &str) -> Option<Subject> {
    let (space, text) = escapable(id)?;
    let is_escaped = unescaped(text).is_some_and(|raw| escaped_id(&raw) == text);
    if is_escaped { None } else { named(space, &escaped_id(text)) }
}

/// The text may be an id, or an id that the caller has escaped in any way.
pub(super) fn others(id: &str) -> Vec<Subject> {
    let Some((space, text)) = escapable(id) else { return Vec::new() };
    let mut texts = vec![escaped_id(text)];
    texts.extend(unescaped(text).into_iter().flat_map(|raw| [escaped_id(&raw), raw]));
    texts.dedup();
    texts.iter().filter(|other| *other != text).filter_map(|other| named(space, other)).collect()
}
