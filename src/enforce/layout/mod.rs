//! From a mirror's path to what it asks for, and every package that it could mean.
//! Gates and proxies share this reading. What is not understood is refused.

mod cargo;
mod go;
mod maven;
mod npm;
mod pypi;

use lazaret_format::{PackageUrl, Subject};
use serde::Deserialize;

pub(super) use cargo::index_folder;
pub(super) use go::escaped as escaped_for_go;
pub(super) use pypi::file_readings as python_file_readings;

use crate::{
    Error, Result,
    names::file_name::{self, starts_version, without_suffix},
};

const TARGET_BYTES_MAX: usize = 1_024;
const READINGS_MAX: usize = 8;
const ARCHIVES: [&str; 6] = [".tar.gz", ".zip", ".tgz", ".tar.bz2", ".tar.xz", ".tar"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Layout {
    Npm,
    Pypi,
    Cargo,
    Go,
    Maven,
}

/// What a path asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A package's versions, or a choice among them.
    Listing,
    /// A file of one version.
    Download,
    /// Something about one version, such as a checksum.
    Detail,
    /// What anybody may ask a registry and gives no package, such as a search.
    Service,
    /// Logging in, publishing and whatever else acts in somebody's name.
    Account,
}

/// A package's name, and its version if the path is about just one.
pub(super) type Reading = (String, Option<String>);
type Readings = Option<(Kind, Vec<Reading>)>;

pub(super) struct Target {
    pub kind: Kind,
    /// Decoded, from the slash after the prefix.
    pub path: String,
    pub readings: Vec<Reading>,
}

impl Layout {
    #[cfg(any(test, feature = "unstable-fuzzing"))]
    pub const ALL: [Self; 5] = [Self::Npm, Self::Pypi, Self::Cargo, Self::Go, Self::Maven];

    /// The type of its packages' URLs.
    pub fn ecosystem(self) -> &'static str {
        ["npm", "pypi", "cargo", "golang", "maven"][self as usize]
    }

    /// The packages that the raw `target` could mean; none for one of the mirror's own files.
    pub fn subjects(self, prefix: &str, target: &str) -> Result<Vec<Subject>> {
        self.subjects_of(&self.read(prefix, target)?.readings)
    }

    pub(super) fn read(self, prefix: &str, target: &str) -> Result<Target> {
        let path = decode(target)?;
        let below = path.strip_prefix(prefix.trim_end_matches('/')).filter(|rest| rest.starts_with('/'));
        let below = below
            .ok_or_else(|| Error::input(format!("the path is not under the gate's prefix, {prefix}")))?;
        let segments: Vec<_> = below.split('/').filter(|segment| !segment.is_empty()).collect();
        let readings = match self {
            Self::Npm => npm::readings(&segments),
            Self::Pypi => pypi::readings(&segments),
            Self::Cargo => cargo::readings(&segments),
            Self::Go => go::readings(&segments),
            Self::Maven => maven::readings(&segments),
        };
        // Only logins have these characters, and some servers end a file's name at them.
        let is_login = matches!(self, Self::Npm) && below.starts_with("/-/user/");
        let readings = readings.filter(|_| !below.contains([':', '=']) || is_login);
        let readings = readings.filter(|_| !runs_past_a_download(&segments));
        let (kind, readings) = readings.ok_or_else(|| {
            Error::input(format!("the path fits no known layout of a mirror for {}", self.ecosystem()))
        })?;
        if readings.len() > READINGS_MAX {
            return Err(Error::input(format!(
                "the path has over {READINGS_MAX} readings as a name and a version"
            )));
        }
        Ok(Target { kind, path: below.into(), readings })
    }

    pub(super) fn subject_of(self, (name, version): &Reading) -> Result<Subject> {
        Ok(PackageUrl::new(self.ecosystem(), name, version.as_deref()).subject()?)
    }

    pub(super) fn subjects_of(self, readings: &[Reading]) -> Result<Vec<Subject>> {
        let mut subjects: Vec<Subject> = Vec::new();
        // A mirror on a file system that ignores case serves a file under any spelling.
        let lowered = readings.iter().map(|(name, version)| {
            (name.to_ascii_lowercase(), version.as_deref().map(str::to_ascii_lowercase))
        });
        let lowered = lowered.filter(|reading| !readings.contains(reading));
        for reading in readings.iter().cloned().chain(lowered) {
            let subject = self.subject_of(&reading)?;
            if !subjects.iter().any(|known| known.overlaps(&subject)) {
                subjects.push(subject);
            }
        }
        Ok(subjects)
    }
}

fn unnamed(kind: Kind) -> Readings {
    Some((kind, Vec::new()))
}

fn about(kind: Kind, name: impl ToString, version: Option<&str>) -> Readings {
    Some((kind, vec![(name.to_string(), version.map(String::from))]))
}

