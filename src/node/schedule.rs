//! Lifts quarantines whose quiet period has run out.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::ControlFlow,
};

use lazaret_format::{
    Body, Correction, Declared, Event, History, Kind, Need, Outcome, Procedure, Quarantine, QuarantineId,
    Sweep, Timestamp, missing,
};

use crate::{
    Ledger, Result, View,
    ledger::log::{Log, Order},
};

/// Some obstacles, such as a quarantine on a replacement, end without an entry about this quarantine.
const RECHECK_MS: u64 = 600_000;
const LIFTS_PER_ROUND_MAX: usize = 2_000;
const STRETCH_ENTRIES: u64 = 256;

/// When to look next at each quarantine that time can release.
#[derive(Default)]
pub(crate) struct Schedule {
    /// The first entry not yet read.
    next: u64,
    /// For each stretch of the chain, when the first period ends among its issuances that are not yet in `queue`.
    /// So a million that are far from due take little memory.
    stretches: BTreeMap<u64, Timestamp>,
    queue: BTreeSet<(Timestamp, QuarantineId)>,
    times: HashMap<QuarantineId, Timestamp>,
}

fn shortest_quiet_ms(template: &Declared) -> Option<u64> {
    match &template.procedure {
        Procedure::Quiet { period_ms } => Some(*period_ms),
        other => other.parts().iter().filter_map(|part| shortest_quiet_ms(part)).min(),
    }
}

/// When an issuance's quiet period ends, if nothing happens to it.
fn first_period_end(view: &View, event: &Event) -> Option<Timestamp> {
    let Body::Issued(issuance) = event.body() else { return None };
    Some(event.period_start().plus(shortest_quiet_ms(view.governance().template(&issuance.template)?)?))
}

fn quiet_end(view: &View, quarantine: &Quarantine) -> Option<Timestamp> {
    let period_ms = shortest_quiet_ms(view.governance().template(&quarantine.template)?)?;
    (quarantine.is_standing() && quarantine.rejected.is_none()).then(|| quarantine.quiet_from.plus(period_ms))
}

