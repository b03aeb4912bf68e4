//! Errors of files, with their path and a remedy.

use std::{io, path::Path};

use super::shortage;
use crate::{Error, Result};

impl Error {
    /// A user's file could not be read.
    pub(crate) fn reading(path: &Path, error: &io::Error) -> Self {
        if shortage::remedy(error).is_some() {
            return Self::storage(path, error);
        }
        let remedy = match error.kind() {
            io::ErrorKind::NotFound => "check the path",
            _ if error.raw_os_error() == Some(nix::libc::EPERM) => {
                "if this host is guarded, ask `lazaret why`"
            }
            io::ErrorKind::PermissionDenied => "check its permissions",
            _ => "give a readable file",
        };
        Self::input(format!("cannot read {}: {error}; {remedy}", path.display()))
    }

    /// Our own storage failed.
    pub(crate) fn storage(path: &Path, error: &io::Error) -> Self {
        if let Some(remedy) = shortage::remedy(error) {
            return Self::shortage(format!("cannot use {}: {error}; {remedy}", path.display()));
        }
        let remedy = match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "free some space and try again",
            io::ErrorKind::PermissionDenied => {
                "check its permissions, and in a ledger's folder give every file to the folder's owner with `chown -R`"
            }
            _ => "check the folder, its permissions and the disk, and try again",
        };
        Self::unavailable(format!("cannot use {}: {error}; {remedy}", path.display()))
    }
}

/// Names the path in an I/O error.
pub(crate) trait AtPath<T> {
    fn reading(self, path: &Path) -> Result<T>;
    fn storing(self, path: &Path) -> Result<T>;
}

impl<T> AtPath<T> for io::Result<T> {
    fn reading(self, path: &Path) -> Result<T> {
        self.map_err(|error| Error::reading(path, &error))
    }

    fn storing(self, path: &Path) -> Result<T> {
        self.map_err(|error| Error::storage(path, &error))
    }
}
