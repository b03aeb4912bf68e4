//! Every recorded permit decided again, and who was recording when.

use std::{
    collections::{BTreeMap, HashSet},
    ops::RangeInclusive,
};

use lazaret_format::{Body, Event, Hash, Kind, QuarantineId, Request, Subject, Timestamp, holding};
use serde::Serialize;

use super::{DetailsFinder, PermitView};
use crate::{
    Result,
    base::text::joined,
    inspect::{first_after, strings},
    ledger::{
        log::Log,
        permits::batch::{Allowed, Batch, Coverage, Digests, VIA_GUARD, topic},
    },
};

const WRONG_LISTED_MAX: usize = 1_000;
/// A permit is dated just after it is decided, and an exception may end between the two.
const DATING_DELAY_MS_MAX: u64 = 5_000;
/// An entry is dated before its commit, and until that ends the head before it is still signed.
const COMMIT_MS_MAX: u64 = 60_000;

#[derive(Default, Serialize)]
pub(crate) struct PermitSurvey {
    /// How many permits were decided again.
    pub checked: u64,
    /// Of those, how many depend on an actor whose name is erased or absent.
    pub undecided: u64,
    pub batches: u64,
    /// How many of those are not here, or cannot be read.
    pub batches_absent: u64,
    pub wrong_count: u64,
    /// The entry of the last that is wrong.
    pub last_wrong: Option<u64>,
    /// The first of them.
    pub wrong: Vec<WrongPermit>,
    /// Each time for which one enforcement point says that it recorded.
    pub recording: Vec<Stretch>,
    /// The times, up to the head's, for which none says so.
    pub unrecorded: Vec<(Timestamp, Timestamp)>,
    /// Whether the chain has ever asked for permits to be recorded.
    #[serde(skip)]
    pub was_on: bool,
    /// How many pieces of content were erased.
    #[serde(skip)]
    pub erased: u64,
}

#[derive(Serialize)]
pub(crate) struct WrongPermit {
    #[serde(flatten)]
    pub permit: PermitView,
    pub quarantines: Vec<String>,
    /// Why it is wrong.
    pub fault: String,
}

#[derive(Serialize)]
pub(crate) struct Stretch {
    #[serde(flatten)]
    pub coverage: Coverage,
    pub permits: u64,
}

enum Verdict {
    Right,
    Undecided,
    Wrong(Vec<QuarantineId>, String),
}

/// What the entries before a batch say.
#[derive(Default)]
struct SoFar {
    /// The issuances of the quarantines that have had an exception.
    excepted: HashSet<u64>,
    /// The times in which the chain asked for permits.
    switched_on: Vec<RangeInclusive<Timestamp>>,
    /// By the issuance of each quarantine on an actor, the entry that lifted it. It is read when first needed.
    actor_holds: Option<BTreeMap<u64, u64>>,
}

impl SoFar {
    fn was_an_actor_held(&mut self, log: &dyn Log, size: u64) -> Result<bool> {
        if self.actor_holds.is_none() {
            let mut holds = BTreeMap::new();
            log.each(0, &[Kind::Issued, Kind::Lifted], |entry| {
                match entry.body() {
                    Body::Issued(issuance)
                        if issuance.subjects.iter().any(|name| matches!(name, Subject::Actor(_))) =>
                    {
                        holds.insert(entry.index(), u64::MAX);
                    }
                    Body::Released(release) => {
                        _ = holds.entry(release.quarantine.index).and_modify(|lift| *lift = entry.index())
                    }
                    _ => {}
                }
                Ok(())
            })?;
            self.actor_holds = Some(holds);
        }
        Ok(self.actor_holds.iter().flat_map(|holds| holds.range(..size)).any(|(_, lift)| size <= *lift))
    }
}

