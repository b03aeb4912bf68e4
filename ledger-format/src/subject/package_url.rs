//! Package URLs: parsing and the canonical form. Written here so that no upgrade can move a key.
//!
//! See section 4 of the specification.

use std::{
    collections::BTreeMap,
    fmt::{self, Write},
    str::FromStr,
};

use super::{NameError, Subject, fold::check_visible, too_long};
use crate::limits::NAME_BYTES_MAX;

/// The decoded parts of `pkg:type/namespace/name@version?qualifiers#subpath`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PackageUrl {
    /// The type, such as `npm`.
    pub ecosystem: String,
    /// Segments joined by `/`; empty for none.
    pub namespace: String,
    pub name: String,
    pub version: Option<String>,
    pub qualifiers: BTreeMap<String, String>,
    /// Segments joined by `/`; empty for none.
    pub subpath: String,
}

impl PackageUrl {
    /// A package by the name that its ecosystem uses, such as `@babel/core` or `golang.org/x/net`.
    pub fn new(ecosystem: &str, full_name: &str, version: Option<&str>) -> Self {
        let (namespace, name) = full_name.rsplit_once('/').unwrap_or(("", full_name));
        Self {
            ecosystem: ecosystem.into(),
            namespace: namespace.into(),
            name: name.into(),
            version: version.map(Into::into),
            ..Self::default()
        }
    }

    /// The subject that this URL names.
    pub fn subject(&self) -> Result<Subject, NameError> {
        let url: Self = self.to_string().parse()?;
        let text = url.to_string();
        let is_range = |version: &str| version.contains(['*', '^', '~', '<', '>', '=', ',', '|', ' ']);
        if matches!(url.ecosystem.as_str(), "npm" | "pypi" | "cargo")
            && url.version.as_deref().is_some_and(is_range)
        {
            return Err(NameError::new(
                &text,
                "has a version range, which would match nothing; give one version, or none for all of them",
            ));
        }
        if text.len() > NAME_BYTES_MAX { Err(too_long(&text)) } else { Ok(Subject::Package(text)) }
    }

    fn apply_type_rules(mut self) -> Result<Self, &'static str> {
        match self.ecosystem.as_str() {
            "pypi" | "cargo" | "nuget" | "gem" | "oci" if !self.namespace.is_empty() => {
                return Err("this package type takes no namespace");
            }
            "maven" if self.namespace.is_empty() => {
                return Err("a Maven package needs its group, as in pkg:maven/GROUP/ARTIFACT");
            }
            "pypi" => self.name = self.name.to_ascii_lowercase().replace('_', "-"),
            "oci" => {
                self.name.make_ascii_lowercase();
                self.version = self.version.map(|version| version.to_ascii_lowercase());
            }
            _ => {}
        }
        Ok(self)
    }
}

impl FromStr for PackageUrl {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let url = parse(text).and_then(PackageUrl::apply_type_rules).map_err(|problem| {
            NameError::new(text, format!("is not a package URL: {problem}; write pkg:TYPE/NAME@VERSION"))
        })?;
        for part in [&url.namespace, &url.name].into_iter().chain(&url.version) {
            check_visible(part)?;
        }
        Ok(url)
    }
}

fn parse(text: &str) -> Result<PackageUrl, &'static str> {
    let (rest, subpath) = text.rsplit_once('#').unwrap_or((text, ""));
    let (rest, qualifiers) = rest.rsplit_once('?').unwrap_or((rest, ""));
    let (_, rest) = rest
        .split_once(':')
        .filter(|(scheme, _)| scheme.trim().eq_ignore_ascii_case("pkg"))
        .ok_or("it does not start with pkg:")?;
    let (ecosystem, path) =
        rest.trim_start_matches('/').split_once('/').ok_or("the type or the name is missing")?;
    let ecosystem = identifier(ecosystem, b".-").ok_or("the type is malformed")?;
    let path = path.trim_matches('/');
    let (path, version) = match path.rsplit_once('@') {
        // An npm scope's own `@` is not a version's.
        Some(("", scoped)) if ecosystem == "npm" && scoped.contains('/') => (path, None),
        Some((path, version)) => (path, Some(unescape(version)?)),
        None => (path, None),
    };
    if version.as_deref() == Some("") {
        return Err("the version after @ is empty");
    }
    let path = path.trim_end_matches('/');
    let (namespace, name) = path.rsplit_once('/').unwrap_or(("", path));
    let name = unescape(name)?;
    if name.is_empty() {
        return Err("the name is missing");
    }
    Ok(PackageUrl {
        ecosystem,
        namespace: segments(namespace, &[""])?,
        name,
        version,
        qualifiers: parse_qualifiers(qualifiers)?,
        subpath: segments(subpath, &["", ".", ".."])?,
    })
}

fn identifier(text: &str, punctuation: &[u8]) -> Option<String> {
    let valid = text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || punctuation.contains(&byte));
    valid.then(|| text.to_ascii_lowercase())
}

fn parse_qualifiers(text: &str) -> Result<BTreeMap<String, String>, &'static str> {
    let mut qualifiers = BTreeMap::new();
    for pair in text.split_terminator('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let key = identifier(key, b"._-").ok_or("a qualifier's key is malformed")?;
        let value = unescape(value)?;
        if !value.is_empty() && qualifiers.insert(key, value).is_some() {
            return Err("a qualifier is repeated");
        }
    }
    Ok(qualifiers)
}

fn segments(path: &str, dropped: &[&str]) -> Result<String, &'static str> {
    let mut kept = Vec::new();
    for segment in path.split_terminator('/') {
        let segment = unescape(segment)?;
        if segment.contains('/') {
            return Err("a segment holds an escaped slash");
        }
        if !dropped.contains(&segment.as_str()) {
            kept.push(segment);
        }
    }
    Ok(kept.join("/"))
}

/// Percent-decodes one part, and drops the space around it.
fn unescape(text: &str) -> Result<String, &'static str> {
    if !text.contains('%') {
        return Ok(text.trim().into());
    }
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.as_bytes().split_at_checked(2).ok_or("a % escape is incomplete")?;
        bytes.extend(hex::decode(digits).map_err(|_| "a % escape is not hex")?);
        bytes.extend(rest);
    }
    Ok(str::from_utf8(&bytes).map_err(|_| "an escape is not UTF-8")?.trim().into())
}

/// Percent-encodes one part; `kept` is a separator that stays as it is.
struct Escaped<'a> {
    text: &'a str,
    kept: Option<u8>,
}

fn part(text: &str) -> Escaped<'_> {
    Escaped { text, kept: None }
}

fn path(text: &str) -> Escaped<'_> {
    Escaped { text, kept: Some(b'/') }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.bytes().try_for_each(|byte| {
            if byte.is_ascii_alphanumeric() || b".-_~:".contains(&byte) || Some(byte) == self.kept {
                f.write_char(char::from(byte))
            } else {
                write!(f, "%{byte:02X}")
            }
        })
    }
}

impl fmt::Display for PackageUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "pkg:{}/", part(&self.ecosystem))?;
        if !self.namespace.is_empty() {
            write!(f, "{}/", path(&self.namespace))?;
        }
        write!(f, "{}", part(&self.name))?;
        if let Some(version) = &self.version {
            write!(f, "@{}", part(version))?;
        }
        for (position, (key, value)) in self.qualifiers.iter().enumerate() {
            write!(f, "{}{}={}", if position == 0 { '?' } else { '&' }, part(key), part(value))?;
        }
        if !self.subpath.is_empty() {
            write!(f, "#{}", path(&self.subpath))?;
        }
        Ok(())
    }
}
