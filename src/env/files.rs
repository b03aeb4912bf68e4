//! Reading users' files, and writing ours so that a crash leaves the old one or the whole new one.

use std::{
    fs::{self, DirBuilder, File, Permissions},
    io::{self, BufWriter, Read, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

use lazaret_format::Subject;
use nix::unistd::{User, geteuid};

use tempfile::NamedTempFile;

use super::owner;
pub use crate::base::digests::subject_of;
pub(crate) use crate::base::encoding::{decode_text, marked_encoding};
use crate::{Error, Result, base::at_path::AtPath};

pub(crate) const SECRET: u32 = 0o600;
/// Less the umask.
pub(crate) const SHARED: u32 = 0o666;
/// Starts the name of a file that is still being written.
pub(crate) const PARTIAL_PREFIX: &str = ".partial-";
/// Input of unknown length is held in pieces, since a buffer that doubles would take three times its limit.
pub(crate) const PIECE_BYTES: usize = 1 << 20;

/// Names the regular file at `path` by both of its digests.
pub fn subject_of_file(path: &Path) -> Result<Subject> {
    // Opening a pipe would wait, and a device may never end.
    if !path.metadata().reading(path)?.is_file() {
        return Err(Error::input(format!(
            "{} is not a regular file; give a file, or its digest",
            path.display()
        )));
    }
    File::open(path).and_then(subject_of).reading(path)
}

/// Reads a user's file of at most `bytes_max`.
pub(crate) fn read(path: &Path, bytes_max: usize) -> Result<Vec<u8>> {
    let too_large = || {
        Error::input(format!(
            "{} is larger than the limit of {bytes_max} bytes; check that it is the right file, or split it",
            path.display()
        ))
    };
    let _acting = owner::act_in(path);
    let file = File::open(path).reading(path)?;
    let length = file.metadata().reading(path)?.len();
    if length > bytes_max as u64 {
        return Err(too_large());
    }
    read_bounded(file, length as usize, bytes_max).reading(path)?.ok_or_else(too_large)
}

/// All of `source`, or `None` if it is longer than `bytes_max`. `expected` is its length if known, or 0.
pub(crate) fn read_bounded(
    source: impl Read,
    expected: usize,
    bytes_max: usize,
) -> io::Result<Option<Vec<u8>>> {
    let mut rest = source.take(bytes_max as u64 + 1);
    let mut bytes = Vec::with_capacity(expected);
    let mut pieces = Vec::new();
    let mut has_more =
        (&mut rest).take((expected + PIECE_BYTES) as u64).read_to_end(&mut bytes)? == expected + PIECE_BYTES;
    while has_more {
        let piece = pieces.push_mut(Vec::with_capacity(PIECE_BYTES));
        has_more = (&mut rest).take(PIECE_BYTES as u64).read_to_end(piece)? == PIECE_BYTES;
    }
    if rest.limit() == 0 {
        return Ok(None);
    }
    bytes.reserve_exact(pieces.iter().map(Vec::len).sum());
    pieces.into_iter().for_each(|piece| bytes.extend(piece));
    Ok(Some(bytes))
}

/// Reads a user's text file of at most `bytes_max`.
pub(crate) fn read_text(path: &Path, bytes_max: usize) -> Result<String> {
    decode_text(&read(path, bytes_max)?).map_err(|error| error.within(path.display()))
}

/// Opens one of a ledger's own files or folders to read it. A pipe in its place does not make it wait.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    let _acting = owner::act_in(path);
    File::options().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path)
}

/// Opens one of a ledger's own files to read and write it, and makes it if it is not there.
pub(crate) fn open_to_change(path: &Path) -> Result<File> {
    let _acting = owner::act_in(path);
    File::options().read(true).write(true).create(true).truncate(false).mode(SECRET).open(path).storing(path)
}

/// Visits the file `top`, or each file below it with its path from there. It follows links, and passes over
/// what is gone, is half written or holds no data.
pub(crate) fn each_file(top: &Path, visit: &mut dyn FnMut(&Path, File) -> Result<()>) -> Result<()> {
    let mut waiting = vec![(top.to_owned(), Vec::new())];
    while let Some((path, mut above)) = waiting.pop() {
        let mut look = || -> io::Result<Option<File>> {
            let _acting = owner::act_in(&path);
            let found = path.metadata()?;
            // A link to a folder above would never end.
            if found.is_dir() && !above.contains(&(found.dev(), found.ino())) {
                above.push((found.dev(), found.ino()));
                for entry in fs::read_dir(&path)? {
                    let entry = entry?;
                    if !entry.file_name().to_string_lossy().starts_with(PARTIAL_PREFIX) {
                        waiting.push((entry.path(), above.clone()));
                    }
                }
            }
            found.is_file().then(|| open(&path)).transpose()
        };
        match look() {
            Ok(Some(file)) => visit(path.strip_prefix(top).unwrap_or(&path), file)?,
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                return Err(Error::storage(&path, &error));
            }
            _ => {}
        }
    }
    Ok(())
}

