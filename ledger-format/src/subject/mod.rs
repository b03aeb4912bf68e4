//! What a quarantine can name, and the one matching key for each thing however it is spelt.
//!
//! See section 4 of the specification.

mod fold;
mod package_key;
mod package_url;
mod ranges;
mod version;

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use fold::{fold_actor, fold_word, is_invisible};
pub use package_url::PackageUrl;
pub(crate) use version::pep440 as normal_pep440;

use crate::{Hash, PackageRange, codec::bytes32, hash, limits::NAME_BYTES_MAX};

/// The `id:` namespaces in which a node may hold items for review.
pub const INTAKE_NAMESPACES: [&str; 3] = ["fact", "memory", "world-diff"];

bytes32! {
    /// The hash of a matching key: a lineage's place in the map.
    Key
}

impl Key {
    fn tagged(tag: u8, bytes: &[u8]) -> Self {
        Self(hash::KEY.hash(&[&[tag], bytes].concat()).0)
    }

    fn of_digest(digest: &Hash) -> Self {
        Self::tagged(0, &digest.0)
    }

    pub(crate) fn of_name(prefix: &str, name: &str) -> Self {
        Self(hash::KEY.hash(&[&[1], prefix.as_bytes(), name.as_bytes()].concat()).0)
    }

    /// The key of the policy's own lineage.
    pub fn policy() -> Self {
        Self::tagged(2, b"policy")
    }

    /// In format 2, the key of the lineage that one statement starts: a proposal, or a violation by a group.
    #[doc(hidden)]
    pub fn of_statement(digest: &Hash) -> Self {
        Self::tagged(3, &digest.0)
    }

    /// In format 2, the key of the lineage of the proposals to amend the policy with this id.
    #[doc(hidden)]
    pub fn of_proposals(policy: &Hash) -> Self {
        Self::tagged(4, &policy.0)
    }

    /// In format 2, the key of the lineage of the violations by the class, action or actor with this key.
    #[doc(hidden)]
    pub fn violations(self) -> Self {
        Self::tagged(5, &self.0)
    }

    /// In format 2, the key of the lineage of the approvals and grants of exceptions that list this key.
    pub(crate) fn exceptions(self) -> Self {
        Self::tagged(6, &self.0)
    }
}

/// A name that could not be read, with the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NameError(String);

impl NameError {
    pub(crate) fn new(name: &str, problem: impl fmt::Display) -> Self {
        let shown: String = name.chars().take(140).collect();
        Self(format!("{shown:?} {problem}"))
    }

    pub(crate) fn plain(message: String) -> Self {
        Self(message)
    }
}

/// The label on a digest. It plays no part in matching.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Algorithm {
    Unstated,
    Sha256,
    Blake3,
}

/// Something that a quarantine can name. Make one with [`str::parse`], which normalises it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(remote = "Self")]
#[non_exhaustive]
pub enum Subject {
    /// Exact content, by both of its digests.
    File {
        sha256: Hash,
        blake3: Hash,
    },
    /// Exact content, by one digest.
    Digest {
        algorithm: Algorithm,
        digest: Hash,
    },
    /// A canonical package URL: one version, or all of them.
    Package(String),
    /// `NAMESPACE/TEXT`.
    Id(String),
    Class(String),
    Action(String),
    Actor(String),
    /// Some versions of a package, as a [`PackageRange`] writes them. It needs format 2.
    Range(String),
}

impl Subject {
    /// The keys whose lineages are about this subject: two for a file, otherwise one.
    pub fn keys(&self) -> impl Iterator<Item = Key> + use<> {
        let (first, second) = match self {
            Self::File { sha256, blake3 } => (Key::of_digest(sha256), Some(Key::of_digest(blake3))),
            Self::Digest { digest, .. } => (Key::of_digest(digest), None),
            Self::Package(text) => (package_key::keys(text).0, None),
            Self::Id(name) => (Key::of_name("id:", name), None),
            Self::Class(name) => (Key::of_name("class:", name), None),
            Self::Action(name) => (Key::of_name("action:", name), None),
            Self::Actor(name) => (Key::of_name("actor:", name), None),
            Self::Range(text) => (package_key::range_keys(text).0, None),
        };
        std::iter::once(first).chain(second)
    }

