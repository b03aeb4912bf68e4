//! The point from which opening replays the journal, and the summaries of the blocks before it.

use std::{os::unix::fs::FileExt, path::Path};

use lazaret_format::{
    Hash, Head,
    internal::{Deliveries, codec},
};
use serde::{Deserialize, Serialize};

use super::{BLOCK_ENTRIES, index::Description, record};
use crate::{
    Disk, Error, Result,
    base::{at_path::AtPath, shortage},
    env::files,
};

const CHECKPOINT: &str = "checkpoint";
const BLOCKS: &str = "blocks";
const BLOCK_BYTES: usize = 36;

/// What is kept in memory of 256 entries.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Block {
    /// Their root in the log tree.
    pub root: Hash,
    /// A bit for each kind among them, so that a scan can pass the block by.
    pub kinds: u32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Checkpoint {
    pub head: Head,
    pub deliveries: Deliveries,
    pub generations: Vec<Description>,
    /// The digest of the finished blocks' summaries.
    blocks: Hash,
}

fn read_whole(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = files::open(path).and_then(|mut file| std::io::Read::read_to_end(&mut file, &mut bytes));
    read.map(|_| bytes).map_err(|error| shortage::unless_damage(path, &error))
}

impl Checkpoint {
    pub fn read(folder: &Path) -> Result<(Self, Vec<Block>)> {
        let damaged = |name| Error::damaged(format!("{} is damaged", folder.join(name).display()));
        let sealed = read_whole(&folder.join(CHECKPOINT))?;
        let checkpoint: Self = record::unseal(CHECKPOINT.as_bytes(), &sealed)
            .and_then(record::decode)
            .ok_or_else(|| damaged(CHECKPOINT))?;
        let mut bytes = read_whole(&folder.join(BLOCKS))?;
        let length = checkpoint.head.size() as usize / BLOCK_ENTRIES * BLOCK_BYTES;
        bytes.truncate(length);
        if bytes.len() != length || Hash::of_content(&bytes) != checkpoint.blocks {
            return Err(damaged(BLOCKS));
        }
        let block = |row: &[u8; BLOCK_BYTES]| Block {
            root: Hash(row.as_chunks().0[0]),
            kinds: u32::from_le_bytes(row.as_chunks().0[8]),
        };
        Ok((checkpoint, bytes.as_chunks().0.iter().map(block).collect()))
    }

    /// Writes it durably. The last one was at the size `since`.
    pub fn write(
        folder: &Path,
        disk: &dyn Disk,
        head: &Head,
        deliveries: &Deliveries,
        generations: Vec<Description>,
        blocks: &[Block],
        since: u64,
    ) -> Result<()> {
        let mut bytes = Vec::with_capacity(blocks.len() * BLOCK_BYTES);
        blocks.iter().for_each(|block| bytes.extend(block.root.0.iter().chain(&block.kinds.to_le_bytes())));
        let (path, unchanged) = (folder.join(BLOCKS), since as usize / BLOCK_ENTRIES * BLOCK_BYTES);
        let file = files::open_to_change(&path)?;
        if unchanged < bytes.len() {
            file.write_all_at(&bytes[unchanged..], unchanged as u64)
                .and_then(|()| disk.sync_index(&file))
                .storing(&path)?;
        }
        let checkpoint = Self {
            head: head.clone(),
            deliveries: deliveries.clone(),
            generations,
            blocks: Hash::of_content(&bytes),
        };
        let sealed = record::seal(CHECKPOINT.as_bytes(), &codec::encode(&checkpoint));
        files::write(&folder.join(CHECKPOINT), files::SECRET, &sealed)
    }
}
