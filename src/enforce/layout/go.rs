//! The paths of a Go module proxy.

use std::sync::LazyLock;

use regex::Regex;

use super::{Kind, Readings, about, unnamed, without_suffix};

pub(super) fn readings(segments: &[&str]) -> Readings {
    let marks = segments.iter().filter(|segment| segment.starts_with('@')).count();
    let name = |module: &[&str]| {
        Some(unescaped(&module.join("/")))
            .filter(|name| marks == 1 && !name.is_empty() && !name.contains('@'))
    };
    match segments {
        ["sumdb", _, "supported" | "latest"] | ["sumdb", _, "lookup" | "tile", _, ..] if marks == 0 => {
            unnamed(Kind::Service)
        }
        ["sumdb", ..] => None,
        [module @ .., "@v", "list"] | [module @ .., "@latest"] => about(Kind::Listing, name(module)?, None),
        [module @ .., "@v", file] => {
            let (name, file) = (name(module)?, unescaped(file));
            // Go reads the requirements of every version in the graph, even of one that a later version replaces.
            if without_suffix(&file, ".mod").is_some() {
                return unnamed(Kind::Service);
            }
            let (kind, version) = [(Kind::Download, ".zip"), (Kind::Detail, ".info")]
                .into_iter()
                .find_map(|(kind, suffix)| Some((kind, without_suffix(&file, suffix)?)))?;
            // Some mirrors also serve a module under a branch's or a commit's name, which no quarantine would match.
            static EXACT: LazyLock<Regex> = LazyLock::new(|| {
                Regex::new(r"(?-u)^v\d+\.\d+\.\d+(-[\w.-]+)?(\+incompatible)?$")
                    .expect("the pattern is valid")
            });
            about(kind, name, Some(version)).filter(|_| kind != Kind::Download || EXACT.is_match(version))
        }
        _ => None,
    }
}

/// A capital letter is written as `!` and the small one.
fn unescaped(text: &str) -> String {
    let mut pieces = text.split('!');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |whole, piece| {
        let (capital, rest) = piece.split_at_checked(1).unwrap_or_default();
        whole + &capital.to_ascii_uppercase() + rest
    })
}

pub(in crate::enforce) fn escaped(text: &str) -> String {
    let escape = |letter: char| match letter.is_ascii_uppercase() {
        true => format!("!{}", letter.to_ascii_lowercase()),
        false => letter.into(),
    };
    text.chars().map(escape).collect()
}
