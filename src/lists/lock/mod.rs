//! Lock files and bills of materials: each package by its name, and by its SHA-256 where the file has one.

pub(super) mod cyclonedx;
pub(super) mod npm;
pub(super) mod requirements;
pub(super) mod toml;

use lazaret_format::{PackageUrl, Subject};

use super::{List, NoticeKind, list::Place, malformed_json, names};
use crate::{Result, json};

/// Why an entry is not the registry's package of the same name.
const FROM_GIT: &str = "it comes from a git repository";
const FROM_PATH: &str = "it comes from a local path";
const FROM_URL: &str = "it comes from a URL";

/// These files are parsed whole. An entry has 10 to 60 values.
const VALUES_MAX: usize = 2_000_000;

fn parse_json(text: &str) -> Result<serde_json::Value> {
    json::check_shape("it", text.as_bytes(), VALUES_MAX)?;
    serde_json::from_str(text).map_err(malformed_json)
}

/// One entry of a lock file.
struct Dependency<'a> {
    place: Place,
    /// The registry's package, or why it is none.
    package: Result<PackageUrl, String>,
    version: Option<&'a str>,
    /// Each an algorithm and hex digits.
    digests: Vec<(&'a str, &'a str)>,
}

impl Dependency<'_> {
    fn add_to(self, list: &mut List) -> Result<()> {
        let is_usable = |algorithm: &str| {
            ["sha256", "sha-256", "blake3"].iter().any(|usable| algorithm.trim().eq_ignore_ascii_case(usable))
        };
        let usable = self.digests.iter().filter(|(algorithm, _)| is_usable(algorithm));
        let digests = usable.map(|(algorithm, digits)| names::digest(algorithm, digits.trim()));
        let digests: Vec<Subject> = match digests.collect() {
            Ok(digests) => digests,
            Err(problem) => return list.reject(self.place, &problem),
        };
        let exact = self.version.map(str::trim).filter(|version| !version.is_empty());
        let (why, whole) = match (self.package, exact) {
            (Ok(package), Some(version)) if let Ok(named) = names::versioned(&package, Some(version)) => {
                return list.add(self.place, Ok([named].into_iter().chain(digests).collect()));
            }
            (Ok(package), _) => match names::versioned(&package, None) {
                Ok(whole) => (format!("{whole} is not pinned to one version"), Some(whole)),
                Err(problem) => return list.reject(self.place, &problem),
            },
            (Err(why), _) => (why, None),
        };
        let only = if digests.is_empty() { "" } else { ", so it is known only by its digest" };
        list.note(NoticeKind::Unresolved, self.place.clone(), format!("{why}{only}"), Vec::from_iter(whole))?;
        list.add(self.place, Ok(digests))
    }
}
