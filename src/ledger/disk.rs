//! The calls that decide what survives a crash, behind a trait so that tests can fail each one.

use std::{
    fs::{File, OpenOptions},
    io,
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::Path,
};

/// The journal's access to storage. The defaults are the real thing.
pub trait Disk: Send + Sync {
    /// Creates an empty file, and makes its name durable.
    fn create(&self, path: &Path) -> io::Result<File> {
        let _acting = crate::owner::act_in(path);
        let file = OpenOptions::new()
            .create(true)
            .truncate(true)
            .write(true)
            .mode(crate::files::SECRET)
            .open(path)?;
        File::open(crate::files::parent_of(path))?.sync_all()?;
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

    /// Asked before each write to sled, which does its own I/O.
    fn before_mirror_write(&self) -> io::Result<()> {
        Ok(())
    }
}

/// The machine's own storage.
pub struct RealDisk;

impl Disk for RealDisk {}
