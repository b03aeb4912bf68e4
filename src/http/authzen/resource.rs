//! What an AuthZEN resource names. Where its id can be read several ways, a quarantine of any refuses.

use std::ops::RangeInclusive;

use lazaret_format::Subject;
use uuid::Uuid;

use crate::{Error, Result, intake::ItemKind};

/// Hex of about this length is a SHA-256 or BLAKE3 digest, or one that was copied wrongly.
const DIGEST_DIGITS: RangeInclusive<usize> = 60..=68;
/// A type with one of these words says that a hex id is a digest of the content.
const CONTENT_WORDS: [&str; 15] = [
    "archive",
    "artefact",
    "artifact",
    "binary",
    "blob",
    "checksum",
    "digest",
    "executable",
    "file",
    "hash",
    "image",
    "md5",
    "package",
    "sha",
    "sum",
];

pub(super) struct Resource {
    pub subject: Subject,
    pub other_names: Vec<Subject>,
    /// A reading of the id that no quarantine can be compared with.
    pub caveat: Option<String>,
}

impl Resource {
    /// `names` are the other names that the caller states.
    pub fn read(kind: &str, id: &str, names: Vec<Subject>) -> Result<Self> {
        let of_its_type = |id: &str| format!("id:{kind}/{id}").parse::<Subject>();
        let is_name = Subject::looks_like_name(id);
        let is_hex = is_name && !id.contains(':');
        // A UUID or a commit has as many digits as an MD5 or SHA-1 digest, which Lazaret cannot compare.
        let is_other_hex = is_hex && !DIGEST_DIGITS.contains(&id.trim().len());
        if is_other_hex && is_content(kind) && !names.iter().any(Subject::is_artifact) {
            return Err(Error::input(format!(
                "for this type the id looks like a digest that no quarantine could match; give the SHA-256 or BLAKE3 digest or the package URL, as the id or in properties.names. If it is no digest, write {}",
                of_its_type(id.trim())?
            )));
        }
        let subject = if is_name && !is_other_hex { id.parse() } else { of_its_type(id) }?;

        let mut readings = Vec::new();
        if is_hex || Uuid::try_parse(id.trim()).is_ok() {
            readings.extend(hex_spellings(id.trim()).iter().filter_map(|id| of_its_type(id).ok()));
        }
        // An item's id is any text, even one that looks like another name.
        if let Some(kind) = ItemKind::named(kind) {
            readings.push(kind.subject(id)?);
        }
        let mut other_names = Vec::new();
        for name in readings.into_iter().chain(names) {
            if name != subject && !other_names.contains(&name) {
                other_names.push(name);
            }
        }
        let caveat = is_other_hex.then(|| {
            format!("the id was checked as {subject}, and not as a digest: only SHA-256 and BLAKE3 digests are compared")
        });
        Ok(Self { subject, other_names, caveat })
    }
}

fn is_content(kind: &str) -> bool {
    kind.to_ascii_lowercase().split(|character: char| !character.is_ascii_alphanumeric()).any(|word| {
        let stem = word.trim_end_matches(|last: char| last.is_ascii_digit() || last == 's');
        CONTENT_WORDS.contains(&word) || CONTENT_WORDS.contains(&stem)
    })
}

/// As written, in either case, and for a UUID with and without its hyphens.
fn hex_spellings(id: &str) -> Vec<String> {
    let forms = match Uuid::try_parse(id) {
        Ok(uuid) => vec![uuid.simple().to_string(), uuid.hyphenated().to_string()],
        Err(_) => vec![id.to_ascii_lowercase()],
    };
    let cases = forms.into_iter().flat_map(|form| [form.to_ascii_uppercase(), form]);
    [id.to_string()].into_iter().chain(cases).collect()
}
