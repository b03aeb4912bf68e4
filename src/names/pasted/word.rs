//! One word of pasted text.

use std::sync::LazyLock;

use base64::{Engine, prelude::BASE64_STANDARD};
use lazaret_format::{PackageUrl, Subject};
use regex::Regex;

use super::{Form, Piece};
use crate::names::{
    doubt::{Doubt, pattern},
    file_name,
    image::Image,
};

/// The registries in which a name is looked for when the text names none.
const LIKELY_TYPES: [&str; 3] = ["npm", "pypi", "cargo"];

/// Other registries whose names need no namespace.
const UNLIKELY_TYPES: [&str; 9] =
    ["gem", "nuget", "docker", "hex", "pub", "conda", "cran", "hackage", "cocoapods"];

/// A word of a registry's host, what precedes a package's name in its path, the package's type,
/// and what precedes its version.
const REGISTRIES: [[&str; 4]; 5] = [
    ["npmjs", "package/", "npm", "/v/"],
    ["pypi", "project/", "pypi", "/"],
    ["crates", "crates/", "cargo", "/"],
    ["rubygems", "gems/", "gem", "/versions/"],
    ["nuget", "packages/", "nuget", "/"],
];

/// A word without the quotes, brackets and punctuation around it.
pub(super) fn bare(word: &str) -> &str {
    const QUOTES: &str = "\"'`“”‘’";
    // A name that was cut off after its prefix must not pass for a package of that name.
    if word.split_once(':').is_some_and(|(_, rest)| rest.is_empty()) && Subject::looks_like_name(word) {
        return word;
    }
    let word = word.trim_start_matches(|next| QUOTES.contains(next) || "([{•".contains(next));
    let is_unpaired = |last| last == ')' && !word.contains('(') || last == ']' && !word.contains('[');
    word.trim_end_matches(|last| QUOTES.contains(last) || ".,;:!?}".contains(last) || is_unpaired(last))
}

/// Splits at the commas and semicolons between names, and not at those in a range or a qualifier.
pub(super) fn split_list(word: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    for (at, _) in word.match_indices([',', ';']) {
        let next = &word[at + 1..];
        let is_inside = next.starts_with(['<', '>', '=', '!', '~']) || word[start..at].contains(['?', '[']);
        if !is_inside || next.starts_with("pkg:") {
            parts.push(&word[start..at]);
            start = at + 1;
        }
    }
    parts.push(&word[start..]);
    parts
}

/// Whether the word is a subject's name by itself, or a requirement.
pub(super) fn is_name(word: &str) -> bool {
    bare(word).parse::<Subject>().is_ok() || word.contains("==")
}

/// Whether the word could be a version or a range, and not a name.
pub(super) fn is_version(word: &str) -> bool {
    static VERSION: LazyLock<Regex> = LazyLock::new(|| pattern(r"^[v^~=<>]*[0-9]+(\.[\w*+!.-]+)?$"));
    VERSION.is_match(word) && word.len() < 64 && file_name::packages(word).is_empty()
}

/// Whether a version that follows the word can be its own.
pub(super) fn is_unversioned(word: &str) -> bool {
    !word.get(1..).unwrap_or_default().contains(['@', '=', '<', '>'])
        && (!word.contains(':') || word.starts_with("pkg:"))
        && file_name::packages(word).is_empty()
        && !is_hex(word)
}

