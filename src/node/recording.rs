//! A node's part in recording permits: it says when it records, and has what waits put on the chain.

use std::time::{Duration, Instant};

use super::{Node, Task};
use crate::{Result, ledger::permits::Shift};

const HEEDING_INTERVAL: Duration = Duration::from_millis(200);
const BATCH_INTERVAL: Duration = Duration::from_secs(10);
/// So much is recorded without waiting for the interval.
const WAITING_BYTES_MAX: u64 = 1 << 20;
/// An idle point says this often that it still records.
const SILENCE_MAX: Duration = Duration::from_secs(3_600);

impl Node {
    /// Names this enforcement point, before its tasks run.
    pub fn set_point(&self, point: String) {
        *self.point.lock() = point;
    }

    /// Acts on the chain's notes, and records permits while those ask for it.
    pub(super) fn keep_records(&self) -> Task<'_> {
        let ledger = self.ledger();
        let (mut tried, mut reported) = (None::<Instant>, None::<Instant>);
        // It stands until the next try, so that a round that tries nothing is no recovery.
        let mut outcome = Ok(());
        Task::new("records", HEEDING_INTERVAL, move || {
            let heeded = ledger.heed_notes();
            let is_on_shift = ledger.permits().shift.lock().is_some();
            if is_on_shift != ledger.records_permits() {
                (tried, reported) = (None, None);
                if is_on_shift { self.end_shift() } else { self.begin_shift()? }
            }
            let is_past =
                |at: Option<Instant>, period| at.is_none_or(|at| ledger.clock().since(at) >= period);
            let is_full = || outcome.is_ok() && ledger.permits().recorder.spool_bytes() > WAITING_BYTES_MAX;
            if ledger.has_recorded_permits() && (is_past(tried, BATCH_INTERVAL) || is_full()) {
                tried = Some(ledger.clock().instant());
                let sent = self.report_permits(ledger.records_permits() && is_past(reported, SILENCE_MAX));
                reported = if sent == Ok(true) { tried } else { reported };
                outcome = sent.map(drop).map_err(|error| error.within("permits wait to be recorded"));
            }
            heeded.and(outcome.clone())
        })
    }

    fn begin_shift(&self) -> Result<()> {
        let ledger = self.ledger();
        ledger.permits().recorder.begin()?;
        *ledger.permits().shift.lock() =
            Some(Shift { point: self.point.lock().clone(), since: ledger.clock().now() });
        Ok(())
    }

    /// Says until when it recorded, if it did.
    pub(super) fn end_shift(&self) {
        let permits = self.ledger().permits();
        if permits.shift.lock().is_some() {
            if let Err(error) = self.report_permits(true) {
                tracing::warn!("the last permits wait in the folder: {error}");
            }
            permits.shift.lock().take();
        }
    }

    /// Records what waits, or else an empty batch if one `is_due`. Returns whether there was any batch.
    fn report_permits(&self, is_due: bool) -> Result<bool> {
        let ledger = self.ledger();
        match ledger.send_permits()? {
            0 if is_due => ledger.record_delivery(&ledger.empty_delivery()).map(|_| true),
            batches => Ok(batches > 0),
        }
    }
}
