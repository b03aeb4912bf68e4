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

#[cfg(test)]
mod tests {
    use std::sync::{
        Arc,
        atomic::{AtomicI64, Ordering::SeqCst},
    };

    use lazaret_format::{Body, Issuance, Origin, PublicKey, Request, Scope, SigningKey, Subject};

    use super::*;
    use crate::{Clock, Ledger, Options, policy_file};

    const START: i64 = 1_800_000_000_000;
    const DAY_MS: i64 = 86_400_000;

    #[test]
    fn a_date_must_fit_the_size_however_late_it_is_delivered() {
        let [node, ana, ben] = [1, 2, 3].map(|seed| SigningKey::from_bytes(&[seed; 32]));
        let authorities =
            [("ana", &ana), ("ben", &ben)].map(|(name, key)| (name.into(), vec![PublicKey::of(key)]));
        let policy = policy_file::default_policy(authorities.into(), PublicKey::of(&node)).unwrap();
        let day = Arc::new(AtomicI64::new(0));
        let time_of = |day| Timestamp(START + day * DAY_MS);
        let clock = Clock::new({
            let day = day.clone();
            move || time_of(day.load(SeqCst))
        });
        let folder = tempfile::tempdir().unwrap();
        let ledger =
            Ledger::create(folder.path(), policy, &node, Options { clock, ..Options::default() }).unwrap();
        let subject: Subject = "id:doc/held".parse().unwrap();
        let issue_on = |today, subject| {
            day.store(today, SeqCst);
            let view = ledger.view().unwrap();
            let term = view.governance().term();
            let body = Body::Issued(Issuance {
                subjects: vec![subject],
                scope: Scope::Everything,
                policy: term.id,
                template: term.templates["two-person"].hash,
                reason: "suspect".into(),
                evidence: Vec::new(),
                origin: Origin::Authority,
            });
            let statement = ledger.options().sign(&ana, view.ledger(), time_of(today), body).into_inner();
            ledger.submit(vec![statement]).wait().unwrap()[0].entry.index
        };
        let is_recorded = |decided_on, size, cause: &Cause| {
            let request = Request::to("read", subject.clone()).build().unwrap();
            let refusal =
                RefusalRecord { time: time_of(decided_on), size, request, cause: cause.clone(), count: 1 };
            let batch = Refusals { delivery: None, refusals: vec![refusal], unlisted: 0 };
            ledger.deliver(vec![batch], None).wait().unwrap()[0].is_ok()
        };
        let held = Cause::Quarantined(vec![issue_on(2, subject.clone())]);
        issue_on(5, "id:doc/other".parse().unwrap());
        day.store(30, SeqCst);

        // The ledger had two entries from day 2 to day 5. A follower that was cut off stays at that size.
        assert_eq!([1, 2, 4, 6].map(|day| is_recorded(day, 2, &held)), [false, true, true, false]);
        assert_eq!([1, 29, 31].map(|day| is_recorded(day, 2, &Cause::StaleHead)), [false, true, false]);

        // The node's clock runs ahead and is corrected.
        let size = issue_on(90, "id:doc/early".parse().unwrap()) + 1;
        day.store(31, SeqCst);
        assert_eq!([-9, 31].map(|day| is_recorded(day, size, &held)), [false, true]);
    }
}
