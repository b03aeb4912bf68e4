//! One file of the index. It is written once, and holds tables of sorted records.
//!
//! After a table's records comes its directory: for each value of a record's first bits, how many records come before.

use std::{
    fs::File,
    io::{self, Write},
    ops::{Range, RangeInclusive},
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::OnceLock,
};

use lazaret_format::Hash;
use serde::{Deserialize, Serialize};

use crate::{
    Disk, Error, Result,
    base::{at_path::AtPath, shortage},
    store::map::lead,
};

const BUFFER_BYTES: usize = 128 << 10;

/// What a table's records are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Sort {
    /// A key, its tip and its last entry.
    Leaves,
    /// A key, and one of its earlier entries.
    Earlier,
    /// The prefix, the root and the kind of a subtree at this depth.
    Roots(u8),
}

impl Sort {
    pub(super) fn width(self) -> usize {
        match self {
            Self::Leaves => 72,
            Self::Earlier => 40,
            Self::Roots(_) => 41,
        }
    }

    /// Records are sorted by this many bytes. Where those are equal, the newer record overrides the older.
    pub(super) fn name_width(self) -> usize {
        match self {
            Self::Leaves => 32,
            Self::Earlier => 40,
            Self::Roots(_) => 8,
        }
    }

    /// A small table of leaves has a fine directory, which spares most lookups a read of it.
    fn directory_bits(self, records: u64) -> u8 {
        let bits = records.max(1).ilog2() as u8;
        let coarse = bits.saturating_sub(4).min(22);
        if self == Self::Leaves { coarse.max((bits + 2).min(17)) } else { coarse }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Table {
    pub sort: Sort,
    offset: u64,
    pub records: u64,
    bits: u8,
    /// Of its records and its directory.
    digest: Hash,
}

impl Table {
    fn slot_of(&self, lead: u64) -> usize {
        lead.checked_shr(64 - u32::from(self.bits)).unwrap_or(0) as usize
    }

    fn offset_of(&self, record: u64) -> u64 {
        self.offset + record * self.sort.width() as u64
    }

    fn directory_bytes(&self) -> usize {
        ((1 << self.bits) + 1) * size_of::<u32>()
    }
}

/// What a checkpoint records of a generation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Description {
    pub(super) number: u64,
    pub(super) tables: Vec<Table>,
}

pub(super) struct Generation {
    pub description: Description,
    path: PathBuf,
    /// While it is open, a view can read it, even once it has been merged and removed.
    file: File,
    directories: Vec<OnceLock<Vec<u8>>>,
}

impl Generation {
    pub fn new(description: Description, path: PathBuf, file: File) -> Self {
        let directories = description.tables.iter().map(|_| OnceLock::new()).collect();
        Self { description, path, file, directories }
    }

    pub fn sync(&self, disk: &dyn Disk) -> Result<()> {
        disk.sync_index(&self.file).storing(&self.path)
    }

    pub fn records(&self) -> u64 {
        self.description.tables.iter().map(|table| table.records).sum()
    }

    pub fn table(&self, sort: Sort) -> Option<(usize, &Table)> {
        self.description.tables.iter().enumerate().find(|(_, table)| table.sort == sort)
    }

    fn bytes_at(&self, offset: u64, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let read = self.file.read_exact_at(&mut bytes, offset);
        read.map(|()| bytes).map_err(|error| shortage::unless_damage(&self.path, &error))
    }

    /// The table of `sort`, and which of its records may start with one of `leads`.
    fn around(&self, sort: Sort, leads: &RangeInclusive<u64>) -> Result<Option<(&Table, Range<u64>)>> {
        let Some((position, table)) = self.table(sort) else { return Ok(None) };
        let directory = match self.directories[position].get() {
            Some(directory) => directory,
            None => {
                let read = self.bytes_at(table.offset_of(table.records), table.directory_bytes())?;
                self.directories[position].get_or_init(|| read)
            }
        };
        let before =
            |slot: usize| u64::from(u32::from_le_bytes(directory.as_chunks().0[slot])).min(table.records);
        Ok(Some((table, before(table.slot_of(*leads.start()))..before(table.slot_of(*leads.end()) + 1))))
    }

    /// The records of `sort` that start with one of `leads`, and a few on either side.
    pub fn records_around(&self, sort: Sort, leads: &RangeInclusive<u64>) -> Result<Vec<u8>> {
        let Some((table, records)) = self.around(sort, leads)? else { return Ok(Vec::new()) };
        self.bytes_at(table.offset_of(records.start), records.count() * sort.width())
    }