    /// For one version or a range of a package, the key of the whole package.
    pub fn package_key(&self) -> Option<Key> {
        match self {
            Self::Package(text) => package_key::keys(text).1,
            Self::Range(text) => package_key::range_keys(text).1,
            _ => None,
        }
    }

    /// Its own keys, then its whole package's.
    pub fn covering_keys(&self) -> impl Iterator<Item = Key> + use<> {
        self.keys().chain(self.package_key())
    }

    /// Whether the two name the same thing.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.keys().any(|key| other.keys().any(|theirs| theirs == key))
    }

    /// Itself, without the subpath and the qualifiers that its matching key ignores.
    #[doc(hidden)]
    pub fn without_ignored_parts(&self) -> Self {
        let Self::Package(text) = self else { return self.clone() };
        let Ok(mut url) = text.parse::<PackageUrl>() else { return self.clone() };
        let is_docker = url.ecosystem == "docker";
        url.qualifiers.retain(|name, _| is_docker && name == "repository_url");
        url.subpath.clear();
        url.subject().unwrap_or_else(|_| self.clone())
    }

    /// Whether this is content or a package, and not a class, action, actor or range.
    pub fn is_artifact(&self) -> bool {
        !matches!(self, Self::Class(_) | Self::Action(_) | Self::Actor(_) | Self::Range(_))
    }

    /// Whether this is a class, an action or an actor: decisions about many artifacts need its lineage.
    pub fn is_group(&self) -> bool {
        matches!(self, Self::Class(_) | Self::Action(_) | Self::Actor(_))
    }

    /// Whether this lies in one of the [`INTAKE_NAMESPACES`].
    pub fn is_intake(&self) -> bool {
        matches!(self, Self::Id(name) if name.split_once('/').is_some_and(|(space, _)| INTAKE_NAMESPACES.contains(&space)))
    }

    /// Whether `text` is meant as a name: it has a known prefix, or is as long as a digest.
    pub fn looks_like_name(text: &str) -> bool {
        let text = text.trim();
        match text.split_once(':') {
            Some((prefix, rest)) => {
                let prefix = prefix.trim().to_ascii_lowercase();
                PREFIXES.contains(&prefix.as_str())
                    || prefix == "range" && rest.starts_with("pkg:")
                    || OTHER_ALGORITHMS.contains(&prefix.replace('-', "").as_str())
            }
            None => text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit()),
        }
    }

    /// Refuses a subject built by hand that parsing would have spelt differently.
    pub fn check_normal(&self) -> Result<(), NameError> {
        if matches!(self, Self::File { .. } | Self::Digest { .. }) {
            return Ok(());
        }
        let text = self.to_string();
        if text.parse::<Self>()? == *self {
            Ok(())
        } else {
            Err(NameError::new(&text, "is not in normal form"))
        }
    }
}

const PREFIXES: [&str; 8] = ["sha256", "sha-256", "blake3", "pkg", "id", "class", "action", "actor"];
const OTHER_ALGORITHMS: [&str; 12] = [
    "md4", "md5", "sha1", "sha224", "sha384", "sha512", "sha3", "sha3256", "sha3512", "blake2", "blake2b",
    "blake2s",
];
const USE_A_SUPPORTED_DIGEST: &str =
    "which no file would ever match; give the file itself, or its SHA-256 or BLAKE3 digest";

