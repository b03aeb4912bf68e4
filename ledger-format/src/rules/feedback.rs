//! Automatic quarantines: the node cites what it counted, and the rules count again.

use super::{Case, Judged, broken, require};
use crate::{
    Body, Cause, Counted, Counting, Event, FeedbackRule, History, Issuance, Origin, Per, Scope, Subject,
    Timestamp, Unavailable,
};

/// Something that a feedback rule counts against a subject.
#[derive(Clone, Debug)]
pub struct Tally {
    pub subject: Subject,
    pub counted: Counted,
    pub count: u32,
    pub time: Timestamp,
}

/// What `rule` counts in one entry. Refusals for a stale head count for nothing.
pub fn tallies(rule: &FeedbackRule, event: &Event) -> Vec<Tally> {
    let tally = |subject, position: usize, count| Tally {
        subject,
        counted: Counted { index: event.index(), position: position as u32 },
        count,
        time: event.time(),
    };
    let is_counted = |subject: &Subject| match rule.per {
        Per::Actor => matches!(subject, Subject::Actor(_)),
        Per::Artifact => subject.is_artifact(),
    };
    match (rule.count, event.body()) {
        (Counting::Violations, Body::Violation { subject, .. }) if is_counted(subject) => {
            vec![tally(subject.clone(), 0, 1)]
        }
        (Counting::Refusals, Body::Refused(batch)) => {
            let by_quarantine =
                batch.refusals.iter().enumerate().filter(|(_, refusal)| refusal.cause != Cause::StaleHead);
            by_quarantine
                .filter_map(|(position, refusal)| {
                    let subject = match rule.per {
                        Per::Actor => Subject::Actor(refusal.request.actor()?.into()),
                        Per::Artifact => {
                            refusal.request.subjects().first().filter(|subject| is_counted(subject))?.clone()
                        }
                    };
                    Some(tally(subject, position, refusal.count))
                })
                .collect()
        }
        _ => Vec::new(),
    }
}

/// The index after which events count for `rule` against `subject`: that of the rule's last lifted
/// quarantine there. `None` while the rule holds the subject.
pub fn counted_since(
    history: &dyn History,
    rule: &FeedbackRule,
    subject: &Subject,
) -> Result<Option<u64>, Unavailable> {
    let mut since = 0;
    for key in subject.keys() {
        for quarantine in history.lineage(&key)?.quarantines() {
            let rules_then = &history.governance().term_at(quarantine.event().index()).policy.feedback;
            if matches!(quarantine.issuance().origin, Origin::Feedback { rule: position, .. } if rules_then.get(position as usize) == Some(rule))
            {
                let Some(lifted) = &quarantine.lifted else { return Ok(None) };
                since = since.max(lifted.index());
            }
        }
    }
    Ok(Some(since))
}

/// Section 11, "Feedback".
pub(super) fn check(case: &Case, issuance: &Issuance, position: u32, counted: &[Counted]) -> Judged<()> {
    case.require_node()?;
    let term = case.history.governance().term();
    let rule = term
        .policy
        .feedback
        .get(position as usize)
        .ok_or_else(|| broken("feedback-rule", "the policy has no such feedback rule"))?;
    let follows_rule =
        term.templates.get(&rule.release).is_some_and(|template| template.hash == issuance.template)
            && issuance.scope == Scope::Everything;
    let ([subject], true) = (issuance.subjects.as_slice(), follows_rule) else {
        return Err(broken(
            "feedback-rule",
            "an automatic quarantine holds one subject from everything, under its rule's template",
        ));
    };
    let since = counted_since(case.history, rule, subject)?
        .ok_or_else(|| broken("feedback-held", format!("the rule already holds {subject}")))?;
    let in_order = counted.is_sorted_by(|left, right| left < right)
        && counted.iter().all(|cited| cited.index > since && cited.index < case.history.size());
    require!(
        in_order,
        "feedback-count",
        "the counted events must be distinct, ascending, and later than the rule's last lift of this subject"
    );

    let mut total = 0;
    let mut is_named = false;
    for cited in counted.chunk_by(|left, right| left.index == right.index) {
        let found = tallies(rule, &*case.history.event(cited[0].index)?);
        for cited in cited {
            let counts = |found: &&Tally| {
                found.subject.overlaps(subject) && case.time.since(found.time) <= rule.window_ms
            };
            let position = found.binary_search_by_key(cited, |found| found.counted).ok();
            let found = position.map(|position| &found[position]).filter(counts).ok_or_else(|| {
                broken(
                    "feedback-count",
                    format!("entry {} does not count against {subject} within the window", cited.index),
                )
            })?;
            total += u64::from(found.count);
            is_named |= found.subject == *subject;
        }
    }
    require!(
        total >= rule.threshold.into() && is_named,
        "feedback-count",
        "the automatic quarantine cites {total} events against {subject}, and its rule needs {}",
        rule.threshold
    );
    Ok(())
}
