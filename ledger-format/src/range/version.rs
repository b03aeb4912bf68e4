//! Section 17, "Orders": which package types have an order, and a version that is read by one.

use std::{cmp::Ordering, fmt};

use super::{gem::Gem, maven::Maven, pep440::Pep440, semver::Semver};

/// One registry's way to order versions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VersionOrder {
    Semver,
    Pep440,
    Maven,
    Nuget,
    Gem,
}

impl VersionOrder {
    /// The package types that can have a range, each with its order.
    pub const OF_TYPES: [(&str, Self); 9] = [
        ("cargo", Self::Semver),
        ("gem", Self::Gem),
        ("golang", Self::Semver),
        ("hex", Self::Semver),
        ("maven", Self::Maven),
        ("npm", Self::Semver),
        ("nuget", Self::Nuget),
        ("pub", Self::Semver),
        ("pypi", Self::Pep440),
    ];

    pub fn of(ecosystem: &str) -> Option<Self> {
        Self::OF_TYPES.iter().find(|(known, _)| *known == ecosystem).map(|(_, order)| *order)
    }

    /// `None` for a version that has no place in this order.
    pub fn parse(self, text: &str) -> Option<Version> {
        let place = match self {
            Self::Semver => Place::Semver(Semver::parse(text)?),
            Self::Nuget => Place::Semver(Semver::parse_nuget(text)?),
            Self::Pep440 => Place::Pep440(Pep440::parse(text)?),
            Self::Maven => Place::Maven(Maven::parse(text)?),
            Self::Gem => Place::Gem(Gem::parse(text)?),
        };
        Some(Version { text: text.into(), place })
    }
}

/// A version as it was written, and its place in its order.
#[derive(Clone, Debug)]
pub struct Version {
    text: String,
    place: Place,
}

#[derive(Clone, Debug)]
enum Place {
    Semver(Semver),
    Pep440(Pep440),
    Maven(Maven),
    Gem(Gem),
}

impl Version {
    /// Both must have been read by one order. Otherwise their texts are compared.
    pub fn compare(&self, other: &Self) -> Ordering {
        match (&self.place, &other.place) {
            (Place::Semver(left), Place::Semver(right)) => left.cmp(right),
            (Place::Pep440(left), Place::Pep440(right)) => left.cmp(right),
            (Place::Maven(left), Place::Maven(right)) => left.compare(right),
            (Place::Gem(left), Place::Gem(right)) => left.compare(right),
            _ => self.text.cmp(&other.text),
        }
    }

    /// For a local build under PEP 440, the version that it is a build of.
    pub(super) fn public(&self) -> Option<Self> {
        let Place::Pep440(version) = &self.place else { return None };
        let (text, _) = self.text.split_once('+')?;
        Some(Self { text: text.into(), place: Place::Pep440(version.public()?) })
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