    /// Visits the records of `sort` that start with one of `leads`. Whoever uses them checks them.
    pub fn read(&self, sort: Sort, leads: &RangeInclusive<u64>, visit: &mut impl FnMut(&[u8])) -> Result<()> {
        let Some((table, Range { start, end })) = self.around(sort, leads)? else { return Ok(()) };
        let per_read = BUFFER_BYTES / sort.width();
        for first in (start..end).step_by(per_read) {
            let bytes =
                self.bytes_at(table.offset_of(first), per_read.min((end - first) as usize) * sort.width())?;
            let records = bytes.chunks_exact(sort.width());
            records.filter(|record| leads.contains(&lead(record))).for_each(&mut *visit);
        }
        Ok(())
    }
}

/// Reads one table from start to end, and then checks it against its digest.
pub(super) struct Scan {
    table: Table,
    unread: u64,
    buffer: Vec<u8>,
    position: usize,
    hasher: blake3::Hasher,
}

impl Scan {
    pub fn of(generation: &Generation, table: &Table) -> Result<Self> {
        let mut scan = Self {
            table: table.clone(),
            unread: 0,
            buffer: Vec::new(),
            position: 0,
            hasher: Default::default(),
        };
        scan.fill(generation).map(|()| scan)
    }

    /// `None` at the end.
    pub fn record(&self) -> Option<&[u8]> {
        self.buffer.get(self.position..self.position + self.table.sort.width())
    }

    pub fn advance(&mut self, generation: &Generation) -> Result<()> {
        self.position += self.table.sort.width();
        if self.position < self.buffer.len() { Ok(()) } else { self.fill(generation) }
    }

    fn fill(&mut self, generation: &Generation) -> Result<()> {
        let (table, width) = (&self.table, self.table.sort.width());
        let count = (table.records - self.unread).min((BUFFER_BYTES / width) as u64);
        (self.buffer, self.position) =
            (generation.bytes_at(table.offset_of(self.unread), count as usize * width)?, 0);
        self.hasher.update(&self.buffer);
        self.unread += count;
        if count == 0 {
            self.hasher
                .update(&generation.bytes_at(table.offset_of(table.records), table.directory_bytes())?);
            if *self.hasher.finalize().as_bytes() != table.digest.0 {
                return Err(Error::damaged(format!("{} is damaged", generation.path.display())));
            }
        }
        Ok(())
    }
}

/// Writes a generation, one table after another.
pub(super) struct Writer {
    description: Description,
    path: PathBuf,
    file: File,
    length: u64,
    buffer: Vec<u8>,
    hasher: blake3::Hasher,
    /// The table that is being written, and how many of its records are in each slot of its directory.
    open: Option<(Table, Vec<u32>)>,
}

impl Writer {
    pub fn new(number: u64, path: PathBuf, file: File) -> Self {
        let description = Description { number, tables: Vec::new() };
        Self {
            description,
            path,
            file,
            length: 0,
            buffer: Vec::new(),
            hasher: Default::default(),
            open: None,
        }
    }

    pub fn number(&self) -> u64 {
        self.description.number
    }

    /// Starts a table of about so many `records`.
    pub fn begin(&mut self, sort: Sort, records: u64) -> Result<()> {
        self.end_table()?;
        let bits = sort.directory_bits(records);
        let table = Table { sort, offset: self.length, records: 0, bits, digest: Hash::ZERO };
        self.open = Some((table, vec![0; 1 << bits]));
        Ok(())
    }

    pub fn push(&mut self, record: &[u8]) -> Result<()> {
        if let Some((table, counts)) = &mut self.open {
            table.records += 1;
            counts[table.slot_of(lead(record))] += 1;
        }
        self.put(record)
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() < BUFFER_BYTES { Ok(()) } else { self.empty_buffer() }
    }

    fn empty_buffer(&mut self) -> Result<()> {
        self.file.write_all(&self.buffer).storing(&self.path)?;
        self.hasher.update(&self.buffer);
        self.length += self.buffer.drain(..).len() as u64;
        Ok(())
    }

    fn end_table(&mut self) -> Result<()> {
        let Some((table, counts)) = self.open.take() else { return Ok(()) };
        if u32::try_from(table.records).is_err() {
            return Err(io::Error::from(io::ErrorKind::FileTooLarge)).storing(&self.path);
        }
        let mut before = 0_u32;
        for count in counts.into_iter().chain([0]) {
            self.put(&before.to_le_bytes())?;
            before += count;
        }
        self.empty_buffer()?;
        let digest = Hash(std::mem::take(&mut self.hasher).finalize().into());
        self.description.tables.push(Table { digest, ..table });
        Ok(())
    }

    pub fn finish(mut self) -> Result<Generation> {
        self.end_table()?;
        Ok(Generation::new(self.description, self.path, self.file))
    }
}
