//! One pass over a verified chain, gathering what the report counts and lists.

use std::collections::{BTreeMap, VecDeque};

use lazaret_format::{Body, Cause, Event, Kind, Release, Timestamp};

use crate::{
    Result,
    console::{
        narrator::Narrator,
        timeline::{has_failed, is_check_after_acceptance},
    },
    inspect::{Cases, EventView, Stage, counts, goal_text},
    ledger::log::Log,
    node::catalogue::{Holds, Tally, stages_after},
};

/// The indexes of the latest `KEPT` entries of some sort, and how many there were in all.
#[derive(Default)]
pub(super) struct Latest<const KEPT: usize> {
    pub indexes: VecDeque<u64>,
    pub total: u64,
}

impl<const KEPT: usize> Latest<KEPT> {
    fn push(&mut self, event: &Event) {
        self.total += 1;
        self.indexes.push_front(event.index());
        self.indexes.truncate(KEPT);
    }
}

/// Examples listed for each thing that deserves attention.
pub(super) const EXAMPLES_MAX: usize = 15;

/// A repeat is looked for among this many of the approvals before it.
const REPEATS_SOUGHT_MAX: usize = 32;

#[derive(Default)]
pub(super) struct Survey {
    pub holds: Holds,
    pub cases: Cases,
    pub refusals: Tally,
    pub stale_refusals: u64,
    pub unlisted_refusals: u64,
    pub failed_attempts: Latest<EXAMPLES_MAX>,
    pub amended_procedures: Latest<EXAMPLES_MAX>,
    pub vouched: Latest<EXAMPLES_MAX>,
    /// The index of each lift, narrowing and exception that moderators did not make alone, and that of its issuance.
    pub releases: Vec<(u64, u64)>,
    /// How many they did make alone.
    pub moderated: u64,
    /// The indexes of the issuances that hold an item for review.
    for_review: Vec<u64>,
    /// How many were given, and how many of those are void: by the number of the policy, then by who gave them.
    pub approvals: BTreeMap<(usize, String), (u64, u64)>,
    /// By the index of each issuance, the approvals that no release has spent.
    unspent: BTreeMap<u64, Vec<u64>>,
    /// For each template, how long each quarantine that it lifted had stood, in milliseconds.
    pub stays: BTreeMap<String, Vec<u64>>,
    /// The time of the last entry.
    pub latest: Timestamp,
}

impl Survey {
    pub fn of(log: &dyn Log, narrator: &Narrator) -> Result<Self> {
        let mut survey = Self::default();
        log.each(0, Kind::ALL, |entry| survey.take(entry, narrator))?;
        survey.stays.values_mut().for_each(|stays| stays.sort_unstable());
        for (issuance, approvals) in std::mem::take(&mut survey.unspent) {
            let quarantine = narrator.quarantine(issuance)?;
            for index in approvals {
                let approval = log.event(index)?;
                survey.approvals_like(&approval, narrator).1 +=
                    u64::from(!counts(log, &quarantine, &approval));
            }
        }
        Ok(survey)
    }

    pub fn is_for_review(&self, issuance: u64) -> bool {
        self.for_review.binary_search(&issuance).is_ok()
    }

    /// Whether `approval` only says again what its author has said of `issuance`, and is still unspent.
    fn is_repeat(&self, approval: &Event, issuance: u64, narrator: &Narrator) -> Result<bool> {
        let gist = |event: &Event| {
            let basis = match event.body() {
                Body::Approved { basis, .. }
                | Body::Accepted { basis, .. }
                | Body::ExceptionApproved { basis, .. } => Some(*basis),
                _ => None,
            };
            let by = EventView::of(narrator.history.governance(), event).by();
            (*event.statement().author(), by, basis, goal_text(event.body()))
        };
        let own = gist(approval);
        for earlier in self.unspent.get(&issuance).into_iter().flatten().rev().take(REPEATS_SOUGHT_MAX) {
            if gist(&*narrator.history.event(*earlier)?) == own {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn approvals_like(&mut self, approval: &Event, narrator: &Narrator) -> &mut (u64, u64) {
        let by = EventView::of(narrator.history.governance(), approval).by();
        self.approvals.entry((narrator.policy_number(approval.index()), by)).or_default()
    }

    fn take(&mut self, event: &Event, narrator: &Narrator) -> Result<()> {
        let governance = narrator.history.governance();
        self.latest = event.time();
        self.holds.take(event, &stages_after(narrator.history, event, || self.holds.releasing())?);
        self.cases.take(event);
        self.refusals.take_refusals(event);
        if event.body().vouched_for().is_some() {
            self.vouched.push(event);
        }
        match event.body() {
            Body::Issued(issuance) if Stage::when_issued(issuance) == Stage::InReview => {
                self.for_review.push(event.index())
            }
            Body::ReleaseAttempted { .. } | Body::ExceptionAttempted { .. }
                if has_failed(event) && !is_check_after_acceptance(governance, event) =>
            {
                self.failed_attempts.push(event)
            }
            Body::Enacted { procedure: Some(_), .. } | Body::Corrected { .. } => {
                self.amended_procedures.push(event)
            }
            Body::Approved { quarantine, .. }
            | Body::Accepted { quarantine, .. }
            | Body::ExceptionApproved { quarantine, .. }
                if !self.is_repeat(event, quarantine.index, narrator)? =>
            {
                self.approvals_like(event, narrator).0 += 1;
                self.unspent.entry(quarantine.index).or_default().push(event.index());
            }
            Body::Released(Release { quarantine, grounds, .. })
            | Body::Excepted { quarantine, grounds, .. } => {
                let is_acceptance =
                    |index: &u64| Ok(matches!(narrator.history.event(*index)?.body(), Body::Accepted { .. }));
                match grounds.iter().map(is_acceptance).collect::<Result<Vec<_>>>()? {
                    each if !each.is_empty() && !each.contains(&false) => self.moderated += 1,
                    _ => self.releases.push((event.index(), quarantine.index)),
                }
                let mut unspent = self.unspent.remove(&quarantine.index).unwrap_or_default();
                unspent.retain(|index| grounds.binary_search(index).is_err());
                self.unspent.extend((!unspent.is_empty()).then_some((quarantine.index, unspent)));
                if event.kind() == Kind::Lifted {
                    let quarantine = narrator.quarantine(quarantine.index)?;
                    let template =
                        governance.template(&quarantine.template).map(|template| template.name.clone());
                    let stay_ms = event.time().since(quarantine.event().time());
                    self.stays.entry(template.unwrap_or_default()).or_default().push(stay_ms);
                }
            }
            Body::Refused(batch) => {
                let stale = batch.refusals.iter().filter(|refusal| refusal.cause == Cause::StaleHead);
                self.stale_refusals += stale.map(|refusal| u64::from(refusal.count)).sum::<u64>();
                self.unlisted_refusals = self.unlisted_refusals.saturating_add(batch.unlisted);
            }
            _ => {}
        }
        Ok(())
    }
}
