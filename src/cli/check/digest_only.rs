//! What `check` leaves open about a folder or a file: it compares digests, and looks at no name inside.

use std::{ffi::OsStr, fmt, fs::File, io::Read, path::Path};

use lazaret_format::Subject;
use serde::Serialize;

use crate::lists::is_dependency_file;

/// How the files of packages begin: zip, gzip, xz, bzip2, zstd, ar (for Debian) and RPM.
const PACKED_STARTS: [&[u8]; 7] = [
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"\xfd7zXZ\0",
    b"BZh",
    b"\x28\xb5\x2f\xfd",
    b"!<arch>\n",
    b"\xed\xab\xee\xdb",
];
/// Where a plain tar, such as a gem or a saved image, says that it is one.
const TAR_MARK: (usize, &[u8]) = (257, b"ustar");

#[derive(Serialize)]
pub(super) struct Gap {
    /// What was typed.
    pub file: String,
    pub message: String,
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.file, self.message)
    }
}

/// Why "allowed" says less than it seems to of what was typed, and what to ask instead.
pub(super) fn gap(typed: &OsStr) -> Option<Gap> {
    let path = Path::new(typed);
    let file = typed.to_string_lossy().into_owned();
    let message = if path.is_dir() && file.parse::<Subject>().is_err() {
        "only the digests of its files were compared, so a package that is quarantined by name was not looked for; also run `lazaret scan` on it"
    } else if !path.is_file() {
        return None;
    } else if is_dependency_file(path) {
        "only the file's own digest was compared, and none of the packages that it lists; check those with `lazaret check --from FILE`"
    } else if may_be_packed(path) {
        "only the file's own digest was compared, and neither its package's name nor its members; also run `lazaret check pkg:TYPE/NAME@VERSION`"
    } else {
        return None;
    };
    Some(Gap { file, message: message.into() })
}

fn may_be_packed(path: &Path) -> bool {
    let mut start = Vec::new();
    let is_read = File::open(path).and_then(|file| file.take(512).read_to_end(&mut start)).is_ok();
    let (offset, mark) = TAR_MARK;
    !is_read
        || PACKED_STARTS.iter().any(|packed| start.starts_with(packed))
        || start.get(offset..).is_some_and(|rest| rest.starts_with(mark))
        || path.extension().is_some_and(|found| {
            ["whl", "tgz", "jar", "gem", "crate", "nupkg"].iter().any(|usual| found == *usual)
        })
}
