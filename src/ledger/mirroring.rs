//! The thread that copies the journal's entries into sled.

use std::{sync::mpsc, time::Duration};

use super::{Pending, shared::Shared, writer::Chore};
use crate::ErrorKind;

/// How soon sled gets a new entry.
const MIRROR_INTERVAL: Duration = Duration::from_millis(100);
/// Entries that opening may have to replay after a kill.
const INDEX_LAG_MAX: u64 = 16_384;

/// Keeps sled close behind the journal, and level with it once `stopped`.
pub(super) fn mirror_until(shared: &Shared, stopped: &mpsc::Receiver<()>) {
    let mut has_warned = false;
    loop {
        let is_last = stopped.recv_timeout(MIRROR_INTERVAL) != Err(mpsc::RecvTimeoutError::Timeout);
        let view = match shared.view() {
            Ok(view) => view,
            Err(_) if is_last => return,
            Err(_) => continue,
        };
        let mirrored =
            view.store.catch_up(&view.chain, Some(&view.committed), if is_last { 0 } else { INDEX_LAG_MAX });
        match &mirrored {
            Err(damage) if damage.kind() == ErrorKind::Damaged && !is_last && !has_warned => {
                shared.queue.add(|work| {
                    work.chores
                        .push((Chore::Heal { view: view.clone(), damage: damage.clone() }, Pending::new().0))
                });
            }
            Err(error) if !has_warned => {
                tracing::warn!("the sled log is behind the journal, which holds everything: {error}")
            }
            _ => {}
        }
        has_warned = mirrored.is_err();
        if is_last {
            return view.store.close();
        }
    }
}
