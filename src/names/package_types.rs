//! Package types that are a slip for a registry's. Any other unknown type may be somebody's own.

use super::spellings::registries::TYPE_ALIASES;

/// Each type, and the other names that feeds and people have for it.
pub(crate) const ECOSYSTEMS: [(&str, &[&str]); 7] = [
    ("npm", &["node", "nodejs", "node.js", "npmjs", "yarn", "pnpm", "javascript"]),
    ("pypi", &["pip", "python"]),
    ("cargo", &["crates", "crate", "rust"]),
    ("maven", &["java", "gradle"]),
    ("golang", &["go"]),
    ("nuget", &[".net", "dotnet"]),
    ("gem", &["rubygems", "ruby"]),
];

/// Slips that no rule finds.
const SLIPS: [(&str, &str); 5] =
    [("npn", "npm"), ("py", "pypi"), ("mvn", "maven"), ("gems", "gem"), ("rubygem", "gem")];

/// The type that `typed` is another word for, or one slip of the keys away from. A type that is read as its
/// registry's anyway is no slip.
pub(crate) fn meant_by(typed: &str) -> Option<&'static str> {
    if ECOSYSTEMS.iter().any(|(kind, _)| *kind == typed)
        || TYPE_ALIASES.iter().any(|(alias, _)| *alias == typed)
    {
        return None;
    }
    let typed = [".org", ".io", ".com"].iter().find_map(|ending| typed.strip_suffix(ending)).unwrap_or(typed);
    let typed = SLIPS.iter().find(|(slip, _)| *slip == typed).map_or(typed, |(_, meant)| meant);
    let is_meant = |(kind, others): &&(&str, &[&str])| {
        others.contains(&typed) || is_slip(typed.as_bytes(), kind.as_bytes())
    };
    ECOSYSTEMS.iter().find(is_meant).map(|(kind, _)| *kind)
}

fn is_slip(typed: &[u8], meant: &[u8]) -> bool {
    let has_letters_of = |one: &[u8], other: &[u8]| one.iter().all(|letter| other.contains(letter));
    let start = typed.iter().zip(meant).take_while(|(one, other)| one == other).count();
    let end = typed[start..]
        .iter()
        .rev()
        .zip(meant[start..].iter().rev())
        .take_while(|(one, other)| one == other)
        .count();
    // Many real types, such as `rpm` and `upm`, are one letter away from a short one.
    let is_one_edit = meant.len() > 3 && typed.len().max(meant.len()) - start - end <= 1;
    is_one_edit
        || typed.len() <= meant.len() + 1 && has_letters_of(typed, meant) && has_letters_of(meant, typed)
}

#[cfg(test)]
mod tests {
    use super::meant_by;

    #[test]
    fn slips_are_told_from_other_types() {
        for (slips, meant) in [
            ("nmp npn npmjs.com npmm nnpm node", "npm"),
            ("pipy pypy pyp ppyi", "pypi"),
            ("carg crago rust crates.io", "cargo"),
            ("mvn mavan mavn mavne", "maven"),
            ("goland", "golang"),
            ("nugget", "nuget"),
        ] {
            slips.split(' ').for_each(|slip| assert_eq!(meant_by(slip), Some(meant), "{slip}"));
        }
        for other in
            "npm pypi pip go rpm upm spm opam alpm apk pub hex cran conan generic github internal".split(' ')
        {
            assert_eq!(meant_by(other), None, "{other}");
        }
    }
}
