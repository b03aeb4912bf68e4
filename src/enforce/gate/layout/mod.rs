//! From a mirror's path to every package that it could mean. What is not understood is refused.

mod cargo;
mod npm;
mod pypi;

use lazaret_format::{PackageUrl, Subject};
use serde::Deserialize;

use crate::{
    Error, Result,
    names::file_name::{self, starts_version, without_suffix},
};

const TARGET_BYTES_MAX: usize = 1_024;
const READINGS_MAX: usize = 8;
const ARCHIVES: [&str; 6] = [".tar.gz", ".zip", ".tgz", ".tar.bz2", ".tar.xz", ".tar"];

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Layout {
    Npm,
    Pypi,
    Cargo,
}

/// A package's name, and its version if the path is about just one.
type Reading = (String, Option<String>);

impl Layout {
    /// The packages that the raw `target` could mean; none for one of the mirror's own files.
    pub fn subjects(self, prefix: &str, target: &str) -> Result<Vec<Subject>> {
        let path = decode(target)?;
        let below = path.strip_prefix(prefix.trim_end_matches('/')).filter(|rest| rest.starts_with('/'));
        let below = below
            .ok_or_else(|| Error::input(format!("the path is not under the gate's prefix, {prefix}")))?;
        let segments: Vec<_> = below.split('/').filter(|segment| !segment.is_empty()).collect();
        let (ecosystem, readings) = match self {
            Self::Npm => ("npm", npm::readings(&segments)),
            Self::Pypi => ("pypi", pypi::readings(&segments)),
            Self::Cargo => ("cargo", cargo::readings(&segments)),
        };
        // Only logins have these characters, and some servers end a file's name at them.
        let is_login = matches!(self, Self::Npm) && below.starts_with("/-/user/");
        let readings = readings.filter(|_| !below.contains([':', '=']) || is_login);
        let readings = readings.filter(|_| !runs_past_a_download(&segments));
        let readings = readings.ok_or_else(|| {
            Error::input(format!("the path fits no known layout of a mirror for {ecosystem}"))
        })?;
        if readings.len() > READINGS_MAX {
            return Err(Error::input(format!(
                "the path has over {READINGS_MAX} readings as a name and a version"
            )));
        }
        let mut subjects: Vec<Subject> = Vec::new();
        // A mirror on a file system that ignores case serves a file under any spelling.
        let lowered = readings.iter().map(|(name, version)| {
            (name.to_ascii_lowercase(), version.as_deref().map(str::to_ascii_lowercase))
        });
        for (name, version) in readings.iter().cloned().chain(lowered) {
            let subject = PackageUrl::new(ecosystem, &name, version.as_deref()).subject()?;
            if !subjects.iter().any(|known| known.overlaps(&subject)) {
                subjects.push(subject);
            }
        }
        Ok(subjects)
    }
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