impl Schedule {
    pub fn lift_due(&mut self, ledger: &Ledger, should_stop: impl Fn(u64) -> bool) -> Result<()> {
        let now = ledger.clock().now();
        let attempts = ledger.read(|view| {
            self.read_entries(view, now, &should_stop)?;
            self.read_due_stretches(view, now)?;
            self.take_due(view, now)
        })?;
        let pending: Vec<_> =
            attempts.into_iter().map(|(id, attempt)| (id, ledger.vouch(vec![attempt]))).collect();
        let mut outcome = Ok(());
        for (id, pending) in pending {
            match pending.wait() {
                Ok(receipts) if receipts.iter().flat_map(|receipt| &receipt.missing).all(Vec::is_empty) => {
                    tracing::info!(quarantine = %id, "lifted: its quiet period has run out");
                }
                // A violation or an extension came in between.
                Ok(_) => {}
                // Another node may have been first.
                Err(error) if error.rule().is_some() => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    fn set(&mut self, id: QuarantineId, time: Timestamp) {
        if let Some(earlier) = self.times.insert(id, time) {
            self.queue.remove(&(earlier, id));
        }
        self.queue.insert((time, id));
    }

    /// How many more can be looked at in this round.
    fn room(&self, now: Timestamp) -> usize {
        LIFTS_PER_ROUND_MAX
            - self.queue.iter().take_while(|(time, _)| *time <= now).take(LIFTS_PER_ROUND_MAX).count()
    }

    fn note_period(&mut self, index: u64, end: Timestamp) {
        let first = self.stretches.entry(index / STRETCH_ENTRIES).or_insert(end);
        *first = end.min(*first);
    }

    fn read_entries(&mut self, view: &View, now: Timestamp, should_stop: impl Fn(u64) -> bool) -> Result<()> {
        const KINDS: [Kind; 4] = [Kind::Issued, Kind::Approved, Kind::EvidenceAdded, Kind::PolicyEnacted];
        let governance = view.governance();
        let mut templates = governance.terms().iter().flat_map(|term| term.templates.values());
        let has_periods = templates.any(|template| shortest_quiet_ms(template).is_some());
        // A round may always read a little, or a queue that stays full would hide every later entry.
        let full = self.queue.len() + self.room(now).max(1);
        let mut next = view.size();
        let kinds = &KINDS[usize::from(!has_periods)..];
        view.scan(self.next..view.size(), kinds, Order::OldestFirst, &mut |entry| {
            match entry.body() {
                Body::Issued(_) => {
                    first_period_end(view, entry).inspect(|end| self.note_period(entry.index(), *end));
                }
                Body::Corrected { correction: Correction::Sweep(sweep), .. } => {
                    self.look_again(view, sweep)?
                }
                body => {
                    body.quarantine().into_iter().for_each(|cited| self.set((*cited).into(), Timestamp(0)))
                }
            }
            if should_stop(entry.index()) || self.queue.len() >= full {
                next = entry.index() + 1;
                return Ok(ControlFlow::Break(()));
            }
            Ok(ControlFlow::Continue(()))
        })?;
        self.next = next;
        Ok(())
    }

    /// Queues the issuances whose first period has run out.
    fn read_due_stretches(&mut self, view: &View, now: Timestamp) -> Result<()> {
        let full = self.queue.len() + self.room(now);
        let due =
            self.stretches.iter().filter(|(_, end)| **end <= now).map(|(stretch, end)| (*stretch, *end));
        for (stretch, since) in Vec::from_iter(due.take(LIFTS_PER_ROUND_MAX)) {
            if self.queue.len() >= full {
                break;
            }
            let (first, mut later) = (stretch * STRETCH_ENTRIES, None::<Timestamp>);
            view.scan(first..first + STRETCH_ENTRIES, &[Kind::Issued], Order::OldestFirst, &mut |entry| {
                match first_period_end(view, entry).filter(|end| *end >= since) {
                    Some(end) if end <= now => self.set(entry.citation().into(), end),
                    end => later = later.into_iter().chain(end).min(),
                }
                Ok(ControlFlow::Continue(()))
            })?;
            self.stretches.remove(&stretch);
            later.inspect(|end| self.note_period(first, *end));
        }
        Ok(())
    }

    /// A sweep cites none of the quarantines that it gives a new template, or whose extension it ends.
    fn look_again(&mut self, view: &View, sweep: &Sweep) -> Result<()> {
        view.scan(sweep.first..sweep.last + 1, &[Kind::Issued], Order::OldestFirst, &mut |entry| {
            if *entry.statement().author() == sweep.key {
                self.set(entry.citation().into(), Timestamp(0));
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    fn take_due(&mut self, view: &View, now: Timestamp) -> Result<Vec<(QuarantineId, Body)>> {
        let due: Vec<_> = self
            .queue
            .iter()
            .take_while(|(time, _)| *time <= now)
            .take(LIFTS_PER_ROUND_MAX)
            .copied()
            .collect();
        let mut attempts = Vec::new();
        for (time, id) in due {
            let Some((end, quarantine)) =
                view.quarantine(id)?.and_then(|quarantine| Some((quiet_end(view, &quarantine)?, quarantine)))
            else {
                self.queue.remove(&(time, id));
                self.times.remove(&id);
                continue;
            };
            let lacking = missing(view, &quarantine, &Outcome::Lift, now)?;
            if end <= now && lacking.is_empty() {
                attempts.push((
                    id,
                    Body::ReleaseAttempted { quarantine: quarantine.citation(), outcome: Outcome::Lift },
                ));
                // It stays listed until it is seen lifted, in case the write fails.
                self.set(id, now.plus(1_000));
                continue;
            }
            let waits = lacking.iter().filter_map(|part| {
                if let Need::Quiet { until } | Need::Extension { until } = part.need {
                    Some(until)
                } else {
                    None
                }
            });
            self.set(id, if end > now { end } else { waits.fold(now.plus(RECHECK_MS), Timestamp::min) });
        }
        Ok(attempts)
    }
}
