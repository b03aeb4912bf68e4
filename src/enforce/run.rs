//! Starting a program, only under a permit for the very bytes that start.

use std::{
    ffi::{OsStr, OsString},
    fs::{File, Metadata},
    io::{self, Read, Seek},
    os::{
        fd::AsRawFd,
        unix::{ffi::OsStrExt, fs::MetadataExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::Command,
};

use lazaret_format::{Request, Subject};
use nix::{
    fcntl::{FcntlArg, SealFlag, fcntl},
    sys::memfd::{MFdFlags, memfd_create},
    unistd::{AccessFlags, access},
};

use crate::{
    Permit,
    env::{files, owner},
};

/// A variable of ours whose name holds one of these words is kept from the program.
const SECRET_WORDS: [&str; 4] = ["TOKEN", "PASSPHRASE", "PASSWORD", "SECRET"];

/// How the hashed bytes reach the kernel.
#[derive(PartialEq, Eq)]
enum Start {
    /// Through the descriptor that was hashed, so that replacing the path changes nothing.
    Descriptor,
    /// A script's interpreter opens it by its path, which the script may need as `$0`.
    Path,
    /// From a sealed copy in memory, which nobody can change.
    Sealed,
}

/// A program that has been found and hashed.
pub(crate) struct Program {
    typed: OsString,
    path: PathBuf,
    file: File,
    hashed: Metadata,
    subject: Subject,
    start: Start,
}

/// Looks `name` up as a shell does.
fn find(name: &OsStr) -> io::Result<PathBuf> {
    let runnable = |path: &Path| match path.metadata()?.is_file() {
        true => Ok(access(path, AccessFlags::X_OK)?),
        false => Err(io::Error::from(nix::Error::EACCES)),
    };
    if name.as_bytes().contains(&b'/') {
        return runnable(name.as_ref()).map(|()| name.into());
    }
    let search = std::env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into());
    let mut failure = io::Error::from(nix::Error::ENOENT);
    for folder in std::env::split_paths(&search) {
        let path = if folder.as_os_str().is_empty() { Path::new(".") } else { &folder }.join(name);
        match runnable(&path) {
            Ok(()) => return Ok(path),
            Err(denied) if path.is_file() => failure = denied,
            Err(_) => {}
        }
    }
    Err(failure)
}

/// Whether a variable holds a secret that was meant for Lazaret. A URL can carry a password too.
fn is_secret(name: &OsStr, value: &OsStr) -> bool {
    let has_login = || {
        let url = reqwest::Url::parse(&value.to_string_lossy());
        url.is_ok_and(|url| !url.username().is_empty() || url.password().is_some())
    };
    let name = name.to_string_lossy();
    name.starts_with("LAZARET_") && (SECRET_WORDS.iter().any(|word| name.contains(word)) || has_login())
}

fn sealed_copy(mut original: File, is_binary: bool) -> io::Result<File> {
    // A script's interpreter reads the copy after the exec, so its descriptor must stay open.
    let flags = if is_binary { MFdFlags::MFD_CLOEXEC } else { MFdFlags::empty() };
    let mut copy = File::from(memfd_create("lazaret-sealed", flags | MFdFlags::MFD_ALLOW_SEALING)?);
    io::copy(&mut original, &mut copy)?;
    fcntl(
        &copy,
        FcntlArg::F_ADD_SEALS(
            SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_SEAL,
        ),
    )?;
    copy.rewind()?;
    Ok(copy)
}

impl Program {
    pub fn open(typed: &OsStr, is_sealed: bool) -> io::Result<Self> {
        let path = find(typed)?;
        let mut file = File::open(&path)?;
        let mut magic = [0; 4];
        let is_binary = file.read_exact(&mut magic).is_ok() && magic == *b"\x7fELF";
        file.rewind()?;
        let (file, start) = match (is_sealed, is_binary) {
            (true, _) => (sealed_copy(file, is_binary)?, Start::Sealed),
            (false, true) => (file, Start::Descriptor),
            (false, false) => (file, Start::Path),
        };
        Ok(Self {
            typed: typed.into(),
            path,
            hashed: file.metadata()?,
            subject: files::subject_of(&file)?,
            file,
            start,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn subject(&self) -> &Subject {
        &self.subject
    }

    fn is_unchanged(&self) -> io::Result<bool> {
        let identity = |found: &Metadata| {
            (
                found.dev(),
                found.ino(),
                found.len(),
                found.mtime(),
                found.mtime_nsec(),
                found.ctime(),
                found.ctime_nsec(),
            )
        };
        Ok(match self.start {
            Start::Sealed => true,
            Start::Descriptor => identity(&self.file.metadata()?) == identity(&self.hashed),
            Start::Path => {
                files::subject_of(File::open(&self.path)?)? == self.subject
                    && identity(&self.path.metadata()?) == identity(&self.hashed)
            }
        })
    }

    /// Becomes the program. Returns `Ok` only if the permit ran out, or the file changed, before it could.
    pub fn exec(&self, permit: &Permit, request: &Request, arguments: &[OsString]) -> io::Result<()> {
        let target = if self.start == Start::Path {
            self.path.clone()
        } else {
            format!("/proc/self/fd/{}", self.file.as_raw_fd()).into()
        };
        let mut command = Command::new(target);
        command.arg0(&self.typed).args(arguments);
        for (name, _) in std::env::vars_os().filter(|(name, value)| is_secret(name, value)) {
            command.env_remove(name);
        }
        if self.is_unchanged()? && request.subjects().contains(&self.subject) && permit.allows(request) {
            owner::restore_groups()?;
            Err(command.exec())
        } else {
            Ok(())
        }
    }
}
