//! Several names that were written as one. An id, a class or an actor may hold any text, so `actor:a,actor:b` parses
//! as a single name, which nothing has.

use std::sync::LazyLock;

use lazaret_format::Subject;
use regex::Regex;

use super::doubt::pattern;

/// The names that `text` lists, if it is also the one name `whole`. It is empty if the text lists none.
pub(crate) fn names_within(text: &str, whole: &Subject) -> Vec<Subject> {
    static NEXT: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?i)[,;|\s]+((sha-?256|blake3|pkg|id|class|action|actor):)"));
    let is_free_text = matches!(whole, Subject::Id(_) | Subject::Class(_) | Subject::Actor(_));
    if !is_free_text || !NEXT.is_match(text) {
        return Vec::new();
    }
    NEXT.replace_all(text, "\n$1").lines().map(str::parse).collect::<Result<_, _>>().unwrap_or_default()
}
