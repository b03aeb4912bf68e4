//! Reads an export and checks its signatures on other cores, while the rules run in order on this one.

use std::{
    io::BufRead,
    sync::{Mutex, mpsc},
};

use lazaret_format::{
    export::Piece,
    internal::{Batch, CheckedEntry},
};

use crate::{
    env::memory::Memory,
    ledger::permits::batch::is_about_permits,
    store::signatures::{authenticate_entries, authenticate_here},
};

const BATCHES_AHEAD_MAX: usize = 4;
/// More would only wait for the rules.
const CHECKERS_MAX: usize = 4;

/// Gives `take` every batch of `piece` in order, until it fails.
pub(super) fn each_batch<E>(
    piece: &mut Piece<impl BufRead + Send>,
    mut take: impl FnMut(Batch<CheckedEntry>) -> Result<(), E>,
) -> Result<(), E> {
    let entries_max = Memory::of_process().batch_entries();
    let first = Batch::read_keeping(piece, entries_max, is_about_permits);
    if first.is_last() {
        return take(first.checked(authenticate_entries));
    }
    // Each batch gets a channel for its result. Those channels are queued here in the order of the file.
    let (queue, results) = mpsc::sync_channel(BATCHES_AHEAD_MAX);
    // Whoever reads the last batch does not put these back. That drops `queue`, and so ends `results`.
    let unread = Mutex::new(Some((piece, queue)));
    let read_next = || {
        let mut unread = unread.lock().ok()?;
        let (piece, queue) = unread.take()?;
        let batch = Batch::read_keeping(piece, entries_max, is_about_permits);
        let (done, result) = mpsc::channel();
        queue.send(result).ok()?;
        *unread = (!batch.is_last()).then_some((piece, queue));
        Some((batch, done))
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, |cores| cores.get().min(CHECKERS_MAX)) {
            scope.spawn(|| {
                while let Some((batch, done)) = read_next() {
                    // Nobody is listening once an earlier batch has failed.
                    done.send(batch.checked(authenticate_here)).ok();
                }
            });
        }
        // A result stays away only if its checker panicked, and then so does the scope.
        let later = results.into_iter().map_while(|result| result.recv().ok());
        std::iter::once(first.checked(authenticate_here)).chain(later).try_for_each(take)
    })
}
