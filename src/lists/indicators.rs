//! Lists of indicators mix files and packages with things that no quarantine can name, such as domains.
//! What is plainly one of those is left aside. What may be either is a bad row.

use std::{net::IpAddr, sync::LazyLock};

use lazaret_format::Subject;
use regex::Regex;

use super::{
    ecosystems::{is_ecosystem, named_in, package_type},
    names::{self, pattern, quoted, trimmed},
};
use crate::{Error, Result, names::pasted};

pub(super) const OTHER_DIGESTS: &str = "digests that are neither SHA-256 nor BLAKE3";
pub(super) const OTHER_INDICATORS: &str = "other indicators";
pub(super) const NOT_FOR_DETECTION: &str = "marked as not for detection";
const NETWORK: &str = "domains, addresses and URLs";
const LABEL_BYTES_MAX: usize = 80;

/// What a heading or a column of types says of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    /// A file's digest by this algorithm.
    Digest(&'static str),
    /// A package of this type.
    Package(&'static str),
    /// A file or a package, as the value shows.
    Artifact,
    /// `may_pass_for_digest` is set if such a value can be 64 hex digits.
    Other { what: &'static str, may_pass_for_digest: bool },
}

/// Whether a title may be that of things which are fine.
pub(super) fn speaks_of_safety(label: &str) -> bool {
    static SAFE: LazyLock<Regex> = LazyLock::new(|| {
        pattern(
            r"(?i)(^|[^a-z])(safe|fix(ed|es)|patched|clean|benign|legit\w*|allow\w*|good|whitelist\w*|unaffected|not|non|false|withdrawn|remediat\w*)($|[^a-z])",
        )
    });
    SAFE.is_match(label)
}

/// `None` for a label that is not known.
pub(super) fn meaning(label: &str) -> Option<Meaning> {
    if label.len() > LABEL_BYTES_MAX || speaks_of_safety(label) {
        return None;
    }
    if let Some(kind) = package_type(label).ok().filter(|_| is_ecosystem(label)) {
        return Some(Meaning::Package(kind));
    }
    let lower = label
        .to_lowercase()
        .replace("sha-", "sha")
        .replace("sha ", "sha")
        .replace("sha_", "sha")
        .replace("sha512/", "sha512");
    let words = Vec::from_iter(lower.split(|character: char| !character.is_alphanumeric()));
    let is_plural_of = |word: &str, known: &str| matches!(word.strip_prefix(known), Some("" | "s" | "es"));
    let has = |known: &str| known.split(' ').any(|known| words.iter().any(|word| is_plural_of(word, known)));
    let other = |what, may_pass_for_digest| Some(Meaning::Other { what, may_pass_for_digest });
    if has(
        "cert certificate x509 ja3 ja4 jarm hassh tls ssl fingerprint wallet bitcoin btc ethereum authentihash",
    ) {
        other(OTHER_INDICATORS, true)
    } else if has("key token") {
        // "Hashes of the token stealer" are files, and "API keys" are not.
        other(OTHER_INDICATORS, false).filter(|_| !has("sha256 hash"))
    } else if has("sha3 sha512256 blake2 blake2b blake2s") {
        other(OTHER_DIGESTS, true)
    } else if has("sha256 sha2") {
        Some(Meaning::Digest("sha256"))
    } else if has("blake3") {
        Some(Meaning::Digest("blake3"))
    } else if has("md5 sha1 sha224 sha384 sha512 ssdeep tlsh imphash") {
        other(OTHER_DIGESTS, false)
    } else if has("domain hostname host fqdn dns url uri ip ipv4 ipv6 address c2 network email link") {
        other(NETWORK, false)
    } else if has(
        "filename path mutex regkey agent cve vulnerability yara port asn account user username commit",
    ) || lower.contains("file name")
    {
        other(OTHER_INDICATORS, false)
    } else if let [only] = named_in(label)[..] {
        Some(Meaning::Package(only))
    } else {
        has("hash filehash checksum file sample payload purl package ioc indicator")
            .then_some(Meaning::Artifact)
    }
}

/// What a line such as `Domains:` says of the lines below it.
pub(super) fn heading(line: &str) -> Option<Meaning> {
    let label = trimmed(line).strip_suffix(':')?;
    // A name with a comment after it is none.
    Some(label)
        .filter(|label| !label.contains([':', '@', '#', '.']) && !names::words(label).any(names::is_artifact))
        .and_then(meaning)
}

/// Whether it looks like a package's name and a version.
pub(super) fn has_version(text: &str) -> bool {
    static VERSIONED: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^[@\w./-]*[A-Za-z][\w./-]*(@|==|:| +)v?\d+\.\d+(\.\d+)?([-+,].*)?$"));
    VERSIONED.is_match(text)
}

/// What to count the text as, if it is to be left aside. `may_be_package` is set if the list has an ecosystem.
pub(super) fn aside(
    meaning: Option<Meaning>,
    text: &str,
    may_be_package: bool,
) -> Result<Option<&'static str>> {
    let has_name = has_version(text)
        || names::words(text).any(|word| word.parse::<Subject>().is_ok() || has_version(word));
    match meaning {
        Some(Meaning::Other { what, may_pass_for_digest })
            if !has_name || may_pass_for_digest && !text.contains([':', '@']) =>
        {
            Ok(Some(what))
        }
        Some(Meaning::Other { what, .. }) => Err(Error::input(format!(
            "{} stands among {what}, and looks like a file's digest or a package; correct its heading or its type, or remove it",
            quoted(text)
        ))),
        None | Some(Meaning::Artifact) if !has_name => Ok(by_shape(text, may_be_package)),
        _ => Ok(None),
    }
}

fn by_shape(text: &str, may_be_package: bool) -> Option<&'static str> {
    // Digits alone may be what a spreadsheet left of a digest, and digits of another length a mistyped one.
    let is_other_digest = |word: &str| {
        [32, 40, 128].contains(&word.len())
            && word.bytes().all(|byte| byte.is_ascii_hexdigit())
            && word.contains(char::is_alphabetic)
    };
    static DOMAIN: LazyLock<Regex> = LazyLock::new(|| {
        pattern(
            r"(?i-u)^([\w.+-]+@)?([a-z0-9_-]+\.)+(com|net|org|info|biz|xyz|top|site|online|club|shop|live|cloud|onion|ru|su|cn|de|uk|nl|br|tk|example)(:\d+)?$",
        )
    });
    let first = names::words(text).next()?;
    let last = text.rsplit([' ', ':', '=']).next()?;
    let armed =
        ["[.]", "(.)", "{.}", "[dot]"].iter().fold(first.to_owned(), |text, mark| text.replace(mark, "."));
    let armed = armed.replace("[:]", ":").replace("[@]", "@").replacen("hxxp", "http", 1);
    let host = armed.split('/').next()?;
    let is_address = host.parse::<IpAddr>().is_ok() || host.parse::<std::net::SocketAddr>().is_ok();
    // The address of a package's page or of its file names that package.
    let is_url = armed.contains("://")
        && !pasted::read(&armed)
            .is_ok_and(|pieces| pieces.iter().any(|piece| !piece.is_guess() && !piece.readings.is_empty()));
    let is_defanged = armed != first && !armed.contains("://");
    if is_other_digest(first)
        || is_other_digest(last) && meaning(&text[..text.find([' ', ':', '(', '='])?]).is_some()
    {
        Some(OTHER_DIGESTS)
    } else if is_address || is_url || is_defanged || !may_be_package && DOMAIN.is_match(first) {
        Some(NETWORK)
    } else {
        first.starts_with("CVE-").then_some(OTHER_INDICATORS)
    }
}
