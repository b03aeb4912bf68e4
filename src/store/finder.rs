//! Reading any entry from the journal in two small reads, by a file that says where each one lies.

use std::{
    fs::File,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use lazaret_format::{Hash, log_tree};
use parking_lot::RwLock;

use super::{
    entries::Hashed,
    journal::{self, Extent},
};
use crate::{
    Disk, Error, Result,
    base::{at_path::AtPath, shortage},
    env::files,
};

/// An extent's start and end, and the start of its entry's hash in the log tree.
const ROW_BYTES: usize = 16;
/// One read takes no more of a segment than this, unless one entry is longer.
const SPAN_BYTES_MAX: u32 = 256 << 10;

pub(super) struct Finder {
    journal: PathBuf,
    /// The first index of each segment, ascending.
    segments: RwLock<Vec<u64>>,
    path: PathBuf,
    rows: File,
}

fn extent_in(row: &[u8; ROW_BYTES]) -> Extent {
    let (numbers, _) = row.as_chunks();
    u32::from_le_bytes(numbers[0])..u32::from_le_bytes(numbers[1])
}

impl Finder {
    pub fn open(journal: PathBuf, path: PathBuf) -> Result<Self> {
        let segments = RwLock::new(journal::listed(&journal)?.into_iter().map(|(first, _)| first).collect());
        Ok(Self { rows: files::open_to_change(&path)?, journal, segments, path })
    }

    pub fn journal(&self) -> &Path {
        &self.journal
    }

    pub fn add_segment(&self, first: u64) {
        let mut segments = self.segments.write();
        if segments.last().is_none_or(|last| *last < first) {
            segments.push(first);
        }
    }

    /// Writes down where the entries from `first` on lie.
    pub fn put(&self, first: u64, entries: &[(Extent, Hash)]) -> Result<()> {
        let mut bytes = Vec::with_capacity(entries.len() * ROW_BYTES);
        for (extent, hash) in entries {
            bytes.extend(
                [extent.start, extent.end].map(u32::to_le_bytes).as_flattened().iter().chain(&hash.0[..8]),
            );
        }
        self.rows.write_all_at(&bytes, first * ROW_BYTES as u64).storing(&self.path)
    }

    pub fn sync(&self, disk: &dyn Disk) -> Result<()> {
        disk.sync_index(&self.rows).storing(&self.path)
    }

    /// Each of `indexes` with its extent. The check here finds damage; only the signed head finds forgery.
    pub fn read(&self, indexes: Range<u64>) -> Result<Vec<(Hashed, Extent)>> {
        let damaged = |index| Error::damaged(format!("entry {index} is not where it was in the journal"));
        let mut bytes = vec![0; (indexes.end - indexes.start) as usize * ROW_BYTES];
        let read = self.rows.read_exact_at(&mut bytes, indexes.start.saturating_mul(ROW_BYTES as u64));
        read.map_err(|error| shortage::unless_damage(&self.path, &error))?;
        let (mut rows, _) = bytes.as_chunks::<ROW_BYTES>();
        let mut entries = Vec::with_capacity(rows.len());
        while let Some(first_row) = rows.first() {
            let index = indexes.start + entries.len() as u64;
            let segment = self.segment_of(index).ok_or_else(|| damaged(index))?;
            let start = extent_in(first_row).start;
            let is_near = |extent: Extent| {
                start <= extent.start && extent.start <= extent.end && extent.end - start <= SPAN_BYTES_MAX
            };
            let near = rows.iter().zip(index..segment.end).take_while(|(row, _)| is_near(extent_in(row)));
            let span;
            (span, rows) = rows.split_at(near.count());
            let end = span.iter().map(|row| extent_in(row).end).max().ok_or_else(|| damaged(index))?;
            let stored = self.read_segment(segment.start, start..end)?;
            for (index, row) in (index..).zip(span) {
                let extent = extent_in(row);
                let entry = journal::entry_in(
                    &stored[(extent.start - start) as usize..(extent.end - start) as usize],
                );
                let hash = log_tree::leaf_hash(&entry);
                if hash.0[..8] != row[8..] {
                    return Err(damaged(index));
                }
                entries.push(((entry, hash), extent));
            }
        }
        Ok(entries)
    }

    /// The indexes that the segment with `index` can hold.
    fn segment_of(&self, index: u64) -> Option<Range<u64>> {
        let segments = self.segments.read();
        let next = segments.partition_point(|first| *first <= index);
        Some(segments[next.checked_sub(1)?]..segments.get(next).copied().unwrap_or(u64::MAX))
    }

    /// A ledger has thousands of segments, so none is kept open.
    fn read_segment(&self, first: u64, extent: Extent) -> Result<Vec<u8>> {
        let path = journal::segment_path(&self.journal, first);
        let mut bytes = vec![0; extent.len()];
        let read = files::open(&path).and_then(|file| file.read_exact_at(&mut bytes, extent.start.into()));
        read.map(|()| bytes).map_err(|error| shortage::unless_damage(&path, &error))
    }
}
