//! Copies the journal's entries into sled, and keeps the index up.

use std::{sync::mpsc, time::Duration};

use super::{Pending, shared::Shared, writer::Chore};
use crate::{ErrorKind, store::entries::Urgency};

/// How soon sled gets a new entry.
const MIRROR_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Mirroring {
    has_warned: bool,
}

impl Mirroring {
    /// Keeps sled close behind the journal, and level with it once `stopped`.
    pub fn run(mut self, shared: &Shared, stopped: &mpsc::Receiver<()>) {
        while stopped.recv_timeout(MIRROR_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            self.step(shared, false);
        }
        self.step(shared, true);
    }

    /// The last step brings the index up to date too, and closes sled.
    pub fn step(&mut self, shared: &Shared, is_last: bool) {
        let Ok(view) = shared.view() else { return };
        let urgency = if is_last { Urgency::Closing } else { Urgency::Usual };
        let mirrored = view.store.catch_up(&view.chain, Some(&view.committed), urgency);
        match &mirrored {
            Err(damage) if damage.kind() == ErrorKind::Damaged && !is_last && !self.has_warned => {
                let repair = Chore::Repair { view: view.clone(), damage: damage.clone() };
                shared.queue.add(|work| work.chores.push((repair, Pending::new().0)));
            }
            Err(error) if !self.has_warned => {
                tracing::warn!(
                    "the sled log or the index is behind the journal, which holds everything: {error}"
                )
            }
            _ => {}
        }
        self.has_warned = mirrored.is_err();
        if is_last {
            view.store.close();
        }
    }
}