impl WrongPermit {
    pub fn in_words(&self) -> String {
        let PermitView { index, time, subject, action, .. } = &self.permit;
        let by = self.permit.actor.as_ref().map(|actor| format!(" by {actor}")).unwrap_or_default();
        format!(
            "{action} of {subject}{by} at {time}, at {}, in entry {index}: {}",
            self.permit.place(),
            self.fault
        )
    }
}

impl PermitSurvey {
    pub fn of(log: &dyn Log) -> Result<Self> {
        let (mut survey, mut finder) = (Self::default(), DetailsFinder::new(log));
        let (mut so_far, mut stretches) = (SoFar::default(), BTreeMap::new());
        log.each(0, &[Kind::Noted, Kind::Excepted], |entry| {
            match entry.body() {
                Body::Excepted { quarantine, .. } => _ = so_far.excepted.insert(quarantine.index),
                Body::Noted { topic, .. } if topic == topic::ON => {
                    survey.was_on = true;
                    so_far.switched_on.push(entry.time()..=Timestamp::MAX);
                }
                Body::Noted { topic, .. } if topic == topic::OFF => {
                    if let Some(span) = so_far.switched_on.last_mut() {
                        *span = *span.start()..=entry.time().min(*span.end());
                    }
                }
                Body::Noted { topic, .. } if topic == topic::ERASED => survey.erased += 1,
                Body::Noted { topic, content } if topic == topic::BATCH => {
                    survey.batches += 1;
                    match survey.check_batch(&mut finder, entry, content, &mut so_far)? {
                        Some(stretch) => stretch.join(&mut stretches),
                        None => survey.batches_absent += 1,
                    }
                }
                _ => {}
            }
            Ok(())
        })?;
        survey.recording = stretches.into_values().collect();
        survey.recording.sort_by_key(|stretch| stretch.coverage.since);
        let mut covered = log.event(0)?.time();
        let times = survey.recording.iter().map(|Stretch { coverage, .. }| (coverage.since, coverage.until));
        for (since, until) in times.chain([(log.head().time, log.head().time)]) {
            survey.unrecorded.extend((covered < since).then_some((covered, since)));
            covered = covered.max(until);
        }
        Ok(survey)
    }

    /// Whether the chain has anything to say of permits.
    pub fn is_in_use(&self) -> bool {
        self.was_on || self.batches > 0
    }

    /// How many permits found no room, and how many crashes there were.
    pub fn losses(&self) -> (u64, u64) {
        let add = |(lost, crashes): (u64, u64), Stretch { coverage, .. }: &Stretch| {
            (lost.saturating_add(coverage.lost), crashes.saturating_add(coverage.crashes))
        };
        self.recording.iter().fold((0, 0), add)
    }

