//! Refusals that were decided elsewhere. The rules check which quarantines held each request, and take the
//! sender's word for when and how often. Here the node turns away what no authorizer could have decided.

use lazaret_format::{Cause, History, RefusalRecord, Refusals, Timestamp};

use crate::{Error, Result};

/// How far the sender's clock may be from this node's.
const CLOCK_ERROR_MS_MAX: u64 = 5 * 60_000;
/// A count is one second's repeats of one request.
pub(super) const COUNT_MAX: u32 = 10_000_000;
/// A full spool counts for as long as its source is away.
const UNLISTED_MAX: u64 = 1 << 44;

/// Fails unless every refusal of `batch` could have been decided by `now`, on the node's clock.
pub(crate) fn check_possible(history: &dyn History, batch: &Refusals, now: Timestamp) -> Result<()> {
    let impossible = |problem: String| Err(Error::rule_broken("refusal-untrue", problem));
    if batch.unlisted > UNLISTED_MAX {
        return impossible(format!("no spool has counted {} refusals", batch.unlisted));
    }
    for (position, refusal) in batch.refusals.iter().enumerate() {
        if refusal.count > COUNT_MAX {
            return impossible(format!(
                "refusal {position} counts {} repeats, and one refusal stands for at most {COUNT_MAX}",
                refusal.count
            ));
        }
        if let Some(problem) = fault_of_date(history, refusal, now)? {
            return impossible(format!(
                "refusal {position} is dated {}, {problem}; check the clock of the machine that decided it",
                refusal.time
            ));
        }
    }
    Ok(())
}

fn fault_of_date(history: &dyn History, refusal: &RefusalRecord, now: Timestamp) -> Result<Option<String>> {
    if !(1..=history.size()).contains(&refusal.size) {
        // The rules reject this one themselves.
        return Ok(None);
    }
    if refusal.time.since(now) > CLOCK_ERROR_MS_MAX {
        return Ok(Some("which is in the future".into()));
    }
    // After the node's clock was ahead, its latest entries are dated later than they were written.
    let is_ledger_ahead = history.event(history.size() - 1)?.time() > now;
    let known = if is_ledger_ahead { 0 } else { refusal.size - 1 };
    if history.event(known)?.time().min(now).since(refusal.time) > CLOCK_ERROR_MS_MAX {
        return Ok(Some(format!("before entry {known}, which it was decided under")));
    }
    // Only a fresh head can show a quarantine, and a head is no newer than the entry after it.
    if refusal.cause != Cause::StaleHead && refusal.size < history.size() {
        let freshness_ms =
            history.governance().term_at(refusal.size).policy.freshness_ms(refusal.request.action());
        let stale_at = history.event(refusal.size)?.time().plus(freshness_ms);
        if refusal.time.since(stale_at) > CLOCK_ERROR_MS_MAX {
            return Ok(Some(format!("when a head of size {} was no longer fresh", refusal.size)));
        }
    }
    Ok(None)
}
