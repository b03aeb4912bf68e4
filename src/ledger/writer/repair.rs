//! Replacing a damaged store while the ledger is open, and trying again if that fails.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use lazaret_format::Head;

use super::Writer;
use crate::{
    Error, ErrorKind, Result,
    ledger::{View, shared::Shared},
    store::{
        entries::Urgency,
        rebuild::rebuild,
        recovery::{self, Opened},
    },
};

const RETRY_PAUSE_MIN: Duration = Duration::from_secs(1);
/// A pause is this many times as long as the attempt before it, since one can replay the whole ledger.
const RETRY_PAUSE_FACTOR: u32 = 10;

/// The store could not be replaced, perhaps only for want of room. Nothing is decided meanwhile.
pub(super) struct FailedRepair {
    /// The last head that readers saw, which a new store must reach.
    shown: Head,
    retry_at: Instant,
}

pub(super) fn rebuilt(shared: &Shared, shown: &Head) -> Result<Opened> {
    rebuild(&shared.folder, &shared.options, None, Some(shown))?;
    recovery::open_intact(&shared.folder, &shared.options)
}

impl Writer {
    /// Runs `step`, and once more after repairing any damage that it meets.
    pub(super) fn with_repair<T>(&mut self, mut step: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        let view = self.shared.view()?;
        match step(self) {
            Err(damage) if damage.kind() == ErrorKind::Damaged => {
                self.repair(&view, &damage).and_then(|()| step(self))
            }
            done => done,
        }
    }

    pub(super) fn repair(&mut self, view: &View, damage: &Error) -> Result<()> {
        if !Arc::ptr_eq(&self.shared.view()?.store, &view.store) {
            return Ok(());
        }
        self.replace_store(|shared, shown| {
            recovery::repair(&shared.folder, &shared.options, damage, Some(shown))
        })
    }

    pub(super) fn replace_store(
        &mut self,
        reopen: impl FnOnce(&Shared, &Head) -> Result<Opened>,
    ) -> Result<()> {
        let view = self.shared.view()?;
        // What is only in memory is a good copy too, if sled will still take it.
        if let Err(error) = view.store.catch_up(&view.chain, Some(&view.committed), Urgency::Usual) {
            tracing::debug!("the newest entries are read from the journal alone: {error}");
        }
        view.store.close();
        self.feedback_counts = None;
        self.adopt(view.committed.clone(), reopen)
    }

    pub(super) fn retry_repair(&mut self) {
        let due = self.failed_repair.take_if(|failed| failed.retry_at <= self.shared.options.clock.instant());
        if due.is_some_and(|due| self.adopt(due.shown, rebuilt).is_ok()) {
            tracing::warn!("the ledger has been repaired after all, and decisions resume");
        }
    }

    fn adopt(&mut self, shown: Head, reopen: impl FnOnce(&Shared, &Head) -> Result<Opened>) -> Result<()> {
        let clock = self.shared.options.clock.clone();
        let started = clock.instant();
        let reopened = self.shared.folder.marker(&self.shared.options.disk).and_then(|marker| {
            self.marker = marker;
            self.marker.set(&shown);
            reopen(&self.shared, &shown)
        });
        match reopened {
            Ok(Opened { store, journal, chain, head }) => {
                self.journal = journal;
                self.shared.publish_repaired(chain, store, head);
                Ok(())
            }
            Err(error) => {
                if self.shared.view().err().as_ref() != Some(&error) {
                    tracing::error!("{error}");
                }
                self.shared.fail(error.clone());
                let pause = RETRY_PAUSE_MIN.max(RETRY_PAUSE_FACTOR * clock.since(started));
                self.failed_repair = Some(FailedRepair { shown, retry_at: clock.instant() + pause });
                Err(error)
            }
        }
    }
}
