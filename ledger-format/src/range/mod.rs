//! Ranges of a package's versions.
//!
//! See section 17 of the specification.

mod gem;
mod maven;
mod number;
mod pep440;
mod semver;
mod shelf;
mod vers;
mod version;

use std::{fmt, str::FromStr};

pub(crate) use shelf::Shelf;
pub use vers::{Mark, VersionRange};
pub use version::{Version, VersionOrder};

use crate::{NameError, PackageUrl, Subject, limits::NAME_BYTES_MAX};

/// A package and a range of its versions, written `pkg:npm/left-pad@vers:npm/>=1.0.0|<1.3.0`.
#[derive(Clone, Debug)]
pub struct PackageRange {
    package: PackageUrl,
    versions: VersionRange,
}

impl PackageRange {
    /// A URL with a type and a name, and nothing more.
    pub fn package(&self) -> &PackageUrl {
        &self.package
    }

    pub fn versions(&self) -> &VersionRange {
        &self.versions
    }

    /// The subject that names it.
    pub fn subject(&self) -> Subject {
        Subject::Range(self.to_string())
    }
}

impl FromStr for PackageRange {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let malformed = |problem: &str| NameError::new(text, format!("is not a package's range: {problem}"));
        let at =
            text.rfind("@vers:").ok_or_else(|| malformed("write pkg:TYPE/NAME@vers:TYPE/CONSTRAINTS"))?;
        let package: PackageUrl = text[..at].parse::<PackageUrl>()?.to_string().parse()?;
        if package.version.is_some() || !package.qualifiers.is_empty() || !package.subpath.is_empty() {
            return Err(malformed("give the package without a version, qualifiers or a subpath"));
        }
        let versions: VersionRange = text[at + 1..].parse()?;
        if versions.ecosystem() != package.ecosystem {
            return Err(malformed("the package and the range must have the same type"));
        }
        let range = Self { package, versions };
        if range.to_string().len() > NAME_BYTES_MAX {
            return Err(malformed(&format!("it is longer than {NAME_BYTES_MAX} bytes; split it in two")));
        }
        Ok(range)
    }
}

impl fmt::Display for PackageRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.package, self.versions)
    }
}
