//! Several names that were written as one. An id, a class or an actor may hold any text, so `actor:a,actor:b` parses
//! as a single name, which nothing has.

use std::sync::LazyLock;

use lazaret_format::Subject;
use regex::Regex;

use super::doubt::pattern;

/// The other names that `text` may mean, if it is also the one name `whole`.
pub(crate) fn names_within(text: &str, whole: &Subject) -> Vec<Subject> {
    static NEXT: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?i)[,;|\s]+((sha-?256|blake3|pkg|id|class|action|actor):)"));
    let prefix = match whole {
        Subject::Class(_) => Some("class:"),
        // A directory's name for one person has commas too, as in `cn=Jo,ou=Sales` or `Doe, Jo`.
        Subject::Actor(name) => (!name.contains(['=', ' '])).then_some("actor:"),
        Subject::Id(_) => None,
        _ => return Vec::new(),
    };
    if !text.contains([',', ';', '|', ' ', '\t', '\n']) {
        return Vec::new();
    }
    let mut lines = NEXT.replace_all(text.trim_end().trim_end_matches([',', ';']), "\n$1");
    if let Some(prefix) = prefix.filter(|_| !lines.contains('\n')) {
        lines = lines.replace([',', ';'], &format!("\n{prefix}")).into();
    }
    let names: Vec<Subject> = lines.lines().map(str::parse).collect::<Result<_, _>>().unwrap_or_default();
    names.into_iter().filter(|name| name != whole).collect()
}