impl FromStr for Subject {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let text = text.trim();
        if text.len() > 4 * NAME_BYTES_MAX {
            return Err(too_long(text));
        }
        let Some((prefix, rest)) = text.split_once(':') else {
            return parse_bare_digest(text);
        };
        let labelled = |algorithm| Ok(Self::Digest { algorithm, digest: parse_digest(text, rest)? });
        match prefix.trim().to_ascii_lowercase().as_str() {
            "sha256" | "sha-256" => match rest.to_ascii_lowercase().split_once("+blake3:") {
                Some((sha256, blake3)) => Ok(Self::File {
                    sha256: parse_digest(text, sha256)?,
                    blake3: parse_digest(text, blake3)?,
                }),
                None => labelled(Algorithm::Sha256),
            },
            "blake3" => labelled(Algorithm::Blake3),
            "pkg" => text.parse::<PackageUrl>()?.subject(),
            "range" if rest.starts_with("pkg:") => Ok(rest.parse::<PackageRange>()?.subject()),
            "id" => parse_id(text, rest),
            "class" => fold_word(rest).map(Self::Class),
            "action" => fold_word(rest).map(Self::Action),
            "actor" => fold_actor(rest).map(Self::Actor),
            other if OTHER_ALGORITHMS.contains(&other.replace('-', "").as_str()) => Err(NameError::new(
                text,
                format!("is a digest made with {}, {USE_A_SUPPORTED_DIGEST}", other.to_uppercase()),
            )),
            _ => Err(not_a_name(text)),
        }
    }
}

fn parse_bare_digest(text: &str) -> Result<Subject, NameError> {
    if text.len() < 16 || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(not_a_name(text));
    }
    let other = match text.len() {
        32 => "MD5",
        40 => "SHA-1",
        56 => "SHA-224",
        96 => "SHA-384",
        128 => "SHA-512",
        _ => {
            return Ok(Subject::Digest { algorithm: Algorithm::Unstated, digest: parse_digest(text, text)? });
        }
    };
    Err(NameError::new(text, format!("looks like an {other} digest, {USE_A_SUPPORTED_DIGEST}")))
}

fn parse_digest(name: &str, digits: &str) -> Result<Hash, NameError> {
    digits.parse().map_err(|_| {
        let length = digits.trim().chars().count();
        let found = if length == 64 {
            "holds a character that is not hex".into()
        } else {
            format!("has {length} characters")
        };
        NameError::new(
            name,
            format!("is not a digest: it {found}; a SHA-256 or BLAKE3 digest is 64 hex digits"),
        )
    })
}

fn parse_id(name: &str, rest: &str) -> Result<Subject, NameError> {
    let Some((namespace, text)) = rest.split_once('/').filter(|(_, text)| !text.is_empty()) else {
        return Err(NameError::new(name, "is incomplete; write id:NAMESPACE/TEXT, such as id:document/42"));
    };
    fold::check_visible(text)?;
    let id = format!("{}/{text}", fold_word(namespace)?);
    if id.len() > NAME_BYTES_MAX { Err(too_long(name)) } else { Ok(Subject::Id(id)) }
}

fn too_long(name: &str) -> NameError {
    NameError::new(name, format!("is longer than {NAME_BYTES_MAX} bytes; use a shorter name, or a digest"))
}

fn not_a_name(text: &str) -> NameError {
    NameError::new(
        text,
        "is not a subject's name; write sha256:HEX, blake3:HEX, pkg:TYPE/NAME@VERSION, id:NAMESPACE/TEXT, class:NAME, action:NAME or actor:NAME",
    )
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File { sha256, blake3 } => write!(f, "sha256:{sha256}+blake3:{blake3}"),
            Self::Digest { algorithm: Algorithm::Unstated, digest } => write!(f, "{digest}"),
            Self::Digest { algorithm: Algorithm::Sha256, digest } => write!(f, "sha256:{digest}"),
            Self::Digest { algorithm: Algorithm::Blake3, digest } => write!(f, "blake3:{digest}"),
            Self::Package(text) => f.write_str(text),
            Self::Id(name) => write!(f, "id:{name}"),
            Self::Class(name) => write!(f, "class:{name}"),
            Self::Action(name) => write!(f, "action:{name}"),
            Self::Actor(name) => write!(f, "actor:{name}"),
            Self::Range(text) => write!(f, "range:{text}"),
        }
    }
}

impl Serialize for Subject {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            Self::serialize(self, serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Subject {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
        } else {
            Self::deserialize(deserializer)
        }
    }
}