/// Where this user's state is kept. An empty or relative path would name another folder wherever a command
/// is run, so it counts as unset.
pub(crate) fn state_folder() -> Option<PathBuf> {
    users_folder("XDG_STATE_HOME", ".local/state")
}

/// Likewise, where this user's settings are kept.
pub(crate) fn settings_folder() -> Option<PathBuf> {
    users_folder("XDG_CONFIG_HOME", ".config")
}

fn users_folder(named_by: &'static str, below_home: &str) -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let listed_home = || Some(User::from_uid(geteuid()).ok()??.dir).filter(|path| path.is_absolute());
    let home = || Some(variable("HOME").or_else(listed_home)?.join(below_home));
    Some(variable(named_by).or_else(home)?.join("lazaret"))
}

pub(crate) fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a folder that only its owner can enter, durably.
pub(crate) fn create_private_dir(path: &Path) -> Result<()> {
    let _acting = owner::act_in(path);
    if path.is_dir() {
        return Ok(());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(path).storing(path)?;
    sync_dir(parent_of(path))
}

/// Like [`create_private_dir`], and closes an empty folder that is there already.
pub(crate) fn make_private(path: &Path) -> Result<()> {
    let _acting = owner::act_in(path);
    let is_used =
        |entry: io::Result<fs::DirEntry>| !entry.is_ok_and(|entry| entry.file_name() == "lost+found");
    if fs::read_dir(path).is_ok_and(|mut entries| !entries.any(is_used)) {
        fs::set_permissions(path, Permissions::from_mode(0o700)).storing(path)?;
    }
    create_private_dir(path)
}

pub(crate) fn sync_dir(path: &Path) -> Result<()> {
    open(path).and_then(|folder| folder.sync_all()).storing(path)
}

/// One sync for all the files of `folder`'s file system, where there are too many to sync each.
pub(crate) fn sync_all_of(folder: &Path) -> Result<()> {
    open(folder).and_then(|folder| Ok(nix::unistd::syncfs(folder)?)).storing(folder)
}

pub(crate) fn remove_if_there(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.storing(path),
    }
}

fn stage<T>(
    path: &Path,
    mode: u32,
    fill: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<(NamedTempFile, T)> {
    let mut staged = tempfile::Builder::new()
        .prefix(PARTIAL_PREFIX)
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(parent_of(path))
        .storing(path)?;
    let mut out = BufWriter::with_capacity(256 << 10, staged.as_file_mut());
    let result = fill(&mut out)?;
    out.into_inner().map_err(|error| error.into_error()).and_then(|file| file.sync_data()).storing(path)?;
    Ok((staged, result))
}

/// Writes a file under another name, syncs it, and only then gives it `path`.
pub(crate) fn write_with<T>(
    path: &Path,
    mode: u32,
    fill: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    let _acting = owner::act_in(path);
    // Renaming over a device or a pipe would replace it.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(Error::input(format!("{} is not a regular file; give a file's name", path.display())));
    }
    let (staged, result) = stage(path, mode, fill)?;
    staged.persist(path).map_err(|error| error.error).storing(path)?;
    sync_dir(parent_of(path)).map(|()| result)
}

pub(crate) fn write(path: &Path, mode: u32, bytes: &[u8]) -> Result<()> {
    write_with(path, mode, |out| out.write_all(bytes).storing(path))
}

/// Like [`write`], but never replaces a file.
pub(crate) fn write_new(path: &Path, mode: u32, bytes: &[u8]) -> Result<()> {
    let _acting = owner::act_in(path);
    let (staged, ()) = stage(path, mode, |out| out.write_all(bytes).storing(path))?;
    match staged.persist_noclobber(path) {
        Err(failed) if failed.error.kind() == std::io::ErrorKind::AlreadyExists => {
            Err(Error::input(format!("{} already exists; choose another name", path.display())))
        }
        persisted => {
            persisted.map_err(|failed| failed.error).storing(path).and_then(|_| sync_dir(parent_of(path)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bounded_read_gives_all_or_nothing_whatever_was_expected() {
        let source = Vec::from_iter((0..(3 << 20) + 1).map(|position| (position % 251) as u8));
        for length in [0, 5, 1 << 20, (1 << 20) + 1, 3 << 20, source.len()] {
            for expected in [0, length / 2, length, length + 9] {
                let read = |bytes_max| read_bounded(&source[..length], expected, bytes_max).unwrap();
                assert!(read(length).as_deref() == Some(&source[..length]), "{length} {expected}");
                assert!(length == 0 || read(length - 1).is_none(), "{length} {expected}");
            }
        }
    }
}