/// Drops the query and decodes once. Proxies disagree on every other spelling, so those are refused.
fn decode(target: &str) -> Result<String> {
    let odd =
        || Error::input("the path has dot segments, empty segments or characters that no package's path has");
    let raw = target.split('?').next().unwrap_or_default();
    if raw.len() > TARGET_BYTES_MAX {
        return Err(Error::input(format!(
            "the path is over {TARGET_BYTES_MAX} bytes, longer than any package's"
        )));
    }
    let mut pieces = raw.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.as_bytes().split_at_checked(2).ok_or_else(odd)?;
        bytes.extend(hex::decode(digits).map_err(|_| odd())?.iter().chain(rest));
    }
    let path = String::from_utf8(bytes).map_err(|_| odd())?;
    let is_plain = path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_.@+~!:=".contains(&byte));
    // Windows ignores a trailing dot, which covers `.` and `..` too.
    if is_plain && !path.contains("//") && !path.split('/').any(|segment| segment.ends_with('.')) {
        Ok(path)
    } else {
        Err(odd())
    }
}

/// Some servers ignore what follows a file's name, so the last segment would not be what they serve.
fn runs_past_a_download(segments: &[&str]) -> bool {
    let Some((_, folders)) = segments.split_last() else { return false };
    let is_file = |segment: &&str| {
        let mut suffixes = ARCHIVES.iter().chain(&[".whl", ".egg", ".crate"]);
        suffixes.any(|suffix| without_suffix(segment, suffix).is_some()) && splits(segment).is_some()
    };
    folders.iter().any(is_file)
        || folders.windows(2).any(|pair| pair[0].contains('.') && pair[1] == "download")
}

/// Every way to read `NAME-VERSION`, since both may hold hyphens.
fn splits(stem: &str) -> Option<Vec<Reading>> {
    let reading = |(name, version): (&str, &str)| (name.into(), Some(version.into()));
    Some(file_name::splits(stem, '-').map(reading).collect::<Vec<_>>())
        .filter(|readings| !readings.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(layout: Layout, path: &str) -> String {
        let Ok(target) = layout.read("", path) else { return "unrecognised".into() };
        let names = target.readings.iter().map(|reading| layout.subject_of(reading).unwrap().to_string());
        [format!("{:?}", target.kind)].into_iter().chain(names).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn the_paths_of_a_go_proxy_are_read() {
        for (path, expected) in [
            ("/example.org/!acme/kit/@v/list", "Listing pkg:golang/example.org/Acme/kit"),
            ("/go4.org/@latest", "Listing pkg:golang/go4.org"),
            ("/example.org/kit/v2/@v/v2.0.0-!r!c1.zip", "Download pkg:golang/example.org/kit/v2@v2.0.0-RC1"),
            ("/example.org/kit/@v/v1.0.0.info", "Detail pkg:golang/example.org/kit@v1.0.0"),
            ("/example.org/kit/@v/v1.0.0.mod", "Service"),
            ("/sumdb/sum.example.org/lookup/example.org/kit@v1.0.0", "Service"),
            ("/sumdb/sum.example.org/tile/8/0/x001/234.p/5", "Service"),
            ("/sumdb/sum.example.org/lookup/example.org/kit/@v/v1.0.0.zip", "unrecognised"),
            ("/example.org/kit/@v/v1.0.0.zip/@v/list", "unrecognised"),
            ("/example.org/kit/@v/v1.0.0.tar", "unrecognised"),
            ("/@v/list", "unrecognised"),
        ] {
            assert_eq!(read(Layout::Go, path).to_lowercase(), expected.to_lowercase(), "{path}");
        }
    }

    #[test]
    fn the_paths_of_a_maven_repository_are_read() {
        let snapshot =
            "Download pkg:maven/org.acme/kit@1.0-SNAPSHOT pkg:maven/org.acme/kit@1.0-20260301.120000-7";
        for (path, expected) in [
            ("/org/acme/kit/maven-metadata.xml", "Listing pkg:maven/org.acme/kit"),
            ("/org/acme/kit/maven-metadata.xml.sha1", "Listing pkg:maven/org.acme/kit"),
            ("/org/acme/kit/1.0-SNAPSHOT/maven-metadata.xml", "Detail pkg:maven/org.acme/kit@1.0-SNAPSHOT"),
            ("/org/acme/kit/1.0/kit-1.0-sources.jar", "Download pkg:maven/org.acme/kit@1.0"),
            ("/org/acme/kit/1.0/kit-1.0.pom", "Download pkg:maven/org.acme/kit@1.0"),
            ("/org/acme/kit/1.0/kit-1.0.jar.sha1", "Detail pkg:maven/org.acme/kit@1.0"),
            ("/org/acme/kit/1.0-SNAPSHOT/kit-1.0-20260301.120000-7-tests.jar", snapshot),
            ("/junit/maven-metadata.xml", "Service"),
            ("/org/acme/kit/1.0/kit-1.01.jar", "unrecognised"),
            ("/org/acme/kit/1.0/kit-1.0.1.jar", "unrecognised"),
            ("/org/acme/kit/1.0/other-1.0.jar", "unrecognised"),
            ("/org/acme/kit/1.0/kit-1.0.jar/a/1/a-1.txt", "unrecognised"),
            ("/org/acme/kit/", "unrecognised"),
        ] {
            assert_eq!(read(Layout::Maven, path), expected, "{path}");
        }
    }

    #[test]
    fn no_layout_takes_a_path_that_climbs() {
        for layout in Layout::ALL {
            assert_eq!(read(layout, "/a/%2e%2e/kit/@v/list"), "unrecognised");
        }
    }
}