    /// `None` if the batch cannot be read.
    fn check_batch(
        &mut self,
        finder: &mut DetailsFinder,
        entry: &Event,
        digest: &Hash,
        so_far: &mut SoFar,
    ) -> Result<Option<Stretch>> {
        let (log, index) = (finder.log, entry.index());
        let content = log.permit_content(digest).unwrap_or_default();
        let Some((permits, mut coverage)) =
            Batch::read(&content).and_then(|batch| Some((batch.permits()?, batch.coverage)))
        else {
            return Ok(None);
        };
        let all_details = finder.of_batch(index, digest)?;
        // The permits of one batch are mostly of the same few seconds.
        let mut due_sizes = BTreeMap::new();
        for permit in &permits {
            let details = permit.details_in(&all_details);
            let verdict = match permit.request(details.and_then(|details| details.actor.clone())) {
                Ok(request) if (1..=index).contains(&permit.size) => {
                    judge(log, permit, &request, &mut due_sizes)?
                }
                Ok(_) => Verdict::Wrong(Vec::new(), format!("there was no head of size {} yet", permit.size)),
                Err(_) => Verdict::Wrong(Vec::new(), "it is no request that can be decided".into()),
            };
            let is_nameless = permit.details.is_some() && details.is_none();
            let may_be_excepted = |ids: &[QuarantineId]| {
                !ids.is_empty() && ids.iter().all(|id| so_far.excepted.contains(&id.index()))
            };
            let verdict = match verdict {
                Verdict::Wrong(ids, _) if is_nameless && may_be_excepted(&ids) => Verdict::Undecided,
                Verdict::Right if is_nameless && so_far.was_an_actor_held(log, permit.size)? => {
                    Verdict::Undecided
                }
                verdict => verdict,
            };
            self.checked += 1;
            match verdict {
                Verdict::Right => {}
                Verdict::Undecided => self.undecided += 1,
                Verdict::Wrong(ids, fault) => {
                    (self.wrong_count, self.last_wrong) = (self.wrong_count + 1, Some(index));
                    let permit = PermitView::of(index, &coverage.point, permit, &all_details);
                    let wrong = WrongPermit { permit, quarantines: strings(ids), fault };
                    self.wrong.extend((self.wrong.len() < WRONG_LISTED_MAX).then_some(wrong));
                }
            }
        }
        // Nobody can vouch for a time that is still to come, or in which the chain asked for no permits.
        let until = coverage.until.min(entry.time());
        let asked = so_far.switched_on.iter().rfind(|span| *span.start() <= until);
        let (first, last) = asked.map_or((until, until), |span| (*span.start(), until.min(*span.end())));
        (coverage.since, coverage.until) = (coverage.since.max(first).min(last), last);
        Ok(Some(Stretch { coverage, permits: permits.len() as u64 }))
    }
}

impl Stretch {
    /// Batches with one point and one start are of one stretch.
    fn join(self, all: &mut BTreeMap<(String, Timestamp), Self>) {
        let key = (self.coverage.point.clone(), self.coverage.since);
        let Some(Self { coverage, permits }) = all.get_mut(&key) else { return drop(all.insert(key, self)) };
        coverage.until = coverage.until.max(self.coverage.until);
        coverage.lost = coverage.lost.saturating_add(self.coverage.lost);
        coverage.crashes = coverage.crashes.saturating_add(self.coverage.crashes);
        *permits += self.permits;
    }
}

/// Decides under the head that the permit claims and, if that was stale by then, under the oldest that was not.
fn judge(
    log: &dyn Log,
    permit: &Allowed<Digests>,
    request: &Request,
    due_sizes: &mut BTreeMap<i64, u64>,
) -> Result<Verdict> {
    let held_at = |size| -> Result<_> {
        let mut held = holding(log, size, request, permit.time)?;
        if !held.is_empty() {
            let before = holding(log, size, request, earlier(permit.time, DATING_DELAY_MS_MAX))?;
            held.retain(|id| before.contains(id));
        }
        Ok(held)
    };
    let held = held_at(permit.size)?;
    if !held.is_empty() {
        let fault = format!("it was held by {}", joined(&held));
        return Ok(Verdict::Wrong(held, fault));
    }
    let term = log.governance().term_at(permit.size);
    let grace_ms = term.settings.known_ms.filter(|_| permit.via == VIA_GUARD).unwrap_or(0);
    let age_ms_max = term.policy.freshness_ms(request.action()).max(grace_ms).saturating_add(COMMIT_MS_MAX);
    let second = earlier(permit.time, age_ms_max).0 / 1_000;
    let due = match due_sizes.get(&second) {
        Some(due) => *due,
        None => *due_sizes.entry(second).or_insert(first_after(log, Timestamp(second * 1_000 - 1))?),
    };
    let held = if due > permit.size { held_at(due)? } else { Vec::new() };
    let fault = || {
        format!("it claims a stale head of size {}, and was by then held by {}", permit.size, joined(&held))
    };
    Ok(if held.is_empty() { Verdict::Right } else { Verdict::Wrong(held.clone(), fault()) })
}

fn earlier(time: Timestamp, period_ms: u64) -> Timestamp {
    Timestamp(time.0.saturating_sub_unsigned(period_ms).max(0))
}
