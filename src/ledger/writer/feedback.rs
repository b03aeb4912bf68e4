//! Notices when a feedback rule's threshold is crossed. The rules then check the citation for themselves.

use std::{
    collections::{HashMap, VecDeque},
    ops::ControlFlow,
};

use lazaret_format::{
    Annex, Body, Cause, Counting, Event, FeedbackRule, Hash, HiddenName, History, Issuance, Key, Kind,
    Origin, Said, Scope, Timestamp, holding,
    internal::{Tally, counted_since, is_countable, period_text, tallies},
};

use super::delivered::COUNT_MAX;
use crate::{
    Result,
    ledger::{
        View,
        log::{Log, Order},
    },
};

/// Past this many tallies, those touched longest ago are forgotten.
const TALLIES_MAX: usize = 200_000;

/// Finds a name that is kept beside the chain.
type Reveal<'a> = &'a dyn Fn(&Hash) -> Option<HiddenName>;

/// Recent counted events, by rule and subject.
pub(super) struct Counts {
    policy: Hash,
    /// The index of the first entry not yet counted.
    next: u64,
    recent: HashMap<(usize, Key), VecDeque<Tally>>,
}

impl Counts {
    /// Brings a counts up to `view`, starting afresh if there is none for its policy.
    pub fn at(known: Option<Self>, view: &View, time: Timestamp) -> Result<Self> {
        let term = view.governance().term();
        let rules = &term.policy.feedback;
        let mut counts = known.filter(|known| known.policy == term.id).unwrap_or(Self {
            policy: term.id,
            next: 0,
            recent: HashMap::new(),
        });
        if let Some(window_ms) = rules.iter().map(|rule| rule.window_ms).max() {
            const KINDS: [Kind; 2] = [Kind::Refused, Kind::Violation];
            let mut first = view.size();
            view.scan(counts.next..view.size(), &KINDS, Order::NewestFirst, &mut |entry| {
                if time.since(entry.time()) > window_ms {
                    return Ok(ControlFlow::Break(()));
                }
                first = entry.index();
                Ok(ControlFlow::Continue(()))
            })?;
            let reveal = |digest: &Hash| view.hidden_name(digest);
            (view as &dyn Log)
                .each(first, &KINDS, |entry| counts.count(view, rules, entry, &reveal).map(drop))?;
        }
        counts.next = view.size();
        Ok(counts)
    }

    /// Counts `event`, and returns the tallies that it touched.
    fn count(
        &mut self,
        history: &dyn History,
        rules: &[FeedbackRule],
        event: &Event,
        reveal: Reveal,
    ) -> Result<Vec<(usize, Key)>> {
        self.next = event.index() + 1;
        let mut touched = Vec::new();
        for (position, rule) in rules.iter().enumerate() {
            for found in tallies(rule, event, &mut |_, digest| reveal(digest)) {
                if !is_current(history, rule, event, &found)? || !is_countable(history, event, &found)? {
                    continue;
                }
                for key in found.subject.keys() {
                    let recent = self.recent.entry((position, key)).or_default();
                    recent.push_back(found.clone());
                    while recent
                        .pop_front_if(|oldest| event.time().since(oldest.time) > rule.window_ms)
                        .is_some()
                    {}
                    recent.drain(..recent.len().saturating_sub(rule.threshold as usize));
                    touched.push((position, key));
                }
            }
        }
        if self.recent.len() > TALLIES_MAX {
            let newest = |recent: &VecDeque<Tally>| recent.back().map(|found| found.counted);
            let mut ages: Vec<_> = self.recent.values().map(newest).collect();
            let median = *ages.select_nth_unstable(TALLIES_MAX / 2).1;
            self.recent.retain(|_, recent| newest(recent) >= median);
        }
        touched.sort_unstable();
        touched.dedup();
        Ok(touched)
    }

    /// Counts the entry just appended, and returns the quarantines that it calls for.
    pub fn observe(&mut self, history: &dyn History, event: &Event, reveal: Reveal) -> Result<Vec<Said>> {
        let term = history.governance().term();
        let mut issuances = Vec::new();
        for (position, key) in if term.id == self.policy {
            self.count(history, &term.policy.feedback, event, reveal)?
        } else {
            Vec::new()
        } {
            let (rule, Some(recent)) = (&term.policy.feedback[position], self.recent.get(&(position, key)))
            else {
                continue;
            };
            let total = |since: u64| {
                recent
                    .iter()
                    .filter(|found| found.counted.index > since)
                    .map(|found| u64::from(found.count))
                    .sum::<u64>()
            };
            let Some(latest) = recent.back().filter(|_| total(0) >= rule.threshold.into()) else { continue };
            let Some(since) = counted_since(history, rule, &latest.subject)?
                .filter(|since| total(*since) >= rule.threshold.into())
            else {
                continue;
            };
            let Some(template) = term.templates.get(&rule.release) else { continue };
            let what = if rule.count == Counting::Refusals { "refusals" } else { "violations" };
            let counted = || recent.iter().filter(|found| found.counted.index > since);
            let salts: Vec<_> = counted().filter_map(|found| found.salt).collect();
            let body = Body::Issued(Issuance {
                subjects: vec![latest.subject.clone()],
                scope: Scope::Everything,
                policy: term.id,
                template: template.hash,
                reason: format!("automatic: {} {what} within {}", total(since), period_text(rule.window_ms)),
                evidence: Vec::new(),
                origin: Origin::Feedback {
                    rule: position as u32,
                    counted: counted().map(|found| found.counted).collect(),
                },
            });
            issuances.push(Said { body, annex: (!salts.is_empty()).then_some(Annex::Salts(salts)) });
        }
        Ok(issuances)
    }
}

/// Whether a refusal still said anything when it was recorded. The rules would count one that is older than
/// the window, or whose quarantine was lifted meanwhile, and anybody who may deliver refusals can make those up.
/// The answer depends only on the chain, so a restart and a cluster's other nodes reach the same one.
fn is_current(history: &dyn History, rule: &FeedbackRule, event: &Event, found: &Tally) -> Result<bool> {
    let Body::Refused(batch) = event.body() else { return Ok(true) };
    let Some(refusal) = batch.refusals.get(found.counted.position as usize) else { return Ok(false) };
    // The statement has the node's clock, while the ledger's time may be ahead of every clock.
    let recorded = event.statement().time();
    if refusal.count > COUNT_MAX || recorded.since(refusal.time) > rule.window_ms {
        return Ok(false);
    }
    let Cause::Quarantined(cited) = &refusal.cause else { return Ok(false) };
    let held_by = holding(history, event.index(), &refusal.request, recorded)?;
    Ok(held_by.iter().any(|quarantine| cited.contains(&quarantine.index())))
}
