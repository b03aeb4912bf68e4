//! Reads an export, and checks its signatures on other cores, while the rules run in order.

use std::{
    io::BufRead,
    sync::{Mutex, mpsc},
};

use crate::{
    Authentic, DecodeError, Entry, Hash,
    export::{ExportError, Item, Piece},
};

const BATCH_ENTRIES_MAX: usize = 4_096;
const BATCH_BYTES_MAX: usize = 2 << 20;
const BATCHES_AHEAD_MAX: usize = 4;
/// More would only wait for the rules.
const CHECKERS_MAX: usize = 4;

/// An entry whose signature has been checked.
pub(super) type Checked = Result<Authentic<Entry>, DecodeError>;

/// Entries from `first`, the digests of content by the index of the entry before it, and how the reading ended.
pub(super) struct Batch<E> {
    pub first: u64,
    pub entries: Vec<E>,
    pub contents: Vec<(u64, Hash)>,
    pub has_more: Result<bool, ExportError>,
}

/// Gives `take` every batch of `piece` in order, until it fails.
pub(super) fn each<E>(
    piece: &mut Piece<impl BufRead + Send>,
    mut take: impl FnMut(Batch<Checked>) -> Result<(), E>,
) -> Result<(), E> {
    let first = Batch::read(piece);
    if first.is_last() {
        return take(first.checked(Entry::authenticate));
    }
    let (order, turns) = mpsc::sync_channel(BATCHES_AHEAD_MAX);
    // Taken for good by whoever reads the last batch, which also ends `turns`.
    let unread = Mutex::new(Some((piece, order)));
    let next_turn = || {
        let mut unread = unread.lock().ok()?;
        let (piece, order) = unread.take()?;
        let (batch, (done, turn)) = (Batch::read(piece), mpsc::channel());
        order.send(turn).ok()?;
        *unread = (!batch.is_last()).then_some((piece, order));
        Some((batch, done))
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, |cores| cores.get().min(CHECKERS_MAX)) {
            scope.spawn(|| {
                while let Some((batch, done)) = next_turn() {
                    done.send(batch.checked(Entry::authenticate_batch)).ok();
                }
            });
        }
        // A turn stays unanswered only if its checker panicked, and then so does the scope.
        let later = turns.into_iter().map_while(|turn| turn.recv().ok());
        std::iter::once(first.checked(Entry::authenticate_batch)).chain(later).try_for_each(take)
    })
}

impl Batch<Vec<u8>> {
    fn read(piece: &mut Piece<impl BufRead>) -> Self {
        let (first, mut entries, mut contents, mut bytes) = (piece.next_index(), Vec::new(), Vec::new(), 0);
        let has_more = loop {
            match piece.next_item() {
                Ok(Some(Item::Entry(entry))) => {
                    bytes += entry.len();
                    entries.push(entry);
                }
                Ok(Some(Item::Content(digest, content))) => {
                    bytes += content.len();
                    contents.push((piece.next_index().wrapping_sub(1), digest));
                }
                ended => break ended.map(|_| false),
            }
            if entries.len() + contents.len() >= BATCH_ENTRIES_MAX || bytes >= BATCH_BYTES_MAX {
                break Ok(true);
            }
        };
        Self { first, entries, contents, has_more }
    }

    fn is_last(&self) -> bool {
        !matches!(self.has_more, Ok(true))
    }

    fn checked(self, authenticate: fn(&[Vec<u8>]) -> Vec<Checked>) -> Batch<Checked> {
        let Self { first, entries, contents, has_more } = self;
        Batch { first, entries: authenticate(&entries), contents, has_more }
    }
}
