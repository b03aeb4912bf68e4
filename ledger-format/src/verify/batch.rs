//! Reads an export some entries at a time, since signatures are much quicker to check together.

use std::io::BufRead;

use crate::{
    Authentic, DecodeError, Entry, Hash, Key,
    export::{ExportError, Item, Piece},
};

const BATCH_ENTRIES_MAX: usize = 4_096;
const BATCH_BYTES_MAX: usize = 2 << 20;

/// An entry whose signature has been checked.
pub type CheckedEntry = Result<Authentic<Entry>, DecodeError>;

/// Consecutive entries of one piece.
pub struct Batch<E> {
    /// The index of the first entry.
    pub(super) first: u64,
    pub(super) entries: Vec<E>,
    /// The digest of each piece of content, with the index of the entry before it.
    pub(super) contents: Vec<(u64, Hash)>,
    /// The content that its reader asked to keep.
    pub kept: Vec<(Hash, Vec<u8>)>,
    pub(super) has_more: Result<bool, ExportError>,
}

impl Batch<Vec<u8>> {
    /// Reads the next batch of `piece`.
    pub fn read(piece: &mut Piece<impl BufRead>) -> Self {
        Self::read_keeping(piece, BATCH_ENTRIES_MAX, |_| false)
    }

    /// The same, of at most so many entries, and with the content that `is_kept`.
    pub fn read_keeping(
        piece: &mut Piece<impl BufRead>,
        entries_max: usize,
        is_kept: fn(&[u8]) -> bool,
    ) -> Self {
        let mut kept = Vec::new();
        let first = piece.next_index();
        let mut entries = Vec::new();
        let mut contents = Vec::new();
        let mut bytes = 0;
        let has_more = loop {
            match piece.next_item() {
                Ok(Some(Item::Entry(entry))) => {
                    bytes += entry.len();
                    entries.push(entry);
                }
                Ok(Some(Item::Content(digest, content))) => {
                    bytes += content.len();
                    contents.push((piece.next_index().wrapping_sub(1), digest));
                    kept.extend(is_kept(&content).then_some((digest, content)));
                }
                ended => break ended.map(|_| false),
            }
            if entries.len() + contents.len() >= entries_max.min(BATCH_ENTRIES_MAX)
                || bytes >= BATCH_BYTES_MAX
            {
                break Ok(true);
            }
        };
        Self { first, entries, contents, kept, has_more }
    }

    /// Decodes its entries and checks their signatures with `authenticate`, such as [`Entry::authenticate`].
    pub fn checked(self, authenticate: fn(&[Vec<u8>]) -> Vec<CheckedEntry>) -> Batch<CheckedEntry> {
        let Self { first, entries, contents, kept, has_more } = self;
        Batch { first, entries: authenticate(&entries), contents, kept, has_more }
    }
}

impl Batch<CheckedEntry> {
    /// The keys of the subjects that its entries name.
    pub fn named_keys(&self) -> impl Iterator<Item = Key> {
        self.entries.iter().flatten().flat_map(|entry| entry.named_keys()).copied()
    }
}

impl<E> Batch<E> {
    /// Whether its piece has ended, or cannot be read any further.
    pub fn is_last(&self) -> bool {
        !matches!(self.has_more, Ok(true))
    }
}
