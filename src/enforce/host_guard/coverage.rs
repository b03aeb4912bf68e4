//! What an open is asked about as: `execute`, `read`, both or neither.

use std::{
    collections::VecDeque,
    ffi::OsString,
    io,
    os::{fd::AsFd, unix::ffi::OsStrExt},
    path::Path,
};

use serde::{Deserialize, Serialize};

use super::{
    mounts::{Mount, mount_id_of, pin},
    version::Version,
};
use crate::{Error, Result, base::at_path::AtPath};

pub(super) const EXECUTE: &str = "execute";
const READ: &str = "read";
const LINK_SEARCH_ENTRIES_MAX: usize = 10_000;
/// Code that no first bytes give away.
const CODE_SUFFIXES: [&str; 24] = [
    "awk", "bash", "cjs", "class", "csh", "fish", "jar", "js", "ksh", "lua", "mjs", "php", "pl", "pm", "ps1",
    "py", "pyc", "pyw", "pyz", "rb", "sh", "tcl", "wasm", "zsh",
];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Coverage {
    /// A larger file is hashed only if it is known for code, or is to be checked for `read`.
    pub bytes_max: u64,
    pub read: Vec<ReadFolder>,
}

/// A folder whose files are checked for `read`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ReadFolder {
    path: OsString,
    device: u64,
    mount_id: u64,
    is_whole_file_system: bool,
}

/// One question about a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ask {
    pub action: &'static str,
    /// If set, the open needs a permit. If not, it may only perhaps be that action, and only a quarantine on the
    /// file itself stops it. So a host without a fresh head can still read its settings and write its logs.
    pub is_certain: bool,
}

impl ReadFolder {
    /// `guarded` has the devices that are guarded, unless all are.
    pub fn at(typed: &Path, guarded: Option<&[u64]>) -> Result<Self> {
        let path = typed.canonicalize().reading(typed)?;
        let folder = pin(&path).reading(typed)?;
        let is_guarded = |mount: &Mount| guarded.is_none_or(|guarded| guarded.contains(&mount.device));
        let mount = Mount::behind(folder.as_fd()).filter(is_guarded).ok_or_else(|| {
            Error::input(format!("{} is on no guarded file system; add that with --mount", typed.display()))
        })?;
        Ok(Self {
            device: Version::of(&folder).reading(typed)?.file.device,
            mount_id: mount.id,
            is_whole_file_system: mount.is_whole() && mount.point == path,
            path: path.into(),
        })
    }

    pub fn path(&self) -> &Path {
        self.path.as_ref()
    }

    /// The kernel names a file by where it really is, so one that the folder only links to is not in it.
    pub(super) fn warning_of_links(&self) -> Option<String> {
        let mut waiting = VecDeque::from([self.path().to_owned()]);
        let mut looked_at = 0;
        while let Some(folder) = waiting.pop_front() {
            for entry in
                folder.read_dir().into_iter().flatten().flatten().take(LINK_SEARCH_ENTRIES_MAX - looked_at)
            {
                looked_at += 1;
                let (path, kind) = (entry.path(), entry.file_type().ok()?);
                let target = kind.is_symlink().then(|| path.canonicalize().ok()).flatten();
                if let Some(target) = target.filter(|target| !target.starts_with(self.path())) {
                    let (path, target) = (path.display(), target.display());
                    return Some(format!(
                        "{path} leads to {target}, which is outside its folder; if that is to be checked for `read`, name it with --read too"
                    ));
                }
                waiting.extend(kind.is_dir().then_some(path));
            }
        }
        None
    }

    /// Whether the file is certainly in this folder. `None` if it certainly is not.
    fn holds(&self, file: impl AsFd, version: &Version, path: &Path) -> Option<bool> {
        let is_beside = version.file.device == self.device;
        if path.starts_with(self.path()) || (is_beside && self.is_whole_file_system) {
            return Some(true);
        }
        // A hard link, another mount or an overlay may show the folder's files under any path.
        let is_reached_here = |file: &dyn AsFd| mount_id_of(file.as_fd()) == Some(self.mount_id);
        let is_true_path = || {
            let is_same = |found: &_| Version::of(found).is_ok_and(|found| found.file == version.file);
            is_reached_here(&file) || pin(path).is_ok_and(|found| is_same(&found) && is_reached_here(&found))
        };
        (is_beside && (version.has_other_names || !is_true_path())).then_some(false)
    }
}

