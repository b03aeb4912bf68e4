//! Lock files and bills of materials: each package by its name, and by its SHA-256 where the file has one.

pub(super) mod bun;
mod component;
pub(super) mod composer;
pub(super) mod containers;
pub(super) mod cyclonedx;
pub(super) mod deno;
pub(super) mod dockerfile;
pub(super) mod gemfile;
pub(super) mod go;
pub(super) mod gradle;
mod javascript;
pub(super) mod npm;
pub(super) mod nuget;
pub(super) mod pipfile;
pub(super) mod pnpm;
pub(super) mod pom;
pub(super) mod pylock;
mod requirement;
pub(super) mod requirements;
pub(super) mod spdx;
pub(super) mod toml;
pub(super) mod workflow;
pub(super) mod yarn;

use lazaret_format::{PackageUrl, Subject};

use super::{List, NoticeKind, list::Place, names};
use crate::{Error, Result};

/// Why an entry is not the registry's package of the same name.
const FROM_GIT: &str = "it comes from a git repository";
const FROM_PATH: &str = "it comes from a local path";
const FROM_URL: &str = "it comes from a URL";

/// How the files end in which packages are published.
const PACKED_ENDINGS: [&str; 12] = [
    ".whl",
    ".zip",
    ".tar.gz",
    ".tgz",
    ".tar",
    ".tar.bz2",
    ".tbz",
    ".tar.xz",
    ".txz",
    ".tlz",
    ".tar.lz",
    ".tar.lzma",
];

/// For a file that has the name or the marks of a format, and not its shape.
fn misshapen(format: &str) -> Error {
    Error::input(format!("it is not laid out as {format} is; write it again with its tool"))
}

/// Notes a line of a file that has no place in its format, such as the mark of a merge conflict.
fn reject_line(number: usize, line: &str, list: &mut List) -> Result<()> {
    let problem =
        format!("{} is not understood; write the file again with its tool", names::quoted(line.trim()));
    list.reject(Place::line(number), &Error::input(problem))
}

fn add_own(place: Place, list: &mut List) -> Result<()> {
    list.note(NoticeKind::Own, place, "it is a package of the project", Vec::new())
}

/// The name of a package's file without its ending, if that is what `file` is.
fn packed_stem(file: &str) -> Option<&str> {
    let lower = file.to_ascii_lowercase();
    PACKED_ENDINGS.iter().find_map(|ending| Some(&file[..lower.strip_suffix(ending)?.len()]))
}

/// Where an entry comes from.
enum Origin {
    Registry(PackageUrl),
    /// A package's file, by its path or URL, and the packages that it says it is. It may be a copy of
    /// the registry's, so it is checked by those names. It may not be, so they are not imported.
    File {
        why: String,
        claims: Vec<PackageUrl>,
    },
    /// A repository or a folder, whose name may be another package's.
    Elsewhere(String),
}

/// One entry of a lock file.
struct Dependency<'a> {
    place: Place,
    origin: Origin,
    version: Option<&'a str>,
    /// Each an algorithm and hex digits.
    digests: Vec<(&'a str, &'a str)>,
}

impl<'a> Dependency<'a> {
    /// A registry's package, for which the file gives no digest that a quarantine could name.
    fn named(place: Place, kind: &str, name: &str, version: Option<&'a str>) -> Self {
        Self { place, origin: Origin::Registry(names::package_url(kind, name)), version, digests: Vec::new() }
    }

    fn add_to(self, list: &mut List) -> Result<()> {
        let (package, digests) = match self.package().and_then(|package| Ok((package, self.digests()?))) {
            Ok(names) => names,
            Err(problem) => return list.reject(self.place, &problem),
        };
        let by_digest = if digests.is_empty() { "" } else { ", so it is known only by its digest" };
        let why = match (&self.origin, package.first()) {
            (Origin::Registry(_), Some(whole)) if whole.package_key().is_none() => {
                format!("{whole} is not pinned to one version{by_digest}")
            }
            (Origin::Registry(_), _) => return list.add(self.place, Ok([package, digests].concat())),
            (Origin::File { why, .. }, Some(claimed)) => format!("{why}, and only says that it is {claimed}"),
            (Origin::File { why, .. } | Origin::Elsewhere(why), _) => format!("{why}{by_digest}"),
        };
        list.note(NoticeKind::Unresolved, self.place.clone(), why, package)?;
        list.add(self.place, Ok(digests))
    }

    /// Notes the product that a file describes. It is checked like any other, and never imported.
    fn add_as_own(self, list: &mut List) -> Result<()> {
        match self.package().and_then(|package| Ok([package, self.digests()?].concat())) {
            Ok(names) => list.note(NoticeKind::Own, self.place, "it is what the file describes", names),
            Err(problem) => list.reject(self.place, &problem),
        }
    }

    /// Its package's names: with a version where that is exact, and otherwise for every version.
    fn package(&self) -> Result<Vec<Subject>> {
        let named = |package: &PackageUrl| {
            let version = package.version.as_deref().or(self.version).map(str::trim);
            names::published(package, version.filter(|version| !version.is_empty()))
                .or_else(|_| names::published(package, None))
        };
        match &self.origin {
            Origin::Registry(package) => Ok(vec![named(package)?]),
            // A claim that no registry would take names nothing there, and the entry is reported anyway.
            Origin::File { claims, .. } => Ok(claims.iter().flat_map(named).collect()),
            Origin::Elsewhere(_) => Ok(Vec::new()),
        }
    }

    fn digests(&self) -> Result<Vec<Subject>> {
        let is_usable = |algorithm: &str| {
            ["sha256", "sha-256", "blake3"].iter().any(|usable| algorithm.trim().eq_ignore_ascii_case(usable))
        };
        let usable = self.digests.iter().filter(|(algorithm, _)| is_usable(algorithm));
        usable.map(|(algorithm, digits)| names::digest(algorithm, digits.trim())).collect()
    }
}
