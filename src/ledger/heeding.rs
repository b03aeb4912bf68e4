//! The notes that bind every folder of a ledger: whether permits are recorded, and which content was erased.

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicBool, Ordering},
};

use lazaret_format::{Body, Hash, History, Kind};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{Ledger, log::Log, permits::batch::topic};
use crate::{Error, Result, env::files, store::Folder};

/// It follows from the chain, so no backup takes it.
pub(crate) const FILE: &str = "notes-heeded";
/// Reading this many entries again at a start costs less than writing down how far they were read.
const UNSAVED_ENTRIES_MAX: u64 = 100_000;
/// The topic of the note with the name that a governor asks to erase.
pub(crate) const NAME_TO_ERASE: &str = "erasure.name";

/// Whether a note of this topic only tells of something, so that nothing depends on its content.
pub(crate) fn is_erasable(topic: &str) -> bool {
    [topic::DETAILS, topic::DETAILS_LEFT, topic::ERASED, NAME_TO_ERASE].contains(&topic)
        || ["token.", "archive.", "guard.", "dns."].iter().any(|start| topic.starts_with(start))
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Heeded {
    size: u64,
    /// `None` until the chain has said.
    records_permits: Option<bool>,
}

pub(super) struct Heeding {
    /// What has been read, and the size that the file says.
    state: Mutex<(Heeded, u64)>,
    records_permits: AtomicBool,
    has_recorded_permits: AtomicBool,
}

impl Heeding {
    pub fn of(folder: &Folder) -> Self {
        let path = folder.join(FILE);
        let read = || serde_json::from_slice(&files::read(&path, 1_024)?).map_err(Error::unavailable);
        let heeded: Option<Heeded> = path.exists().then(read).transpose().unwrap_or_else(|error| {
            tracing::warn!(
                "no permit is recorded until a server or `lazaret repair` has made {FILE} again: {error}"
            );
            None
        });
        let heeded = heeded.unwrap_or_default();
        Self {
            state: Mutex::new((heeded, heeded.size)),
            records_permits: (heeded.records_permits == Some(true)).into(),
            has_recorded_permits: heeded.records_permits.is_some().into(),
        }
    }
}

impl Ledger {
    pub(crate) fn records_permits(&self) -> bool {
        self.0.heeding.records_permits.load(Ordering::Relaxed)
    }

    /// Whether the chain may have any permit.
    pub(crate) fn has_recorded_permits(&self) -> bool {
        self.0.heeding.has_recorded_permits.load(Ordering::Relaxed)
    }

    /// Acts on the notes that have come since the last call.
    pub(crate) fn heed_notes(&self) -> Result<()> {
        self.heed(false)
    }

    /// Acts on every note, for a folder whose entries or content have come from elsewhere.
    pub(crate) fn heed_all_notes(&self) -> Result<()> {
        self.heed(true)
    }

    fn heed(&self, is_afresh: bool) -> Result<()> {
        let heeding = &self.0.heeding;
        let mut state = heeding.state.lock();
        let (before, saved_size) = *state;
        let (after, erased) = self.read(|view| {
            let mut heeded = if is_afresh || before.size > view.size() { Heeded::default() } else { before };
            let mut erased = BTreeSet::new();
            (view as &dyn Log).each(heeded.size, &[Kind::Noted], |entry| {
                match entry.body() {
                    Body::Noted { topic, .. } if [topic::ON, topic::OFF].contains(&topic.as_str()) => {
                        heeded.records_permits = Some(topic == topic::ON)
                    }
                    Body::Noted { topic, content } if topic == topic::ERASED => _ = erased.insert(*content),
                    _ => {}
                }
                Ok(())
            })?;
            Ok((Heeded { size: view.size(), ..heeded }, without_needed(view, erased)?))
        })?;
        heeding.records_permits.store(after.records_permits == Some(true), Ordering::Relaxed);
        heeding.has_recorded_permits.store(after.records_permits.is_some(), Ordering::Relaxed);
        if self.folder().refuse_copy().is_err() {
            state.0 = after;
            return Ok(());
        }
        if !erased.is_empty() {
            self.content().erase(&erased)?;
            self.permits().recorder.forget_seen()?;
        }
        let must_save = after.records_permits != before.records_permits
            || !erased.is_empty()
            || !(saved_size..saved_size.saturating_add(UNSAVED_ENTRIES_MAX)).contains(&after.size);
        if must_save {
            let bytes = serde_json::to_vec(&after).map_err(Error::unavailable)?;
            files::write(&self.folder().join(FILE), files::SECRET, &bytes)?;
        }
        *state = (after, if must_save { after.size } else { saved_size });
        Ok(())
    }
}

/// Leaves out evidence and state, which no node's word may have the other nodes destroy.
pub(crate) fn without_needed(log: &dyn Log, mut digests: BTreeSet<Hash>) -> Result<BTreeSet<Hash>> {
    if !digests.is_empty() {
        log.each(0, &[Kind::Issued, Kind::EvidenceAdded, Kind::Violation, Kind::Noted], |entry| {
            if !matches!(entry.body(), Body::Noted { topic, .. } if is_erasable(topic)) {
                entry.body().content().for_each(|digest| _ = digests.remove(&digest));
            }
            Ok(())
        })?;
    }
    Ok(digests)
}
