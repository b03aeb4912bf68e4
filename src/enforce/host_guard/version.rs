//! Which file this is, and which state of it.

use std::{io, os::fd::AsFd, path::Path};

use nix::{
    libc,
    sys::stat::{FileStat, fstat, stat},
};
use serde::{Deserialize, Serialize};

/// A number is used again once its file is gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct FileId {
    pub device: u64,
    pub inode: u64,
}

/// A write through a shared mapping may change none of this, so equal versions alone do not show equal bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Version {
    pub file: FileId,
    pub bytes: u64,
    /// In seconds and nanoseconds. No user can set it.
    pub changed: (i64, i64),
    pub has_other_names: bool,
    owner: u32,
    mode: u32,
}

impl Version {
    pub fn of(file: impl AsFd) -> io::Result<Self> {
        Ok(fstat(file)?.into())
    }

    pub fn at(path: &Path) -> io::Result<Self> {
        Ok(stat(path)?.into())
    }

    pub fn is_regular(&self) -> bool {
        self.mode & libc::S_IFMT == libc::S_IFREG
    }

    /// The group's bits also bound what an access list grants.
    pub fn only_root_can_write(&self) -> bool {
        self.owner == 0 && self.mode & (libc::S_IWGRP | libc::S_IWOTH) == 0
    }
}

impl From<FileStat> for Version {
    fn from(found: FileStat) -> Self {
        Self {
            file: FileId { device: found.st_dev, inode: found.st_ino },
            bytes: found.st_size as u64,
            changed: (found.st_ctime, found.st_ctime_nsec),
            has_other_names: found.st_nlink > 1,
            owner: found.st_uid,
            mode: found.st_mode,
        }
    }
}
