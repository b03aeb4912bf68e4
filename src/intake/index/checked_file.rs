//! A file with a checksum after each block. redb checks its own only after a crash, and would otherwise
//! answer from a damaged page.

use std::{collections::BTreeMap, fs::File, io, os::unix::fs::FileExt};

use parking_lot::{RwLock, RwLockWriteGuard};
use redb::{BackendError, StorageBackend};

const BLOCK: usize = 4_096;
const SUM: usize = 16;
const STORED: u64 = (BLOCK + SUM) as u64;
/// While the disk takes nothing the ledger takes no entry either, so few blocks change.
const UNWRITTEN_MAX: usize = 4_096;

type Stored = [u8; BLOCK + SUM];

#[derive(Debug)]
pub(super) struct CheckedFile(RwLock<Blocks>);

#[derive(Debug)]
struct Blocks {
    file: File,
    count: u64,
    /// Set from a failed write until there is room again. Meanwhile the file stays as a crash would have left it.
    unwritten: Option<BTreeMap<u64, Box<Stored>>>,
}

impl CheckedFile {
    pub fn of(file: File) -> io::Result<Self> {
        Ok(Self(Blocks { count: file.metadata()?.len() / STORED, file, unwritten: None }.into()))
    }
}

impl Blocks {
    /// `None` if nothing was ever written there.
    fn read(&self, number: u64) -> io::Result<Option<Stored>> {
        if let Some(stored) = self.unwritten.as_ref().and_then(|unwritten| unwritten.get(&number)) {
            return Ok(Some(**stored));
        }
        let mut stored = [0; BLOCK + SUM];
        self.file.read_exact_at(&mut stored, number * STORED)?;
        if stored[BLOCK..] == sum(number, &stored[..BLOCK]) {
            return Ok(Some(stored));
        }
        if stored == [0; BLOCK + SUM] { Ok(None) } else { Err(damaged(number)) }
    }

    /// redb gives up for good at any error, and a full disk must not stop intake's reads.
    fn write(&mut self, number: u64, stored: Stored) -> io::Result<()> {
        if self.unwritten.is_none() {
            let Err(error) = self.file.write_all_at(&stored, number * STORED) else { return Ok(()) };
            tracing::warn!("intake's index is kept in memory until it can be written again: {error}");
        }
        let unwritten = self.unwritten.get_or_insert_default();
        unwritten.insert(number, stored.into());
        if unwritten.len() > UNWRITTEN_MAX { self.catch_up() } else { Ok(()) }
    }

    /// The first block is spoilt until all others are durable, so a crash meanwhile leaves a file that is made again.
    fn catch_up(&mut self) -> io::Result<()> {
        let first = self.read(0)?.ok_or_else(|| damaged(0))?;
        let unwritten = self.unwritten.get_or_insert_default();
        unwritten.insert(0, first.into());
        self.file.write_all_at(&[0xff; 2 * SUM], 0)?;
        self.file.sync_data()?;
        self.file.set_len(self.count * STORED)?;
        for (number, stored) in unwritten.iter().skip(1).filter(|(number, _)| **number < self.count) {
            self.file.write_all_at(&**stored, number * STORED)?;
        }
        self.file.sync_data()?;
        self.file.write_all_at(&first, 0)?;
        self.unwritten = None;
        Ok(())
    }
}

fn sum(number: u64, block: &[u8]) -> [u8; SUM] {
    let mut sum = [0; SUM];
    let hash = blake3::Hasher::new().update(block).update(&number.to_le_bytes()).finalize();
    sum.copy_from_slice(&hash.as_bytes()[..SUM]);
    sum
}

fn damaged(number: u64) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("block {number} is damaged"))
}

/// Cuts `length` bytes from `offset` on at the blocks' edges: a block's number, the start in it, and the part of the bytes.
fn parts(offset: u64, length: usize) -> impl Iterator<Item = (u64, usize, std::ops::Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let start = (at % BLOCK as u64) as usize;
        let part = done..length.min(done + BLOCK - start);
        done = part.end;
        (!part.is_empty()).then_some((at / BLOCK as u64, start, part))
    })
}

impl StorageBackend for CheckedFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.read().count * BLOCK as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let blocks = self.0.read();
        for (number, start, part) in parts(offset, out.len()) {
            let stored = blocks.read(number)?.ok_or_else(|| damaged(number))?;
            out[part.clone()].copy_from_slice(&stored[start..start + part.len()]);
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut blocks = self.0.write();
        blocks.count = length.div_ceil(BLOCK as u64);
        if blocks.unwritten.is_none() {
            blocks.file.set_len(blocks.count * STORED)?;
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let mut blocks = self.0.write();
        if blocks.unwritten.is_some()
            && let Err(error) = blocks.catch_up()
        {
            tracing::debug!("intake's index still cannot be written: {error}");
            return Ok(());
        }
        Ok(RwLockWriteGuard::downgrade(blocks).file.sync_data()?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        let mut blocks = self.0.write();
        for (number, start, part) in parts(offset, bytes.len()) {
            let rest = if part.len() < BLOCK { blocks.read(number)? } else { None };
            let mut stored = rest.unwrap_or([0; BLOCK + SUM]);
            stored[start..start + part.len()].copy_from_slice(&bytes[part]);
            let sum = sum(number, &stored[..BLOCK]);
            stored[BLOCK..].copy_from_slice(&sum);
            blocks.write(number, stored)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_the_disk_refuses_is_read_from_memory_and_written_once_it_can_be() {
        let named = tempfile::NamedTempFile::new().unwrap();
        let read = |file: &CheckedFile| {
            let mut bytes = vec![0; 3 * BLOCK];
            file.read(0, &mut bytes).ok().map(|()| bytes)
        };
        let on_disk = || read(&CheckedFile::of(named.reopen().unwrap()).unwrap());
        let file = CheckedFile::of(named.reopen().unwrap()).unwrap();
        file.set_len(3 * BLOCK as u64).unwrap();
        file.write(0, &[1; 3 * BLOCK]).unwrap();

        file.0.write().file = File::open(named.path()).unwrap();
        file.write(100, &[2; 2 * BLOCK]).and_then(|()| file.sync_data()).unwrap();
        let changed = [&[1; 100][..], &[2; 2 * BLOCK], &[1; BLOCK - 100]].concat();
        assert!(read(&file) == Some(changed.clone()) && on_disk() == Some(vec![1; 3 * BLOCK]));

        file.0.write().file = named.reopen().unwrap();
        file.sync_data().unwrap();
        assert!(on_disk() == Some(changed));
    }
}