/// A digest that was cut short must not pass for a package.
fn is_hex(word: &str) -> bool {
    word.len() >= 12 && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// `ecosystem` is that of the install command which the word belongs to.
pub(super) fn read(word: &str, ecosystem: Option<&'static str>) -> Piece {
    let stated = |readings| Piece::new(word, Form::Stated, readings);
    if let Ok(subject) = word.parse() {
        return stated(vec![subject]);
    }
    if word.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("pkg:")) {
        // The format refuses a range in some types, and the package is still worth asking about.
        let package = word.rsplit_once('@').and_then(|(package, _)| package.parse().ok());
        return Piece { vagueness: Some(Doubt::Range), ..stated(Vec::from_iter(package)) };
    }
    if ecosystem == Some("docker") {
        let has_tag = word.rsplit('/').next().is_some_and(|last| last.contains(':'));
        let image = format!("pkg:docker/{word}{}", if has_tag { "" } else { ":latest" });
        return stated(Vec::from_iter(image.parse().ok()));
    }
    if let Some(image) = Image::pasted(word).filter(|_| ecosystem.is_none()) {
        let other = image.is_one_word().then(|| package(word, None)).filter(Piece::is_guess);
        let is_other = |name: &Subject| name.is_artifact() && !name.to_string().starts_with("pkg:docker/");
        let unlikely =
            other.into_iter().flat_map(|other| [other.readings, other.unlikely].concat()).filter(is_other);
        return Piece { unlikely: unlikely.collect(), ..stated(Vec::from_iter(image.subject().ok())) };
    }
    let files = file_name::packages(word.split(['?', '#']).next().unwrap_or(word));
    let digests = digests(word);
    if !files.is_empty() {
        return Piece::new(word, Form::FileName, [files, digests].concat());
    }
    if !digests.is_empty() {
        return stated(digests);
    }
    let is_other_integrity =
        ["sha1-", "sha256-", "sha384-", "sha512-"].iter().any(|label| word.starts_with(label));
    if Subject::looks_like_name(word) || is_hex(word) || is_other_integrity {
        return Piece::unread(word);
    }
    if let Some(package) = REGISTRIES.iter().find_map(|registry| package_at(word, registry)) {
        return stated(Vec::from_iter(package.parse().ok()));
    }
    requirement(word, ecosystem).unwrap_or_else(|| package(word, ecosystem))
}

/// The SHA-256 digests in a word, in hex or as an integrity value.
fn digests(word: &str) -> Vec<Subject> {
    static OTHER_LABEL: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?i)(sha-?3|sha512|blake2\w*|keccak\w*|sm3)(-256)?[:=/_-][0-9a-f]{64}"));
    let integrity = word.strip_prefix("sha256-").and_then(|digest| BASE64_STANDARD.decode(digest).ok());
    if let Some(digest) = integrity.filter(|digest| digest.len() == 32) {
        return Vec::from_iter(format!("sha256:{}", hex::encode(digest)).parse().ok());
    }
    let runs = word.split(|character: char| !character.is_ascii_alphanumeric());
    runs.filter(|run| run.len() == 64 && !OTHER_LABEL.is_match(word))
        .filter_map(|run| run.parse().ok())
        .collect()
}

fn package_at(url: &str, [site, marker, kind, separator]: &[&str; 4]) -> Option<String> {
    let (host, path) = url.split_once("://").map_or(url, |(_, rest)| rest).split_once('/')?;
    let path = path.strip_prefix(marker).filter(|_| host.split('.').any(|word| word == *site))?;
    let path = path.split(['?', '#']).next()?.trim_end_matches('/');
    Some(match path.split_once(separator) {
        Some((name, version)) => format!("pkg:{kind}/{name}@{}", version.split('/').next()?),
        None => format!("pkg:{kind}/{path}"),
    })
}

/// A Python requirement, already closed up: `name==1.0` or `name>=1,<2`.
fn requirement(word: &str, ecosystem: Option<&str>) -> Option<Piece> {
    static REQUIREMENT: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r"^(?<name>[\w.-]+)(?:===?(?<pinned>[\w.+!-]+)|(?:,?(?:===?|~=|!=|[<>]=?)[\w.*+!-]+)+)$")
    });
    // Two requirements with nothing between them would read as one range.
    let is_run_together = word.matches("==").count() > word.matches(',').count() + 1;
    let found = REQUIREMENT.captures(word).filter(|_| !is_run_together)?;
    let version = found.name("pinned").map_or("*", |pinned| pinned.as_str());
    Some(Piece {
        form: Form::Stated,
        ..in_types(word, &[ecosystem.unwrap_or("pypi")], &found["name"], Some(version))
    })
}

