//! Verifying exports and bundles from files, in memory that follows the number of subjects.

use std::{
    fs::File,
    io::{BufRead, BufReader, Read, Write},
    ops::Range,
    os::unix::fs::FileExt,
    sync::Arc,
};

use lazaret_format::{
    Entry, Event, Hash, Head, Kind, Unavailable, Verified, VerifyError,
    export::{Export, ExportError, Piece},
    internal::{Archive, Chain, Keeper, Leaf, PageSource},
};

use crate::{
    Error, Result, files,
    log::{Log, Order, Visitor, forward_history},
};

/// A stream of an export.
pub type Reader = Box<dyn BufRead + Send>;

/// Recognises an export or a bundle. The readable form may have been saved as UTF-16.
pub fn open(source: impl Read + Send + 'static) -> Result<Export<Reader>, ExportError> {
    let mut reader = BufReader::with_capacity(256 << 10, source);
    let reader: Reader =
        match files::marked_encoding(reader.fill_buf()?).filter(|encoding| *encoding != encoding_rs::UTF_8) {
            Some(encoding) => Box::new(BufReader::new(
                encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(reader),
            )),
            None => Box::new(reader),
        };
    Export::open(reader)
}

/// A whole chain that has passed every check.
pub struct Audited(Verified<Scratch>);

impl Audited {
    /// Verifies `pieces`, in any order, as the ledger `trust`, and that they extend each `saved` head.
    pub fn verify(pieces: Vec<Piece<Reader>>, trust: Hash, saved: &[Head]) -> Result<Self, VerifyError> {
        lazaret_format::internal::verify_into(pieces, trust, saved, Scratch::new()).map(Self)
    }

    pub(crate) fn chain(&self) -> &Chain {
        &self.0.chain
    }

    /// How many distinct pieces of content its entries cite.
    pub fn content_cited(&self) -> usize {
        self.0.content_cited
    }

    /// How many of those came with it.
    pub fn content_present(&self) -> usize {
        self.0.content_present
    }

    /// How many entries it has of one kind.
    pub fn count(&self, kind: Kind) -> u64 {
        self.0.kept.counts[kind as usize]
    }
}

forward_history!(Audited, self => self.0.history());

impl Log for Audited {
    fn head(&self) -> &Head {
        &self.0.head
    }

    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        for index in order.arrange(range.start..range.end.min(self.chain().size())) {
            let bytes = self.0.kept.entry_bytes(index)?;
            if Kind::of_encoded(&bytes).is_some_and(|kind| kinds.contains(&kind))
                && visit(&Entry::decode(&bytes).map_err(Error::damaged)?)?.is_break()
            {
                break;
            }
        }
        Ok(())
    }
}

/// Verified entries, in unnamed temporary files: later rules read earlier entries.
struct Scratch {
    entries: Appended,
    /// Where each entry starts, and where the last one ends.
    offsets: Appended,
    counts: [u64; Kind::ALL.len()],
}

impl Scratch {
    fn new() -> Self {
        let offsets = Appended { buffer: 0_u64.to_le_bytes().into(), ..Appended::default() };
        Self { entries: Appended::default(), offsets, counts: Default::default() }
    }

    fn entry_bytes(&self, index: u64) -> Result<Vec<u8>, Unavailable> {
        let bounds = self.offsets.read(8 * index..8 * index + 16)?;
        let (bounds, _) = bounds.as_chunks();
        self.entries.read(u64::from_le_bytes(bounds[0])..u64::from_le_bytes(bounds[1]))
    }
}

impl PageSource for Scratch {
    fn page(&self, number: u16) -> Result<Vec<Leaf>, Unavailable> {
        Err(Unavailable::Damaged(format!("index page {number} was never stored")))
    }
}

impl Archive for Scratch {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        let bytes = self.entry_bytes(index)?;
        Ok(Arc::new(Event::decode(&bytes[..bytes.len() - size_of::<Hash>()]).map_err(Error::damaged)?))
    }
}

impl Keeper for Scratch {
    fn keep_entry(&mut self, entry: &Entry) -> Result<(), Unavailable> {
        self.counts[entry.kind() as usize] += 1;
        self.entries.append(entry.bytes())?;
        self.offsets.append(&self.entries.len().to_le_bytes())
    }

    fn entry_hash(&self, index: u64) -> Result<Hash, Unavailable> {
        self.entry_bytes(index).map(|bytes| Entry::hash_of(&bytes))
    }
}

/// A file whose end is still in memory, so that a small export never touches the disk.
#[derive(Default)]
struct Appended {
    file: Option<File>,
    written: u64,
    buffer: Vec<u8>,
}

fn no_scratch(error: std::io::Error) -> Unavailable {
    let remedy = crate::shortage::remedy(&error)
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
