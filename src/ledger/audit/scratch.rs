//! Where a verification keeps the entries that it has checked.

use std::{
    collections::{HashMap, HashSet},
    fs::File,
    io::Write,
    ops::Range,
    os::unix::fs::FileExt,
    sync::Arc,
};

use lazaret_format::{
    Entry, Event, Hash, Kind, Unavailable,
    internal::{Archive, Digests, Keeper},
};

use crate::{
    Error,
    env::memory::Memory,
    store::{
        index::Index,
        lineages::{PagedArchive, PagedLineages},
        map::lead,
    },
};

/// Verified entries, in unnamed temporary files: later rules read earlier entries.
pub(super) struct Scratch {
    entries: Appended,
    /// Where each entry starts, and where the last one ends.
    offsets: Appended,
    index: Arc<Index>,
    pub counts: [u64; Kind::ALL.len()],
}

impl Scratch {
    pub fn new(index: Arc<Index>) -> Self {
        let offsets = Appended { buffer: 0_u64.to_le_bytes().into(), ..Appended::default() };
        Self { entries: Appended::default(), offsets, index, counts: Default::default() }
    }

    pub fn entry_bytes(&self, index: u64) -> Result<Vec<u8>, Unavailable> {
        let bounds = self.offsets.read(8 * index..8 * index + 16)?;
        let (bounds, _) = bounds.as_chunks();
        self.entries.read(u64::from_le_bytes(bounds[0])..u64::from_le_bytes(bounds[1]))
    }
}

impl PagedArchive for Scratch {
    fn index(&self) -> &Index {
        &self.index
    }
}

impl Archive for Scratch {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        Ok(Arc::new(Event::decode_from_entry(&self.entry_bytes(index)?).map_err(Error::damaged)?))
    }
}

impl Keeper for Scratch {
    type Lineages = PagedLineages;
    type Digests = Appended;

    fn archive(&self) -> &(dyn PagedArchive + 'static) {
        self
    }

    fn keep_entry(&mut self, entry: &Entry) -> Result<(), Unavailable> {
        self.counts[entry.kind() as usize] += 1;
        self.entries.append(entry.bytes())?;
        self.offsets.append(&self.entries.len().to_le_bytes())
    }

    fn entry_hash(&self, index: u64) -> Result<Hash, Unavailable> {
        self.entry_bytes(index).map(|bytes| Entry::hash_of(&bytes))
    }
}

impl Digests for Appended {
    fn add(&mut self, digest: Hash) -> Result<(), Unavailable> {
        self.append(&digest.0)
    }

    /// Each pass counts only some of the digests, so that they fit in memory.
    fn count_distinct(&self) -> Result<usize, Unavailable> {
        const READ_BYTES: u64 = 1 << 20;
        let passes = (3 * self.len()).div_ceil(Memory::of_process().share(15));
        let mut count = 0;
        for pass in 0..passes {
            let mut distinct = HashSet::<[u8; 32]>::new();
            for start in (0..self.len()).step_by(READ_BYTES as usize) {
                let bytes = self.read(start..self.len().min(start + READ_BYTES))?;
                distinct.extend(bytes.as_chunks().0.iter().filter(|digest| lead(*digest) % passes == pass));
            }
            count += distinct.len();
        }
        Ok(count)
    }
}

/// Content that came with an export, in another such file.
#[derive(Default)]
pub(super) struct KeptContent {
    bytes: Appended,
    places: HashMap<Hash, Range<u64>>,
}

impl KeptContent {
    pub fn keep(&mut self, digest: Hash, content: &[u8]) -> Result<(), Unavailable> {
        let start = self.bytes.len();
        self.bytes.append(content)?;
        self.places.insert(digest, start..self.bytes.len());
        Ok(())
    }

    pub fn find(&self, digest: &Hash) -> Option<Vec<u8>> {
        let read = self.bytes.read(self.places.get(digest)?.clone());
        read.inspect_err(|error| tracing::warn!("{error}")).ok()
    }
}

/// A file whose end is still in memory, so that a small export never touches the disk.
#[derive(Default)]
pub(super) struct Appended {
    file: Option<File>,
    written: u64,
    buffer: Vec<u8>,
}

fn no_scratch(error: std::io::Error) -> Unavailable {
    let remedy = crate::base::shortage::remedy(&error)
        .unwrap_or("set TMPDIR to a folder with as much room as the export takes");
    Unavailable::ReadFailed(format!("cannot use a temporary file: {error}; {remedy}"))
}

impl Appended {
    fn len(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), Unavailable> {
        self.buffer.extend(bytes);
        if self.buffer.len() >= 4 << 20 {
            let file = match &mut self.file {
                Some(file) => file,
                absent => absent.insert(tempfile::tempfile().map_err(no_scratch)?),
            };
            file.write_all(&self.buffer).map_err(no_scratch)?;
            self.written += self.buffer.drain(..).len() as u64;
        }
        Ok(())
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Unavailable> {
        let mut bytes = vec![0; range.end.min(self.written).saturating_sub(range.start) as usize];
        self.file
            .iter()
            .try_for_each(|file| file.read_exact_at(&mut bytes, range.start))
            .map_err(no_scratch)?;
        let buffered = range.start.saturating_sub(self.written) as usize
            ..range.end.saturating_sub(self.written) as usize;
        bytes.extend(self.buffer.get(buffered).ok_or(Unavailable::Entry(range.start))?);
        Ok(bytes)
    }
}