impl Coverage {
    pub(super) fn actions(&self) -> &'static [&'static str] {
        if self.read.is_empty() { &[EXECUTE] } else { &[EXECUTE, READ] }
    }

    /// It is empty for a file that passes unchecked because of its size.
    pub(super) fn asks(
        &self,
        file: impl AsFd,
        version: &Version,
        path: &Path,
        is_start: bool,
    ) -> io::Result<Vec<Ask>> {
        let mut start = [0; 18];
        let is_code = is_start || has_code_suffix(path) || {
            let length = nix::sys::uio::pread(&file, &mut start, 0)?;
            starts_as_code(&start[..length])
        };
        let read = self.read.iter().filter_map(|folder| folder.holds(&file, version, path)).max();
        // An interpreter runs whatever file it is given, so any file may be a script.
        let execute = (is_code || read.is_some() || version.bytes <= self.bytes_max).then_some(is_code);
        let ask = |(action, is_certain): (_, Option<bool>)| Some(Ask { action, is_certain: is_certain? });
        let mut asks = Vec::from_iter([(EXECUTE, execute), (READ, read)].into_iter().filter_map(ask));
        // A refusal is recorded under the first action that is refused.
        asks.sort_by_key(|ask| !ask.is_certain);
        Ok(asks)
    }
}

fn has_code_suffix(path: &Path) -> bool {
    let name = path.as_os_str().as_bytes();
    let suffix = name.strip_suffix(b" (deleted)").unwrap_or(name).rsplit(|byte| *byte == b'.').next();
    suffix.is_some_and(|suffix| CODE_SUFFIXES.iter().any(|code| code.as_bytes().eq_ignore_ascii_case(suffix)))
}

fn starts_as_code(start: &[u8]) -> bool {
    match start {
        // A program or a library, in either byte order. An object file or a core dump cannot be run.
        [0x7f, b'E', b'L', b'F', .., 2 | 3, 0] | [0x7f, b'E', b'L', b'F', .., 0, 2 | 3] => true,
        // Rust source may start with `#![`.
        [b'#', b'!', next, ..] => *next != b'[',
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};

    use super::*;

    fn asks(coverage: &Coverage, path: &Path, content: &[u8]) -> Vec<(&'static str, bool)> {
        fs::write(path, content).unwrap();
        let file = File::open(path).unwrap();
        let asks = coverage.asks(&file, &Version::of(&file).unwrap(), path, false).unwrap();
        asks.iter().map(|ask| (ask.action, ask.is_certain)).collect()
    }

    #[test]
    fn code_is_certain_at_any_size_and_other_files_are_checked_up_to_the_limit() {
        let folder = tempfile::tempdir().unwrap();
        let coverage = Coverage { bytes_max: 8, read: Vec::new() };
        let asks = |name: &str, content: &[u8]| asks(&coverage, &folder.path().join(name), content);
        let elf = |kind: u8| [b"\x7fELF".as_slice(), &[0; 12], &[kind, 0], &[0; 40]].concat();
        for (name, content) in
            [("a", &elf(2)[..]), ("b", &elf(3)), ("c", b"#!/bin/sh\nid\n"), ("d.PY", b"print('long')")]
        {
            assert_eq!(asks(name, content), [(EXECUTE, true)], "{name}");
        }
        assert_eq!(asks("short", b"id"), [(EXECUTE, false)]);
        for (name, content) in [("e.o", &elf(1)[..]), ("lib.rs", b"#![no_std]\n"), ("happy", b"long enough")]
        {
            assert_eq!(asks(name, content), [], "{name}");
        }
    }

    #[test]
    fn a_hard_link_does_not_take_a_file_out_of_a_folder_that_is_checked_for_reading() {
        let scratch = tempfile::tempdir().unwrap();
        let top = scratch.path().canonicalize().unwrap();
        fs::create_dir(top.join("models")).unwrap();
        let coverage =
            Coverage { bytes_max: 1, read: vec![ReadFolder::at(&top.join("models"), None).unwrap()] };
        assert_eq!(asks(&coverage, &top.join("models/w"), b"weights"), [(READ, true), (EXECUTE, false)]);
        assert_eq!(asks(&coverage, &top.join("models-old"), b"weights"), []);
        fs::hard_link(top.join("models/w"), top.join("link")).unwrap();
        assert_eq!(asks(&coverage, &top.join("link"), b"weights"), [(EXECUTE, false), (READ, false)]);
    }
}
