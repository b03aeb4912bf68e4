//! Automatic quarantines: the node cites what it counted, and the rules count again.

use super::{Case, Judged, broken, require};
use crate::{
    Annex, Body, Cause, Counted, Counting, Event, FeedbackRule, Format, Hash, HiddenName, History, Issuance,
    Origin, Per, Scope, Subject, Timestamp, Unavailable,
};

/// Something that a feedback rule counts against a subject.
#[derive(Clone, Debug)]
pub struct Tally {
    pub subject: Subject,
    pub counted: Counted,
    pub count: u32,
    pub time: Timestamp,
    /// The salt of its subject, if that is a hidden actor.
    pub salt: Option<Hash>,
}

/// What `rule` counts in one entry. Refusals for a stale head count for nothing.
/// `reveal` is given the position and digest of each hidden actor, and one that it does not know is not counted.
pub fn tallies(
    rule: &FeedbackRule,
    event: &Event,
    reveal: &mut dyn FnMut(u32, &Hash) -> Option<HiddenName>,
) -> Vec<Tally> {
    let tally = |subject, position: usize, count| Tally {
        subject,
        counted: Counted { index: event.index(), position: position as u32 },
        count,
        time: event.time(),
        salt: None,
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
                    if let (Per::Actor, Some(digest)) = (rule.per, event.statement().beside(position).actor) {
                        let hidden =
                            reveal(position as u32, &digest).filter(|hidden| hidden.digest() == digest)?;
                        return Some(Tally {
                            salt: Some(hidden.salt),
                            ..tally(Subject::Actor(hidden.name), position, refusal.count)
                        });
                    }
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

/// Section 17, "Stricter rules": whether what was `found` in `event` counts. A refusal needs a cause that had not been
/// lifted when it was recorded. Against an artifact, that must be a quarantine that bears on the artifact.
pub fn is_countable(history: &dyn History, event: &Event, found: &Tally) -> Result<bool, Unavailable> {
    let (Format::Two, Body::Refused(batch)) = (history.governance().format_at(history.size()), event.body())
    else {
        return Ok(true);
    };
    let Some(refusal) = batch.refusals.get(found.counted.position as usize) else { return Ok(false) };
    let Cause::Quarantined(causes) = &refusal.cause else { return Ok(false) };
    // A request's other names are only its maker's word, so they must not count against the first.
    let bearing =
        if found.subject.is_artifact() { history.bearing_lineages(&found.subject)? } else { Vec::new() };
    for &index in causes {
        let Some(cause) = history.quarantine(history.event(index)?.citation().into())? else { continue };
        if cause.lifted.as_ref().is_none_or(|lifted| lifted.index() > event.index())
            && (!found.subject.is_artifact()
                || bearing.iter().any(|lineage| cause.keys().contains(&lineage.key())))
        {
            return Ok(true);
        }
    }
    Ok(false)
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
    let mut salts =
        if let Some(Annex::Salts(salts)) = case.statement.annex() { salts.iter() } else { [].iter() };
    for cited in counted.chunk_by(|left, right| left.index == right.index) {
        let event = case.history.event(cited[0].index)?;
        let found = tallies(rule, &event, &mut |position, _| {
            let Subject::Actor(name) = subject else { return None };
            cited.binary_search_by_key(&position, |cited| cited.position).ok()?;
            Some(HiddenName { salt: *salts.next()?, name: name.clone() })
        });
        for cited in cited {
            let counts = |found: &&Tally| {
                found.subject.overlaps(subject) && case.time.since(found.time) <= rule.window_ms
            };
            let position = found.binary_search_by_key(cited, |found| found.counted).ok();
            let found = position.map(|position| &found[position]).filter(counts);
            let is_counted = found.map_or(Ok(false), |found| is_countable(case.history, &event, found))?;
            let found = found.filter(|_| is_counted).ok_or_else(|| {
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
        total >= rule.threshold.into() && is_named && salts.next().is_none(),
        "feedback-count",
        "the automatic quarantine cites {total} events against {subject}, and its rule needs {}",
        rule.threshold
    );
    Ok(())
}
