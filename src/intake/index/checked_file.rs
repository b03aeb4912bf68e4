//! A file with a checksum after each block. redb checks its own only after a crash, and would otherwise
//! answer from a damaged page.

use std::{fs::File, io, os::unix::fs::FileExt};

use parking_lot::RwLock;
use redb::{BackendError, StorageBackend};

const BLOCK: usize = 4_096;
const SUM: usize = 16;
const STORED: u64 = (BLOCK + SUM) as u64;

/// The lock keeps a read from meeting half a write.
#[derive(Debug)]
pub(super) struct CheckedFile(pub RwLock<File>);

fn sum(number: u64, block: &[u8]) -> [u8; SUM] {
    let mut sum = [0; SUM];
    let hash = blake3::Hasher::new().update(block).update(&number.to_le_bytes()).finalize();
    sum.copy_from_slice(&hash.as_bytes()[..SUM]);
    sum
}

/// `None` if nothing was ever written there.
fn read_block(file: &File, number: u64) -> io::Result<Option<[u8; BLOCK + SUM]>> {
    let mut stored = [0; BLOCK + SUM];
    file.read_exact_at(&mut stored, number * STORED)?;
    if stored[BLOCK..] == sum(number, &stored[..BLOCK]) {
        return Ok(Some(stored));
    }
    if stored == [0; BLOCK + SUM] { Ok(None) } else { Err(damaged(number)) }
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
        Ok(self.0.read().metadata()?.len() / STORED * BLOCK as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let file = self.0.read();
        for (number, start, part) in parts(offset, out.len()) {
            let stored = read_block(&file, number)?.ok_or_else(|| damaged(number))?;
            out[part.clone()].copy_from_slice(&stored[start..start + part.len()]);
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        Ok(self.0.read().set_len(length.div_ceil(BLOCK as u64) * STORED)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(self.0.read().sync_data()?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        let file = self.0.write();
        for (number, start, part) in parts(offset, bytes.len()) {
            let rest = if part.len() < BLOCK { read_block(&file, number)? } else { None };
            let mut stored = rest.unwrap_or([0; BLOCK + SUM]);
            stored[start..start + part.len()].copy_from_slice(&bytes[part]);
            let sum = sum(number, &stored[..BLOCK]);
            stored[BLOCK..].copy_from_slice(&sum);
            file.write_all_at(&stored, number * STORED)?;
        }
        Ok(())
    }
}
