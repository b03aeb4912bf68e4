//! Opening a ledger: the last checkpoint, then the journal's tail. Any doubt leads to a rebuild.

use std::{fs, sync::Arc};

use lazaret_format::{Entry, Head};

use super::{
    Folder,
    entries::Store,
    journal::{self, Journal, Written},
    lineages::Chain,
    mirror, rebuild,
    staged::Staged,
};
use crate::{Error, ErrorKind, Options, Result, base::at_path::AtPath, env::owner};

/// A longer tail means that the index fell far behind, and a rebuild replays it in bounded memory.
const TAIL_BYTES_MAX: usize = 256 << 20;

/// Both copies, agreeing with the last signed head.
pub(crate) struct Opened {
    pub store: Arc<Store>,
    pub journal: Journal,
    pub chain: Chain,
    pub head: Head,
}

/// Opens the ledger, repairing either copy from the other if need be.
pub(crate) fn open(folder: &Folder, options: &Options) -> Result<Opened> {
    migrate(folder, options)?;
    match open_intact(folder, options) {
        Err(damage) if matches!(damage.kind(), ErrorKind::Damaged | ErrorKind::Rejected) => {
            repair(folder, options, &damage, None)
        }
        opened => opened,
    }
}

/// Rebuilds a store that has its index inside sled. The old one stays in charge, and whole, until the new one is.
fn migrate(folder: &Folder, options: &Options) -> Result<()> {
    let _acting = owner::act_in(folder.path());
    if !folder.newest_store().is_some_and(|store| mirror::is_undivided(&store.join("sled"))) {
        return Ok(());
    }
    if folder.refuse_copy().is_ok() {
        let path = folder.path().display();
        tracing::info!(
            "moving the ledger at {path} to this release's layout; earlier releases will no longer open it"
        );
    }
    rebuild::rebuild(folder, options, None, None)
        .map_err(|error| error.within("the ledger could not be moved to this release's layout"))
}

/// Rebuilds both copies from what is left of either. No process may have sled open.
pub(crate) fn repair(
    folder: &Folder,
    options: &Options,
    damage: &Error,
    shown: Option<&Head>,
) -> Result<Opened> {
    rebuild::rebuild(folder, options, None, shown)
        .map_err(|error| error.within(format_args!("the ledger is damaged ({damage})")))?;
    match folder.refuse_copy() {
        Ok(()) => {
            tracing::warn!("the ledger was damaged ({damage}) and has been repaired from its other copy")
        }
        Err(_) => tracing::warn!("the ledger is damaged ({damage}) and read-only, so its other copy is read"),
    }
    open_intact(folder, options)
}

pub(crate) fn open_intact(folder: &Folder, options: &Options) -> Result<Opened> {
    let _acting = owner::act_in(folder.path());
    let mut numbers = folder.store_numbers()?;
    let number = numbers.pop().ok_or_else(|| Error::damaged("its store is missing"))?;
    let store = Arc::new(Store::open(&folder.store(number), options)?);
    let (chain, mut head) = store.load()?;
    let mut staged = Staged::on(chain, store.clone());
    let marked = folder.marked_head()?;
    let mut attested: Vec<_> = marked.iter().cloned().chain([store.resume_mirror()?]).collect();

    let checkpoint = head.position;
    let mut next = None;
    let mut last_segment = None;
    let mut tail = Vec::new();
    for segment in journal::segments_from(&store.journal_path(), checkpoint.size - 1)? {
        let mut segment = segment?;
        let follows_ragged_end =
            last_segment.as_ref().is_some_and(|before: &journal::Segment| before.has_ragged_end);
        if segment.has_holes || follows_ragged_end {
            return Err(Error::damaged(format!(
                "{} or the segment before it is damaged",
                segment.path.display()
            )));
        }
        for (start, frame) in std::mem::take(&mut segment.frames) {
            if next.replace(frame.end()).is_some_and(|expected| expected != frame.first) {
                return Err(Error::damaged(format!("the journal lacks the entries before {}", frame.first)));
            }
            let extents = if frame.end() >= checkpoint.size { frame.extents(start) } else { Vec::new() };
            if let Some(found) = frame.head.filter(|found| found.size() >= checkpoint.size) {
                head = found;
            }
            tail.extend(
                (frame.first..)
                    .zip(frame.entries.into_iter().zip(extents))
                    .filter(|(index, _)| index + 1 >= checkpoint.size)
                    .map(|(_, entry)| entry),
            );
        }
        if tail.iter().map(|(entry, _)| entry.len()).sum::<usize>() > TAIL_BYTES_MAX {
            return Err(Error::damaged("the index is far behind the journal"));
        }
        last_segment = Some(segment);
    }
    let (Some(last_segment), Some(((shared, _), tail))) = (last_segment, tail.split_first()) else {
        return Err(Error::damaged("the journal is shorter than the index"));
    };
    if Entry::hash_of(shared) != checkpoint.last {
        return Err(Error::damaged("the journal and the index disagree"));
    }
    for entries in tail.chunks(4_096) {
        let (entries, extents): (Vec<_>, _) = entries.iter().cloned().unzip();
        staged.replay(&entries)?;
        // The store has listed every segment.
        staged.settle(Written { opens_segment: false, extents });
    }
    staged.chain().check_head(&head)?;
    attested.retain(|signed| !is_on_chain(&store, &head, signed));
    if let Some(signed) = attested.first() {
        return Err(Error::damaged(format!(
            "the journal does not reach the signed head of size {}",
            signed.size()
        )));
    }

    // A copy of the folder may have left the file out.
    folder.note_format(head.format())?;
    let mut journal = Journal::resume(&last_segment, options.disk.clone())?;
    // A killed process may have written its last frame and not synced it. It must be durable before it is shown.
    if last_segment.has_ragged_end || marked.is_none_or(|marked| marked.size() != head.size()) {
        journal.settle()?;
    }
    for superseded in numbers {
        let path = folder.store(superseded);
        if let Err(error) = fs::remove_dir_all(&path).storing(&path) {
            tracing::warn!("a store that was replaced still takes up room: {error}");
        }
    }
    Ok(Opened { chain: staged.chain().clone(), store, journal, head })
}

fn is_on_chain(store: &Store, last: &Head, signed: &Head) -> bool {
    let last_entry = || store.entry_bytes(signed.size().checked_sub(1)?).ok();
    signed.position.ledger == last.position.ledger
        && signed.size() <= last.size()
        && last_entry().is_some_and(|entry| Entry::hash_of(&entry) == signed.position.last)
}
