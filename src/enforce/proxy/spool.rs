//! Where an answer waits while it is decided on: in memory while it is small, and then in a file with no name.

use std::{
    fs::File,
    io::{self, Read, Write},
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use axum::body::Bytes;

pub(super) const MEMORY_BYTES_MAX: usize = 256 << 10;

/// The room that one proxy's spools share.
pub(super) struct Shelf {
    folder: PathBuf,
    free_bytes: AtomicU64,
}

impl Shelf {
    pub fn new(folder: PathBuf, bytes: u64) -> Arc<Self> {
        Arc::new(Self { folder, free_bytes: bytes.into() })
    }

    /// `what` names the limit in a message.
    pub fn spool(self: &Arc<Self>, bytes_max: u64, what: &'static str) -> Spool {
        Spool { shelf: self.clone(), bytes_max, what, file: None, file_bytes: 0, tail: Vec::new() }
    }
}

pub(crate) struct Spool {
    shelf: Arc<Shelf>,
    bytes_max: u64,
    what: &'static str,
    file: Option<File>,
    /// Taken from the shelf until this is dropped.
    file_bytes: u64,
    /// What follows the file's bytes.
    tail: Vec<u8>,
}

impl Spool {
    pub fn len(&self) -> u64 {
        self.file_bytes + self.tail.len() as u64
    }

    /// Whether reading it may wait for a disk.
    pub fn is_on_disk(&self) -> bool {
        self.file.is_some()
    }

    pub(super) fn check_room(&self, more: u64) -> io::Result<()> {
        if self.len().saturating_add(more) <= self.bytes_max {
            return Ok(());
        }
        let message =
            format!("the upstream's answer is longer than {}, which is {} bytes", self.what, self.bytes_max);
        Err(io::Error::new(io::ErrorKind::FileTooLarge, message))
    }

    /// Adds to memory, and says whether it is time to [spill](Self::spill).
    pub(super) fn add(&mut self, bytes: &[u8]) -> io::Result<bool> {
        self.check_room(bytes.len() as u64)?;
        self.tail.extend_from_slice(bytes);
        Ok(self.tail.len() > MEMORY_BYTES_MAX)
    }

    /// Moves what is in memory to the file.
    pub(super) fn spill(&mut self) -> io::Result<()> {
        let (offset, length) = (self.file_bytes, self.tail.len() as u64);
        let taken = self.shelf.free_bytes.fetch_update(Relaxed, Relaxed, |free| free.checked_sub(length));
        taken.map_err(|_| io::Error::other("the downloads under way fill `spool_max`"))?;
        self.file_bytes += length;
        let file = self.file.take().map_or_else(|| tempfile::tempfile_in(&self.shelf.folder), Ok)?;
        self.file.insert(file).write_all_at(&self.tail, offset)?;
        self.tail.clear();
        Ok(())
    }

    /// Up to `length` bytes from `offset`, and none only at the end.
    pub fn piece(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let mut piece = vec![0; length.min(self.len().saturating_sub(offset) as usize)];
        self.reader_from(offset).read_exact(&mut piece).map(|()| piece.into())
    }

    pub(super) fn whole(&self) -> io::Result<Bytes> {
        self.piece(0, usize::MAX)
    }

    pub(super) fn reader_from(&self, offset: u64) -> impl Read {
        Reader { spool: self, offset }
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(MEMORY_BYTES_MAX)];
        if self.add(bytes)? {
            self.spill()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        self.shelf.free_bytes.fetch_add(self.file_bytes, Relaxed);
    }
}

struct Reader<'a> {
    spool: &'a Spool,
    offset: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Spool { file, file_bytes, tail, .. } = self.spool;
        let length = match (file, self.offset.checked_sub(*file_bytes)) {
            (Some(file), None) => file.read_at(buffer, self.offset)?,
            (_, within_tail) => {
                tail.get(within_tail.unwrap_or(0) as usize..).unwrap_or_default().read(buffer)?
            }
        };
        self.offset += length as u64;
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_back_what_it_took_and_its_room() {
        let bytes = Vec::from_iter((0..1_000_003_u32).map(|position| (position % 251) as u8));
        let shelf = Shelf::new(std::env::temp_dir(), 1_200_000);
        let mut first = shelf.spool(bytes.len() as u64, "the limit");
        first.write_all(&bytes).unwrap();
        assert!(first.is_on_disk() && first.whole().unwrap() == bytes);
        assert!(first.piece(999_000, 5_000).unwrap() == bytes[999_000..]);
        assert_eq!(first.write_all(b"more").unwrap_err().kind(), io::ErrorKind::FileTooLarge);
        assert!(shelf.spool(u64::MAX, "").write_all(&bytes).is_err());
        drop(first);
        shelf.spool(u64::MAX, "").write_all(&bytes).unwrap();
    }
}
