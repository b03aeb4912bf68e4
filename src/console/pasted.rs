//! Subjects as people paste them: from a checksum tool, a lock file, a registry's address or a chat.

use lazaret_format::{Subject, internal::is_invisible};

use crate::{Result, wire::from_base64};

/// A word of a registry's host, what precedes a package's name in its path, the package's type,
/// and what precedes its version.
const REGISTRIES: [[&str; 4]; 3] = [
    ["npmjs", "package/", "npm", "/v/"],
    ["pypi", "project/", "pypi", "/"],
    ["crates", "crates/", "cargo", "/"],
];

/// `text` without the space, quotes and invisible marks that copying puts around it.
pub(super) fn unwrapped(text: &str) -> &str {
    let text = text.trim_matches(|character: char| character.is_whitespace() || is_invisible(character));
    let quotes = [('"', '"'), ('\'', '\''), ('`', '`'), ('<', '>'), ('“', '”'), ('‘', '’')];
    let inside = |(open, close)| text.trim_end_matches([',', '.']).strip_prefix(open)?.strip_suffix(close);
    quotes.into_iter().find_map(inside).map_or(text, str::trim)
}

/// Everything that `text` may mean. Where that is several things none is picked, lest it be the wrong one.
pub(super) fn readings(text: &str) -> Result<Vec<Subject>> {
    let text = unwrapped(text);
    let malformed = match text.parse() {
        Ok(subject) => return Ok(vec![subject]),
        Err(malformed) => malformed,
    };
    let digests =
        text.split(|character: char| !character.is_ascii_alphanumeric()).filter(|word| word.len() == 64);
    let is_ours = !Subject::looks_like_name(text) || text.to_ascii_lowercase().starts_with("sha256:");
    let spelt = if Subject::looks_like_name(text) { Vec::new() } else { spellings(text) };
    let names = spelt.iter().map(String::as_str).chain(digests.filter(|_| is_ours));
    let found: Vec<_> = names.filter_map(|name| name.parse().ok()).collect();
    if found.is_empty() { Err(malformed.into()) } else { Ok(found) }
}

fn spellings(text: &str) -> Vec<String> {
    let integrity = text.strip_prefix("sha256-").and_then(|digest| from_base64("digest", digest).ok());
    if let Some(digest) = integrity.filter(|digest| digest.len() == 32) {
        return vec![format!("sha256:{}", hex::encode(digest))];
    }
    if let Some(package) = REGISTRIES.iter().find_map(|registry| package_at(text, registry)) {
        return vec![package];
    }
    if let Some((name, rest)) = text.split_once("==") {
        let name = name.split('[').next().unwrap_or(name).trim();
        return rest
            .trim()
            .split([' ', ';'])
            .take(1)
            .map(|version| format!("pkg:pypi/{name}@{version}"))
            .collect();
    }
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "-_.+@/".contains(character);
    let is_cut_digest = text.len() >= 12 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_other_integrity = ["sha1-", "sha384-", "sha512-"].iter().any(|label| text.starts_with(label));
    let prefixes: &[&str] = match text {
        _ if is_cut_digest || is_other_integrity || !text.chars().all(is_plain) => &[],
        _ if text.starts_with('@') => &["pkg:npm/"],
        _ if text.contains('/') => &[],
        _ if text.contains('@') => &["pkg:npm/", "pkg:pypi/", "pkg:cargo/", "actor:"],
        _ => &["pkg:npm/", "pkg:pypi/", "pkg:cargo/", "class:", "actor:"],
    };
    prefixes.iter().map(|prefix| format!("{prefix}{text}")).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Vec<Subject> {
        readings(text).unwrap_or_default()
    }

    #[test]
    fn a_digest_is_found_however_it_was_printed() {
        let digest = "ab".repeat(32);
        for text in [
            format!("{digest}  setup.exe"),
            format!("SHA256 (setup.exe) = {}", digest.to_uppercase()),
            format!("\u{feff}\"sha256:{digest}\",\n"),
            format!("registry.example/app@sha256:{digest}"),
            format!("--hash=sha256:{digest} \\"),
            format!("sha256-{}", crate::wire::to_base64([0xab; 32])),
        ] {
            assert!(
                matches!(&read(&text)[..], [found] if found.overlaps(&digest.parse().unwrap())),
                "{text}"
            );
        }
    }

    #[test]
    fn a_package_is_found_in_its_usual_spellings() {
        for (text, name) in [
            ("Requests[socks] == 2.31.0 ; python_version > '3'", "pkg:pypi/requests@2.31.0"),
            ("`@types/node@20.1.0`", "pkg:npm/%40types/node@20.1.0"),
            (
                "https://www.npmjs.example/package/@types/node/v/20.1.0?activeTab=code",
                "pkg:npm/%40types/node@20.1.0",
            ),
            ("https://pypi.example/project/requests/", "pkg:pypi/requests"),
        ] {
            assert_eq!(read(text), [name.parse().unwrap()], "{text}");
        }
        assert_eq!(read("serde@1.0.0").len(), 4);
    }

    #[test]
    fn a_damaged_name_is_never_read_as_something_harmless() {
        let digest = "ab".repeat(32);
        for text in
            [&digest[..63], &digest[..12], &digest[..40], &format!("blake2s:{digest}"), "pkg:", "./a/b", ""]
        {
            assert!(readings(text).is_err(), "{text}");
        }
    }
}
