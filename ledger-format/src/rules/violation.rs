//! Violations, and the quarantines and exceptions that they bear on.

use std::collections::BTreeSet;

use super::{Case, Judged, Ruling, check_normal_actor, check_reason};
use crate::{
    Evidence, Format, Key, Quarantine, Subject, exception::Violation, limits::VIOLATION_CLASSES_MAX,
    range_keys, role,
};

/// Section 11, "Issuing and strengthening": `violation`.
pub(super) fn check(
    case: &Case,
    subject: &Subject,
    reason: &str,
    evidence: &[Evidence],
    vouched_for: Option<&str>,
) -> Judged<()> {
    match vouched_for {
        Some(reporter) => case.require_node().and(check_normal_actor(reporter))?,
        None => case.require_role(&[role::REPORTER])?,
    }
    subject.check_normal()?;
    check_reason(reason)?;
    evidence.iter().try_for_each(|evidence| case.check_evidence(evidence))
}

/// The lineages that a violation by `subject` joins.
pub(super) fn joins(case: &Case, subject: &Subject, ruling: &mut Ruling) -> Judged {
    let mut keys: Vec<_> = subject.keys().collect();
    if case.format() >= Format::Two {
        ruling.classes = held_classes(case, subject)?;
        if subject.is_group() {
            keys = vec![keys[0].violations(), Key::of_statement(&case.statement.digest())];
        }
        keys.extend(keys_of_excepting(case, &Violation::new(subject, &ruling.classes))?);
    }
    let ranges = range_keys(case.history, case.history.size(), subject)?;
    for key in subject.covering_keys().chain(ranges).chain(ruling.classes.iter().copied()) {
        let lineage = case.history.lineage(&key)?;
        let affected = lineage.quarantines().iter().filter(|quarantine| quarantine.is_standing());
        keys.extend(affected.flat_map(Quarantine::keys));
    }
    Ok(keys)
}

/// Section 17, "Violations": the keys of the classes of `subject` that have a standing quarantine.
fn held_classes(case: &Case, subject: &Subject) -> Judged {
    let mut held = BTreeSet::new();
    for key in subject.covering_keys() {
        for class in case.history.lineage(&key)?.classes() {
            let lineage = case.history.lineage(&Key::of_name("class:", class))?;
            let oldest = lineage.quarantines().iter().find(|quarantine| quarantine.is_standing());
            held.extend(oldest.map(|oldest| (oldest.event().index(), lineage.key())));
        }
    }
    Ok(held.into_iter().take(VIOLATION_CLASSES_MAX).map(|(_, key)| key).collect())
}

/// Section 17, "Violations": the keys of the quarantines that have freed its subject by name, or are about to.
fn keys_of_excepting(case: &Case, violation: &Violation) -> Judged {
    let mut keys = Vec::new();
    for key in &violation.covering {
        for cited in &case.history.lineage(&key.exceptions())?.listing().excepting {
            // Sweeps are left out, as they are in the lineages that will take this entry.
            let Some(first) = case.history.event(cited.index)?.named_keys().first().copied() else {
                continue;
            };
            let lineage = case.history.lineage(&first)?;
            let standing = lineage.quarantine(cited.index).filter(|found| found.is_standing());
            keys.extend(
                standing.filter(|found| found.has_freed(violation)).into_iter().flat_map(Quarantine::keys),
            );
        }
    }
    Ok(keys)
}
