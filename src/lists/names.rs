//! From what someone typed to a subject. A name that would parse and then match nothing is refused here.

use std::sync::LazyLock;

use lazaret_format::{Key, PackageUrl, Subject, internal::is_invisible};
use regex::Regex;
use unicode_normalization::char::is_combining_mark;

pub(super) use super::ecosystems::{is_ecosystem, package_type, package_url};
use super::{ecosystems::OTHER_TYPES, versions::refuse_unlikely};
use crate::{
    Error, Result,
    names::{
        joined::names_within,
        package_types::{ECOSYSTEMS, meant_by},
    },
};

pub(super) const RETYPE: &str = "format the column as text and paste the original again";

pub(super) fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("a built-in pattern is valid")
}

/// Without the spaces and invisible marks that pasting leaves around a value.
pub(super) fn trimmed(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || is_invisible(character))
}

/// Without the quotes, `="…"` or apostrophe that keep a spreadsheet from changing a value.
pub(super) fn unwrapped(text: &str) -> &str {
    let text = trimmed(text);
    let pairs = [("=\"", '"'), ("\"", '"'), ("'", '\''), ("\u{201c}", '\u{201d}'), ("`", '`')];
    let inner = pairs.iter().find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(*close));
    trimmed(inner.or(text.strip_prefix('\'')).unwrap_or(text))
}

/// The start of `text`, quoted for a message.
pub(super) fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(140).collect::<String>())
}

pub(super) fn is_artifact(text: &str) -> bool {
    unwrapped(text).parse::<Subject>().is_ok_and(|subject| subject.is_artifact())
}

/// Whether it is a digest or a package URL. Other names may hold any text, so no line is split at them.
pub(super) fn is_digest_or_package(text: &str) -> bool {
    matches!(text.parse(), Ok(Subject::Digest { .. } | Subject::File { .. } | Subject::Package(_)))
}

/// The pieces between spaces, commas, semicolons and bars.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    let is_gap = |character: char| character.is_whitespace() || ",;|".contains(character);
    text.split(is_gap).map(unwrapped).filter(|word| !word.is_empty())
}

/// Whether it is what a spreadsheet shows for a value that it could not hold.
pub(super) fn is_spreadsheet_error(text: &str) -> bool {
    ["#NUM!", "#NAME?", "#VALUE!", "#REF!", "#DIV/0!", "#N/A", "#NULL!", "#ERROR!"].contains(&text)
}

fn refuse_destroyed(text: &str) -> Result<()> {
    static SCIENTIFIC: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^[0-9]([.,][0-9]+[Ee][+-]?|[Ee][+-])[0-9]+$"));
    // A spreadsheet keeps 15 digits of a number, and pads them with zeros.
    let is_rounded = text.len() >= 32
        && !text.starts_with('0')
        && text.bytes().enumerate().all(|(at, byte)| byte == b'0' || at < 15 && byte.is_ascii_digit());
    if is_rounded || is_spreadsheet_error(text) || text.len() < 32 && SCIENTIFIC.is_match(text) {
        return Err(destroyed(text));
    }
    Ok(())
}

pub(super) fn destroyed(text: &str) -> Error {
    Error::input(format!("a spreadsheet has destroyed this value, leaving {}; {RETYPE}", quoted(text)))
}

/// Any subject's name.
pub(super) fn subject(text: &str) -> Result<Subject> {
    refuse_destroyed(text)?;
    let subject = text.parse()?;
    if let Subject::Package(url) = &subject {
        check_package(&url.parse()?, Letters::OfRegistry)?;
    }
    if !names_within(text, &subject).is_empty() {
        return Err(Error::input(format!(
            "{} may be several names or one; give each by itself",
            quoted(text)
        )));
    }
    Ok(subject)
}

/// A digest whose algorithm is stated beside it.
pub(super) fn digest(algorithm: &str, text: &str) -> Result<Subject> {
    refuse_destroyed(text)?;
    match algorithm.to_ascii_lowercase().replace(['-', '_', ' '], "").as_str() {
        _ if text.contains(':') || text.len() != 64 => subject(text),
        "" => subject(text),
        "sha256" | "sha2256" => Ok(format!("sha256:{text}").parse()?),
        "blake3" => Ok(format!("blake3:{text}").parse()?),
        _ => Err(Error::input(format!(
            "a digest made with {} would match no file; give the SHA-256 or BLAKE3 digest",
            quoted(algorithm)
        ))),
    }
}

/// One version of `package`, or all of them.
pub(super) fn versioned(package: &PackageUrl, version: Option<&str>) -> Result<Subject> {
    checked_subject(package, version, Letters::OfRegistry)
}

/// The same, for a name that a tool wrote down from a registry. Malware takes names with look-alike letters.
pub(super) fn published(package: &PackageUrl, version: Option<&str>) -> Result<Subject> {
    checked_subject(package, version, Letters::Any)
}

pub(super) fn is_known(ecosystem: &str) -> bool {
    ECOSYSTEMS.iter().any(|(kind, _)| *kind == ecosystem)
}

/// The letters that a package's name may have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Letters {
    /// Those that its registry takes. In a name that someone typed, any other is a slip.
    OfRegistry,
    Any,
}

fn checked_subject(package: &PackageUrl, version: Option<&str>, letters: Letters) -> Result<Subject> {
    let url = PackageUrl { version: version.map(Into::into), ..package.clone() };
    check_package(&url, letters)?;
    Ok(url.subject()?)
}

