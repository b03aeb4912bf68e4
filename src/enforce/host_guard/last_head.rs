//! The newest head, saved now and then. A ledger stores only the head of its last entry, so without this a restart
//! would date the `known` grace from that entry.

use lazaret_format::{History, Timestamp};

use crate::{
    Ledger, Log, Result,
    protocol::small_files::{read_head, write_head},
};

const FILE: &str = "guard-head";

pub(super) fn save(ledger: &Ledger) -> Result<()> {
    let view = ledger.view()?;
    write_head(&ledger.folder().join(FILE), view.acceptable().unwrap_or(&view).head())
}

pub(super) fn restore(ledger: &Ledger) -> Result<()> {
    let path = ledger.folder().join(FILE);
    if !ledger.is_follower() || !path.exists() {
        return Ok(());
    }
    let (head, view) = (read_head(&path)?, ledger.view()?);
    let is_newer = head.time > view.head().time || view.acceptable().is_err();
    if head.size() == view.size() && is_newer { ledger.attest(&view, head) } else { Ok(()) }
}

/// When a guard last ran with this ledger.
pub(super) fn saved_at(ledger: &Ledger) -> Option<Timestamp> {
    let saved = ledger.folder().join(FILE).metadata().ok()?.modified().ok()?;
    Some(Timestamp(0).plus(saved.duration_since(std::time::UNIX_EPOCH).ok()?.as_millis() as u64))
}
