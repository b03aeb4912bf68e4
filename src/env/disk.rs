//! The calls that decide what survives a crash, behind a trait so that tests can fail each one.

use std::{
    fs::{File, OpenOptions},
    io::{self, Write},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::Path,
};

use super::{files, owner};

/// A ledger's writes to storage. The defaults are the real thing.
pub trait Disk: Send + Sync {
    /// Creates an empty file, and makes its name durable.
    fn create(&self, path: &Path) -> io::Result<File> {
        let _acting = owner::act_in(path);
        let file =
            OpenOptions::new().create(true).truncate(true).write(true).mode(files::SECRET).open(path)?;
        File::open(files::parent_of(path))?.sync_all()?;
        Ok(file)
    }

    fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        file.write_all_at(bytes, offset)
    }

    fn sync(&self, file: &File) -> io::Result<()> {
        file.sync_data()
    }

    fn truncate(&self, file: &File, length: u64) -> io::Result<()> {
        file.set_len(length)
    }

    /// Adds to the end of a file of the spool or of a pack of content, durably.
    fn append(&self, mut file: &File, bytes: &[u8]) -> io::Result<()> {
        file.write_all(bytes)?;
        file.sync_data()
    }

    /// Overwrites the head marker, with no sync.
    fn mark(&self, file: &File, bytes: &[u8]) -> io::Result<()> {
        file.write_all_at(bytes, 0)
    }

    /// Writes a whole file durably. A crash leaves the old one or the new one.
    fn replace(&self, path: &Path, bytes: &[u8]) -> crate::Result<()> {
        files::write(path, files::SECRET, bytes)
    }

    /// Makes a file of the index durable.
    fn sync_index(&self, file: &File) -> io::Result<()> {
        file.sync_data()
    }

    /// Asked before each write to sled or to the index, which do their own I/O.
    fn before_mirror_write(&self) -> io::Result<()> {
        Ok(())
    }
}

/// The machine's own storage.
pub struct RealDisk;

impl Disk for RealDisk {}