/// Refuses the digest of no bytes, which a list gets from a download that failed.
pub(super) fn refuse_empty_file(subject: &Subject) -> Result<()> {
    static EMPTY: LazyLock<Vec<Key>> =
        LazyLock::new(|| crate::subject_of(std::io::empty()).iter().flat_map(Subject::keys).collect());
    if subject.keys().any(|key| EMPTY.contains(&key)) {
        return Err(Error::input(format!(
            "{subject} is the digest of an empty file, so its quarantine refuses every empty file; leave it out"
        )));
    }
    Ok(())
}

/// Vets a subject that one person names for a quarantine. A wildcard is refused. Whatever else a list may not
/// hold comes back as a warning, since that person may know of a stranger name than any feed would.
pub(crate) fn doubt_about(subject: &Subject) -> Result<Option<String>> {
    if matches!(subject, Subject::Actor(name) if name.contains(", ") && !name.contains('=')) {
        return Ok(Some(format!(
            "{subject} is held as one name; if it is several, write actor: before each"
        )));
    }
    let Subject::Package(text) = subject else {
        return Ok(refuse_empty_file(subject).err().map(|doubt| doubt.to_string()));
    };
    let url: PackageUrl = text.parse()?;
    let kind = url.ecosystem.as_str();
    let is_common = is_known(kind) || OTHER_TYPES.contains(&kind);
    match check_package(&url, Letters::OfRegistry) {
        Err(error) if url.version.as_deref().is_some_and(|version| is_wildcard(kind, version)) => Err(error),
        _ if !is_common => Ok(Some(format!("{subject} has an uncommon package type; check its spelling"))),
        Ok(()) if kind == "npm" && is_capitalised(&url.name) => Ok(Some(capital_doubt(&url.name))),
        Ok(()) => Ok(url.version.and_then(|version| refuse_unlikely(kind, &version).err()).map(|_| {
            format!(
                "{subject} is held as one version, and may be meant as several; for a range, use --versions"
            )
        })),
        Err(_) => Ok(Some(format!(
            "{subject} is not one exact name and version as {kind} writes them; only a request for this very spelling is refused"
        ))),
    }
}

/// Whether it has capitals only where spreadsheets and headlines put them.
pub(super) fn is_capitalised(name: &str) -> bool {
    name.starts_with(char::is_uppercase)
        && !name.split('-').any(|word| word.chars().skip(1).any(char::is_uppercase))
}

pub(super) fn capital_doubt(name: &str) -> String {
    format!(
        "in npm {} is not {}; check that the capital is meant",
        quoted(name),
        quoted(&name.to_lowercase())
    )
}

fn is_wildcard(ecosystem: &str, version: &str) -> bool {
    version.contains('*')
        || (version.ends_with(".x") || version.ends_with(".X")) && !version.contains('-')
        || ecosystem == "maven" && version.ends_with(".+")
}

fn check_package(url: &PackageUrl, letters: Letters) -> Result<()> {
    static THREE_NUMBERS: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^v?(0|[1-9][0-9]*)\.(0|[1-9][0-9]*)\.(0|[1-9][0-9]*)([-+A-Za-z].*)?$"));
    if let Some(meant) = meant_by(&url.ecosystem) {
        return Err(Error::input(format!(
            "no registry has the type {}, so it would match nothing; write pkg:{meant}",
            quoted(&url.ecosystem)
        )));
    }
    let is_known = is_known(&url.ecosystem);
    let is_stray = |character: char| {
        character.is_whitespace() || ",;|=<>^\"".contains(character) || is_known && !character.is_ascii()
    };
    let takes_any_letter = letters == Letters::Any || url.ecosystem == "nuget";
    let in_name = |character: char| match character {
        '*' => true,
        ':' | '@' | '[' => is_known,
        letter if takes_any_letter && (letter.is_alphanumeric() || is_combining_mark(letter)) => false,
        other => is_stray(other),
    };
    for part in [url.namespace.trim_start_matches('@'), &url.name] {
        let remedy = match part.chars().find(|character| in_name(*character)) {
            None => continue,
            Some(stray) if stray.is_ascii() => "give the name alone, and one package in each row".into(),
            Some(stray) => format!(
                "{} takes no {stray:?} (U+{:04X}), which may only look like ASCII, so type the name again",
                url.ecosystem,
                u32::from(stray)
            ),
        };
        return Err(Error::input(format!("{} is not a package's name; {remedy}", quoted(part))));
    }
    let Some(version) = url.version.as_deref() else { return Ok(()) };
    let is_exact = match url.ecosystem.as_str() {
        "npm" | "cargo" => THREE_NUMBERS.is_match(version),
        "pypi" | "golang" | "nuget" | "gem" => {
            version.trim_start_matches(['v', 'V']).starts_with(|first: char| first.is_ascii_digit())
        }
        _ => !version.starts_with(['[', '(', '~']),
    };
    let is_open_ended = is_known && version.ends_with('+');
    if !is_exact || is_open_ended || is_wildcard(&url.ecosystem, version) || version.contains(is_stray) {
        return Err(Error::input(format!(
            "{} is not one exact {} version, and would match nothing; list each version in full, or none for all of them",
            quoted(version),
            url.ecosystem
        )));
    }
    Ok(())
}
