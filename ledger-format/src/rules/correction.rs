//! Whether a correction can be proposed or enacted, and the lineages that its enactment changes.

use super::{
    Case, Judged, amendment::check_new_template, broken, check_normal, remediation::check_acyclic, require,
    require_artifact,
};
use crate::{
    Body, Citation, Correction, Key, ListingKind, Snapshot, Subject, Sweep, Timestamp, Unavailable, fold_word,
};

/// Section 17, "Corrections".
pub(super) fn check(case: &Case, correction: &Correction) -> Judged {
    match correction {
        Correction::EndExtension { quarantine, seen } => end_extension(case, quarantine, *seen),
        Correction::EndLingering { quarantine, scopes } => end_lingering(case, quarantine, *scopes),
        Correction::Declassify { subject, class } => declassify(case, subject, class),
        Correction::AnnulSupersession { supersession } => annul_supersession(case, supersession),
        &Correction::AnnulPair { sha256, blake3 } => annul_pair(case, &Subject::File { sha256, blake3 }),
        Correction::Sweep(sweep) => check_sweep(case, sweep),
        Correction::Snapshot(snapshot) => check_snapshot(case, snapshot, None),
        Correction::ListingSnapshot { listing, snapshot } => check_snapshot(case, snapshot, Some(*listing)),
    }
}

/// Section 17, "Corrections": `end-extension`.
fn end_extension(case: &Case, cited: &Citation, seen: u64) -> Judged {
    let quarantine = case.standing(cited)?;
    case.check_seen(seen)?;
    require!(
        quarantine.extended_until.is_some(),
        "no-change",
        "quarantine {} has no extension",
        quarantine.id()
    );
    require!(
        quarantine.extended_at < seen,
        "no-change",
        "entry {} has extended it again since; propose to end that, after revoking its key if need be",
        quarantine.extended_at
    );
    Ok(quarantine.keys().into())
}

/// Section 17, "Corrections": `end-lingering`.
fn end_lingering(case: &Case, cited: &Citation, scopes: u64) -> Judged {
    let quarantine = case.quarantine(cited)?;
    let last = scopes.checked_sub(1).and_then(|last| quarantine.lingering.get(usize::try_from(last).ok()?));
    require!(
        last.is_some_and(|(_, until)| *until > Timestamp(0)),
        "no-change",
        "quarantine {} has no release that waits for a time, or that wait is ended already",
        quarantine.id()
    );
    Ok(quarantine.keys().into())
}

/// Section 17, "Corrections": `declassify`.
fn declassify(case: &Case, subject: &Subject, class: &str) -> Judged {
    require_artifact(subject)?;
    check_normal(class, fold_word)?;
    let mut is_recorded = false;
    for key in subject.keys() {
        is_recorded |= case.history.lineage(&key)?.classes().contains(class);
    }
    require!(
        is_recorded,
        "no-change",
        "the class {class} is not recorded for {subject}; give the name that was classified, which `lazaret history` shows"
    );
    Ok(subject.keys().collect())
}

/// Section 17, "Corrections": `annul-supersession`.
fn annul_supersession(case: &Case, cited: &Citation) -> Judged {
    let absent = || broken("no-change", format!("entry {} is not a supersession that stands", cited.index));
    let event = (cited.index < case.history.size()).then(|| case.history.event(cited.index)).transpose()?;
    let Some(Body::Superseded(supersession)) =
        event.as_ref().filter(|event| event.citation() == *cited).map(|event| event.body())
    else {
        return Err(absent());
    };
    let mut keys: Vec<_> = supersession.old.keys().collect();
    for key in &keys {
        let lineage = case.history.lineage(key)?;
        // A snapshot has only the latest replacement, and not the one that would stand again.
        if cited.index < lineage.known_from() {
            return Err(Unavailable::Lineage(*key).into());
        }
        match lineage.replacements.as_slice() {
            [.., (_, earlier), (index, _)] if *index == cited.index => {
                check_acyclic(case, &supersession.old, earlier)?
            }
            all if all.iter().any(|(index, _)| *index == cited.index) => {}
            _ => return Err(absent()),
        }
    }
    for remedied in &supersession.remedies {
        keys.extend(case.quarantine(remedied)?.keys());
    }
    Ok(keys)
}

/// Section 17, "Corrections": `annul-pair`.
fn annul_pair(case: &Case, file: &Subject) -> Judged {
    let keys: Vec<_> = file.keys().collect();
    let lineage = case.history.lineage(&keys[0])?;
    let is_named = lineage.pairs().any(|pair| pair == file);
    // A snapshot leaves out lifted quarantines, so it cannot show that none named the pair.
    if !is_named && lineage.known_from() > 0 {
        return Err(Unavailable::Lineage(keys[0]).into());
    }
    require!(is_named, "no-change", "no issuance names {file} as one file, or that is annulled already");
    Ok(keys)
}

/// Section 17, "Corrections": `sweep`.
fn check_sweep(case: &Case, sweep: &Sweep) -> Judged {
    case.check_seen(sweep.seen)?;
    require!(
        sweep.first <= sweep.last && sweep.last < sweep.seen,
        "sweep",
        "the first entry must not come after the last, and both must come before the proposal"
    );
    check_new_template(case, &sweep.template, false)?;
    Ok(vec![Key::policy()])
}

/// Section 17, "Snapshots".
fn check_snapshot(case: &Case, snapshot: &Snapshot, listing: Option<ListingKind>) -> Judged {
    let Snapshot { subject, size, .. } = snapshot;
    subject.check_normal()?;
    require!(subject.keys().count() == 1, "snapshot", "a file has two lineages; give one of its digests");
    let key = snapshot
        .key(listing)
        .ok_or_else(|| broken("snapshot", "only a whole package lists versions and ranges; give that"))?;
    require!(
        (1..=case.history.size()).contains(size),
        "snapshot",
        "the snapshot is of a size that has yet to come"
    );
    check_snapshot_time(case, snapshot)?;
    require!(
        snapshot.clone().worked_out(case.history, listing)? == *snapshot,
        "snapshot",
        "that is not the state of {subject} after {size} entries; propose the snapshot again"
    );
    Ok(vec![key])
}

/// Section 17, "Snapshots": its time frees what lingers, so each governor's own clock must have reached it.
pub(super) fn check_snapshot_time(case: &Case, snapshot: &Snapshot) -> Judged<()> {
    require!(
        snapshot.time <= case.statement.time(),
        "snapshot",
        "the snapshot is dated {}, which has yet to come by this statement's clock; sign it then",
        snapshot.time
    );
    Ok(())
}