/// `name`, `name@version`, `name:version` or `group:artifact:version`.
fn package(word: &str, ecosystem: Option<&'static str>) -> Piece {
    if let [group, artifact, version] = word.split(':').collect::<Vec<_>>()[..]
        && group.contains('.')
    {
        return Piece {
            form: Form::Stated,
            ..in_types(word, &["maven"], &format!("{group}/{artifact}"), Some(version))
        };
    }
    // npm installs a package under an alias as `ALIAS@npm:NAME`.
    if let Some((_, real)) = word.split_once("@npm:") {
        return Piece { text: word.into(), ..package(real, Some("npm")) };
    }
    let split = word
        .char_indices()
        .skip(1)
        .find(|(at, next)| *next == '@' || *next == ':' && is_version(&word[at + 1..]));
    let (name, version) = split.map_or((word, None), |(at, _)| (&word[..at], Some(&word[at + 1..])));
    let name = name.split_once('[').filter(|_| name.ends_with(']')).map_or(name, |(name, _extras)| name);
    let is_hosted = name.split_once('/').is_some_and(|(host, _)| host.trim_start_matches('.').contains('.'));
    let known = match name {
        _ if name.starts_with(['.', '/', '-']) || is_version(name) => return Piece::unread(word),
        _ if ecosystem.is_some() => ecosystem,
        _ if name.starts_with('@') => Some("npm"),
        _ if is_hosted && version.is_some_and(|version| version.starts_with('v')) => Some("golang"),
        _ if name.contains('/') => return Piece::unread(word),
        _ => None,
    };
    if let Some(kind) = known {
        let piece = in_types(word, &[kind], name, version);
        // An installer picks a version by itself.
        let vagueness =
            piece.vagueness.or(ecosystem.filter(|_| version.is_none()).map(|_| Doubt::LooseVersion));
        return Piece { form: Form::Stated, vagueness, ..piece };
    }
    guess(word, name, version)
}

/// A name, with or without a version, in text that names no registry.
fn guess(word: &str, name: &str, version: Option<&str>) -> Piece {
    let mut piece = in_types(word, &LIKELY_TYPES, name, version);
    let pinned = version.filter(|_| piece.vagueness.is_none());
    piece.unlikely = in_types(word, &UNLIKELY_TYPES, name, pinned).readings;
    // Installers print `name-1.0`, which could be a name too.
    for (name, version) in file_name::splits(name, '-').filter(|_| version.is_none()).take(1) {
        piece
            .unlikely
            .extend(in_types(word, &[&LIKELY_TYPES[..], &["gem"]].concat(), name, Some(version)).readings);
    }
    // An actor's name may be an address, and a class's is one word.
    let others: &[&str] = if version.is_none() { &["class", "actor"] } else { &["actor"] };
    if !piece.readings.is_empty() && piece.vagueness.is_none() {
        piece.readings.extend(others.iter().filter_map(|kind| format!("{kind}:{word}").parse().ok()));
    }
    Piece { form: if version.is_some() { Form::Guessed } else { Form::Word }, ..piece }
}

/// The package in each of `kinds` that could have its name. For a range it is the whole package.
fn in_types(word: &str, kinds: &[&str], name: &str, version: Option<&str>) -> Piece {
    let version = version.map(|version| version.trim_start_matches('='));
    let spelt = |kind: &str, version| url_in(kind, name, version).subject().ok();
    let is_range = kinds.iter().any(|kind| {
        version.is_some()
            && spelt(kind, version).is_none_or(|pinned| Doubt::about(&pinned) == Some(Doubt::Range))
    });
    let readings = kinds.iter().filter_map(|kind| spelt(kind, version.filter(|_| !is_range)));
    let readings = readings.filter(|reading| Doubt::about(reading) != Some(Doubt::Malformed)).collect();
    Piece { vagueness: is_range.then_some(Doubt::Range), ..Piece::new(word, Form::Guessed, readings) }
}

/// Go's commands take the path of any folder in a module. As a subpath, it meets each module on the way.
fn url_in(kind: &str, name: &str, version: Option<&str>) -> PackageUrl {
    match name.match_indices('/').nth(1).filter(|_| kind == "golang") {
        Some((at, _)) => {
            PackageUrl { subpath: name[at + 1..].into(), ..PackageUrl::new(kind, &name[..at], version) }
        }
        None => PackageUrl::new(kind, name, version),
    }
}
