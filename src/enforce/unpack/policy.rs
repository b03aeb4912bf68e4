//! The archive policy, and where it lets a member go.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use serde::Deserialize;

use super::Stop;
use crate::{Error, Result, env::files};

const FILE_BYTES_MAX: usize = 64 << 10;
const PATH_BYTES_MAX: usize = 2_048;
const PATH_PARTS_MAX: usize = 128;
const PART_BYTES_MAX: usize = 255;
/// Each level holds a decompressor and a stack frame.
const DEPTH_MAX: u32 = 32;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Policy {
    /// Levels of archives inside the archive.
    pub max_depth: u32,
    pub max_total_bytes: u64,
    pub max_entries: u64,
    pub timeout_ms: u64,
    pub strip_components: usize,
    pub allow_dotdot: bool,
    pub allow_abs_paths: bool,
    /// The destination must lie in this folder.
    pub jail_path: Option<PathBuf>,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            max_depth: 2,
            max_total_bytes: 512 << 20,
            max_entries: 20_000,
            timeout_ms: 30_000,
            strip_components: 0,
            allow_dotdot: false,
            allow_abs_paths: false,
            jail_path: None,
        }
    }
}

impl Policy {
    pub fn read(path: &Path) -> Result<Self> {
        let text = files::read_text(path, FILE_BYTES_MAX)?;
        let problem = match serde_json::from_str::<Self>(&text) {
            _ if !text.trim_start().starts_with('{') => "it is not a JSON object".into(),
            Err(error) => error.to_string(),
            Ok(policy) if policy.max_depth > DEPTH_MAX => format!("max_depth may be at most {DEPTH_MAX}"),
            Ok(policy) if policy.jail_path.as_ref().is_some_and(|jail| !jail.is_absolute()) => {
                "jail_path must be absolute".into()
            }
            Ok(policy) => return Ok(policy),
        };
        Err(Error::input(format!("{}: {problem}; correct the archive policy", path.display())))
    }

    /// A member's path below the destination; `None` if stripping leaves nothing of it.
    /// The two `allow_` settings admit more spellings, and never a place outside.
    pub(super) fn place(&self, name: &[u8]) -> Result<Option<PathBuf>, Stop> {
        let blocked = |why: &str| Err(Stop::blocked("path", why));
        let below_root = match name {
            [drive, b':', b'/', rest @ ..] if drive.is_ascii_alphabetic() => Some(rest),
            _ => name.strip_prefix(b"/"),
        };
        if below_root.is_some() && !self.allow_abs_paths {
            return blocked("its path is absolute; allow_abs_paths puts it below the destination");
        }
        let mut parts = Vec::new();
        for part in below_root.unwrap_or(name).split(|byte| *byte == b'/') {
            match part {
                b"" => {}
                // As for tar, a leading `./` is a component to strip.
                b"." if !parts.is_empty() => {}
                b".." if !self.allow_dotdot => {
                    return blocked("its path has `..` in it, and allow_dotdot is off");
                }
                b".." if parts.pop().is_none_or(|last| last == ".") => {
                    return blocked("its path leads out of the destination");
                }
                b".." => {}
                _ if part.contains(&0) => return blocked("no file can have its name"),
                _ if part.len() > PART_BYTES_MAX => {
                    return blocked(&format!("no file can have its name, of over {PART_BYTES_MAX} bytes"));
                }
                _ => parts.push(OsStr::from_bytes(part)),
            }
        }
        if name.len() > PATH_BYTES_MAX || parts.len() > PATH_PARTS_MAX {
            return blocked(&format!(
                "its path has more than {PATH_BYTES_MAX} bytes or {PATH_PARTS_MAX} parts"
            ));
        }
        let path: PathBuf =
            parts.into_iter().skip(self.strip_components).filter(|part| *part != ".").collect();
        Ok(Some(path).filter(|path| !path.as_os_str().is_empty()))
    }
}

/// A link may climb its own real folders and then only descend. Whatever it passes through on the
/// way down obeys the same rule, so no chain of links can leave.
pub(super) fn check_link(link: &Path, target: &[u8]) -> Result<(), Stop> {
    let parts = || target.split(|byte| *byte == b'/').filter(|part| !matches!(*part, b"" | b"."));
    let climbed = parts().take_while(|part| *part == b"..").count();
    let stays_inside = !target.starts_with(b"/")
        && climbed < link.components().count()
        && parts().skip(climbed).all(|part| part != b"..");
    if target.len() > PATH_BYTES_MAX {
        return Err(Stop::blocked("link", format!("it links to a path of over {PATH_BYTES_MAX} bytes")));
    }
    if stays_inside && !target.is_empty() && !target.contains(&0) {
        return Ok(());
    }
    let shown = String::from_utf8_lossy(&target[..target.len().min(200)]);
    Err(Stop::blocked("link", format!("it links to {shown:?}, which could lie outside the destination")))
}
