//! Bytes that are kept in a temporary file once they are many, and read as if they were in memory.

use std::{
    fs::File,
    io::{self, Read, Write},
    ops::Deref,
    path::Path,
};

use memmap2::Mmap;

use crate::{
    Error, Result,
    base::at_path::AtPath,
    env::{files, memory::Memory, owner},
};

pub(super) enum Bytes {
    InMemory(Vec<u8>),
    /// The system reads its pages when they are used, and can drop them again.
    Mapped(Mmap),
}

/// More bytes than this go to a file.
pub(super) fn in_memory_max() -> usize {
    Memory::of_process().share(4).max(2 << 20) as usize
}

fn no_room(error: io::Error) -> Error {
    Error::unavailable(format!(
        "a long list is kept in a temporary file, which could not be written: {error}; set TMPDIR to a folder with room for it, or raise --memory"
    ))
}

impl Bytes {
    /// Whatever `fill` writes, in a file.
    pub fn spilled(fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<Self> {
        let mut file = tempfile::tempfile().map_err(no_room)?;
        fill(&mut file).map_err(no_room)?;
        #[expect(
            unsafe_code,
            reason = "readers need a whole list as one slice, and it may be larger than memory allows"
        )]
        // SAFETY: the file has no name, so nothing else can write or shorten it, and this never does again.
        unsafe { Mmap::map(&file) }.map(Self::Mapped).map_err(no_room)
    }

    /// Like [`files::read`]. A long file is copied, since its owner could change it under the reader.
    pub fn of_file(path: &Path, bytes_max: usize) -> Result<Self> {
        let _acting = owner::act_in(path);
        let is_long = |length: u64| (in_memory_max() as u64..=bytes_max as u64).contains(&length);
        if !path.metadata().is_ok_and(|found| found.is_file() && is_long(found.len())) {
            return files::read(path, bytes_max).map(Self::InMemory);
        }
        let mut source = File::open(path).reading(path)?.take(bytes_max as u64 + 1);
        let copy = Self::spilled(|file| io::copy(&mut source, file).map(drop))?;
        // It has grown past the limit meanwhile, and this says so.
        if copy.len() > bytes_max { files::read(path, bytes_max).map(Self::InMemory) } else { Ok(copy) }
    }

    /// The same bytes, in a file.
    pub fn spill(bytes: &[u8]) -> Result<Self> {
        Self::spilled(|file| file.write_all(bytes))
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::InMemory(bytes) => bytes,
            Self::Mapped(mapped) => mapped,
        }
    }
}
