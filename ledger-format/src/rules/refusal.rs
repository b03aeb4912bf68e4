//! A recorded refusal must be true of the state that it claims.

use std::collections::{BTreeMap, btree_map::Entry};

use super::{Case, Judged, require};
use crate::{Cause, Format, RefusalRecord, Refusals, Timestamp, holding};

/// Section 11, "Refusals".
pub(super) fn record(case: &Case, batch: &Refusals) -> Judged {
    case.require_node()?;
    require!(
        !batch.refusals.is_empty() || batch.unlisted > 0,
        "refusal-untrue",
        "the entry records no refusal"
    );
    let mut written = BTreeMap::from([(case.history.size(), case.last_time)]);
    for (position, refusal) in batch.refusals.iter().enumerate() {
        let in_range = refusal.count > 0 && (1..=case.history.size()).contains(&refusal.size);
        require!(
            in_range,
            "refusal-untrue",
            "refusal {position} has no count, or claims a head that did not exist yet"
        );
        if case.format() >= Format::Two {
            check_date(case, position, refusal, &mut written)?;
        }
        if refusal.cause != Cause::StaleHead {
            let held_by = holding(case.history, refusal.size, &refusal.request, refusal.time)?;
            let is_true = !held_by.is_empty() && refusal.cause == Cause::quarantined(&held_by);
            require!(
                is_true,
                "refusal-untrue",
                "refusal {position} does not list the quarantines that held its request at size {}",
                refusal.size
            );
        }
    }
    Ok(Vec::new())
}

/// Section 17, "Stricter rules": a refusal's date. `written` has the time of the last entry at each size met so far.
fn check_date(
    case: &Case,
    position: usize,
    refusal: &RefusalRecord,
    written: &mut BTreeMap<u64, Timestamp>,
) -> Judged<()> {
    let last = refusal.size - 1;
    let written = match written.entry(refusal.size) {
        Entry::Occupied(known) => *known.get(),
        Entry::Vacant(unknown) => *unknown.insert(case.history.event(last)?.time()),
    };
    require!(
        written <= refusal.time,
        "refusal-untrue",
        "refusal {position} is dated before entry {last}, which it was decided under"
    );
    Ok(())
}
