//! Supersession, and release by a verified replacement.

use std::collections::HashSet;

use super::{
    Case, Judged, check_text,
    procedure::{Attempt, Goal, Met},
    require, require_artifact,
};
use crate::{
    Algorithm, Body, Citation, Declared, Event, Format, History, Issuance, Need, Origin, Procedure,
    Quarantine, Subject, Supersession, Unavailable, limits::SUPERSESSION_HOPS_MAX, role,
};

/// Section 11, "Supersession and remediation": `superseded`.
pub(super) fn supersede(case: &Case, supersession: &Supersession) -> Judged {
    let Supersession { old, new, seen, remedies, note } = supersession;
    case.require_role(&[role::ISSUER])?;
    match (old, new) {
        (Subject::Actor(_), Subject::Actor(_)) => old.check_normal().and(new.check_normal())?,
        _ => require_artifact(old).and(require_artifact(new))?,
    }
    case.check_seen(*seen)?;
    check_text(note)?;
    check_distinct(case, old, new)?;
    check_acyclic(case, old, new)?;
    require!(
        remedies.is_sorted_by(|left, right| left.index < right.index),
        "remedies",
        "the remedied quarantines must be listed once each, oldest first"
    );
    let mut keys: Vec<_> = old.keys().collect();
    for cited in remedies {
        let quarantine = case.standing(cited)?;
        let mut is_reached = false;
        for subject in &quarantine.issuance().subjects {
            is_reached |= reaches(case.history, subject, old)?;
        }
        require!(is_reached, "remedies", "quarantine {} does not cover {old}", quarantine.id());
        keys.extend(quarantine.keys());
    }
    Ok(keys)
}

/// Section 11, "Supersession and remediation": `superseded`, step 2.
fn check_distinct(case: &Case, old: &Subject, new: &Subject) -> Judged<()> {
    let mut is_same = old.overlaps(new);
    for key in old.keys() {
        is_same |= case.history.lineage(&key)?.pairs().any(|file| file.overlaps(new));
    }
    require!(
        !is_same,
        "same-artifact",
        "the replacement is the original under another name; give different content"
    );
    if let (Subject::Digest { algorithm: first, .. }, Subject::Digest { algorithm: second, .. }) = (old, new)
    {
        let comparable = first == second || [first, second].contains(&&Algorithm::Unstated);
        require!(
            comparable,
            "same-artifact",
            "a SHA-256 and a BLAKE3 digest may be of one file; give the replacement as a file, or by the same algorithm"
        );
    }
    Ok(())
}

/// Section 11, "Supersession and remediation": `superseded`, step 3.
pub(super) fn check_acyclic(case: &Case, old: &Subject, new: &Subject) -> Judged<()> {
    let mut pending = vec![new.clone()];
    let mut visited = HashSet::new();
    while let Some(subject) = pending.pop() {
        require!(
            !subject.overlaps(old),
            "supersession-cycle",
            "{new} is itself replaced by {old}, directly or not; give a replacement that is not"
        );
        for key in subject.keys().filter(|key| visited.insert(*key)) {
            pending.extend(case.history.lineage(&key)?.replacement().map(|(_, next)| next.clone()));
        }
        require!(
            visited.len() <= SUPERSESSION_HOPS_MAX,
            "size",
            "{new} has over {SUPERSESSION_HOPS_MAX} replacements after it; give the latest"
        );
    }
    Ok(())
}

/// Section 11, "Supersession and remediation": whether `named` reaches `old`.
fn reaches(history: &dyn History, named: &Subject, old: &Subject) -> Result<bool, Unavailable> {
    Ok(match named {
        Subject::Action(_) | Subject::Actor(_) => old.is_artifact() || named == old,
        _ => {
            history.bearing_lineages(old)?.iter().any(|lineage| named.keys().any(|key| key == lineage.key()))
        }
    })
}

/// The standing quarantines on `old`, its package, classes and ranges: what superseding it would remedy.
pub fn remedied_by(history: &dyn History, old: &Subject) -> Result<Vec<Citation>, Unavailable> {
    let lineages = history.bearing_lineages(old)?;
    let standing = lineages
        .iter()
        .flat_map(|lineage| lineage.quarantines())
        .filter(|quarantine| quarantine.is_standing());
    Ok(standing.map(Quarantine::citation).collect::<std::collections::BTreeSet<_>>().into_iter().collect())
}

/// Each replacement in turn, starting from `subject`, with the index of the entry that recorded it.
pub fn replacements(history: &dyn History, subject: &Subject) -> Result<Vec<(u64, Subject)>, Unavailable> {
    let mut hops: Vec<(u64, Subject)> = Vec::new();
    let mut followed = HashSet::new();
    while let Some(next) = history.replacement(hops.last().map_or(subject, |(_, current)| current))? {
        // The rules refuse cycles, but a bundle's author may not have followed them.
        if !followed.insert(next.0) {
            return Err(Unavailable::Damaged(format!("the replacements of {subject} form a cycle")));
        }
        hops.push(next);
    }
    Ok(hops)
}

/// How far one subject's remediation has come: the specification's grades 0 to 3.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Grade {
    NotReplaced,
    ReplacementHeld,
    Unverified,
    Verified { supersession: u64, evidence: u64 },
}

/// Section 11, "Supersession and remediation": the procedure `remediation`.
pub(super) fn evaluate(
    attempt: &Attempt,
    role: &str,
    antecedent: Option<&Declared>,
) -> Result<Result<Met, Vec<Need>>, Unavailable> {
    let quarantine = attempt.quarantine;
    let recorded: Vec<_> = quarantine
        .supersessions
        .iter()
        .filter_map(|event| Some((&**event, supersession_in(event)?)))
        .collect();
    let mut wanted: Vec<_> = quarantine.issuance().subjects.iter().collect();
    match attempt.goal {
        Goal::Exception(terms) => wanted = terms.subjects.iter().collect(),
        Goal::Release(_)
            if attempt.format >= Format::Two && wanted.iter().any(|named| has_members(named)) =>
        {
            wanted.clear()
        }
        Goal::Release(_) => {}
    }
    if wanted.is_empty() {
        return Ok(Err(vec![Need::Replacement]));
    }
    let mut met = Met::default();
    let [mut not_replaced, mut held, mut unverified] = [0; 3];
    for subject in wanted {
        let mut best = Grade::NotReplaced;
        for (event, supersession) in &recorded {
            let is_about = match attempt.goal {
                Goal::Release(_) => reaches(attempt.history, subject, &supersession.old)?,
                Goal::Exception(_) => subject.keys().all(|key| supersession.new.keys().any(|new| new == key)),
            };
            if is_about {
                best = best.max(grade(attempt, event, supersession, role)?);
            }
        }
        let is_original = |(_, supersession): &(_, &Supersession)| {
            supersession.old.covering_keys().any(|old| subject.keys().any(|key| key == old))
        };
        if matches!(attempt.goal, Goal::Exception(_)) && recorded.iter().any(is_original) {
            best = best.min(Grade::ReplacementHeld);
        }
        match best {
            Grade::NotReplaced => not_replaced += 1,
            Grade::ReplacementHeld => held += 1,
            Grade::Unverified => unverified += 1,
            Grade::Verified { supersession, evidence } => met.grounds.extend([supersession, evidence]),
        }
    }
    let mut needs = Vec::new();
    needs.extend((not_replaced > 0).then_some(Need::Supersession { subjects: not_replaced }));
    needs.extend((held > 0).then_some(Need::CleanReplacement { subjects: held }));
    let unconfirmed = not_replaced + held + unverified;
    if unconfirmed > 0 {
        needs.push(Need::Verification { role: role.into(), subjects: unconfirmed });
        return Ok(Err(needs));
    }
    if let Some(template) = antecedent {
        met.antecedents = originals(quarantine, recorded.iter().map(|(_, supersession)| &supersession.old))
            .map(|original| hold(attempt, template, original))
            .collect();
    }
    Ok(Ok(met))
}

/// Section 17, "Exceptions": one replaced member of a whole package, a range or a class must not lift the others.
fn has_members(named: &Subject) -> bool {
    match named {
        Subject::Package(_) => named.package_key().is_none(),
        _ => matches!(named, Subject::Range(_) | Subject::Class(_)),
    }
}

/// Whether the supersession in entry `index` has been confirmed by an authority other than the one that recorded it.
pub fn is_verified(history: &dyn History, index: u64) -> Result<bool, Unavailable> {
    let event = history.event(index)?;
    let governance = history.governance();
    let Some(supersession) = supersession_in(&event) else { return Ok(false) };
    let is_about = sizes_showing(history, index, &supersession.old)?;
    for cited in &supersession.remedies {
        let Some(quarantine) = history.quarantine((*cited).into())? else { continue };
        // Evidence is about the replacements that were the latest when its author looked.
        let is_after = |other: &&std::sync::Arc<Event>| {
            other.index() > index && other.named_keys().iter().any(|key| event.named_keys().contains(key))
        };
        let next = quarantine.supersessions.iter().find(is_after).map_or(u64::MAX, |next| next.index());
        if quarantine.verifications.iter().any(|evidence| {
            matches!(evidence.body(), Body::EvidenceAdded { seen, .. } if is_about(*seen) && *seen <= next)
                && verifier_behind(history, &quarantine, evidence)
                    .is_some_and(|verifier| verifier != governance.author_name(&event))
        }) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The authority that has backed `evidence` ever since, in a role that may verify for `quarantine`.
fn verifier_behind<'a>(
    history: &'a dyn History,
    quarantine: &Quarantine,
    evidence: &Event,
) -> Option<&'a str> {
    let governance = history.governance();
    let (_, authority) = governance.policy().authority_of(evidence.statement().author())?;
    let mut roles = authority.roles.iter().filter(|held| may_verify(history, quarantine, held));
    roles.find_map(|held| governance.backer(evidence, held)).map(|(name, _)| name)
}

/// Section 11, "Issuing and strengthening": the role `verifier`, or one that the template asks for in a `remediation`.
pub(super) fn may_verify(history: &dyn History, quarantine: &Quarantine, held: &str) -> bool {
    let asks = |part: &Procedure<_>| matches!(part, Procedure::Remediation { role, .. } if role == held);
    held == role::VERIFIER
        || history.governance().template(&quarantine.template).is_some_and(|template| template.has(&asks))
}

/// Section 17, "Corrections": a test of whether a verifier who saw some size saw the supersession of `old` in entry
/// `index`, and no later one that has been annulled. Evidence for that one says nothing of this.
fn sizes_showing(
    history: &dyn History,
    index: u64,
    old: &Subject,
) -> Result<impl Fn(u64) -> bool, Unavailable> {
    let mut annulled = Vec::new();
    for key in old.keys() {
        annulled.extend(history.lineage(&key)?.annulled.iter().filter(|(later, _)| index < *later).copied());
    }
    Ok(move |seen| {
        index < seen && !annulled.iter().any(|&(later, annulment)| later < seen && seen <= annulment)
    })
}

fn supersession_in(event: &Event) -> Option<&Supersession> {
    if let Body::Superseded(supersession) = event.body() { Some(supersession) } else { None }
}

/// Section 11, "Supersession and remediation": the table of grades.
fn grade(
    attempt: &Attempt,
    event: &Event,
    supersession: &Supersession,
    role: &str,
) -> Result<Grade, Unavailable> {
    let Attempt { history, quarantine, .. } = *attempt;
    let is_latest = history.replacement(&supersession.old)?.is_some_and(|(index, _)| index == event.index());
    let recorder = history.governance().backer(event, role::ISSUER).filter(|(recorder, _)| {
        is_latest && supersession.seen > quarantine.disturbed.index && !attempt.is_against(recorder)
    });
    let Some((recorder, _)) = recorder else {
        return Ok(Grade::NotReplaced);
    };
    let holds = |other: &Quarantine| {
        other.id() != quarantine.id()
            && (other.is_standing() || other.lingering.iter().any(|(_, until)| attempt.clock < *until))
    };
    let is_named = supersession.new.keys().any(|key| quarantine.keys().contains(&key));
    if is_named
        || history
            .bearing_lineages(&supersession.new)?
            .iter()
            .flat_map(|lineage| lineage.quarantines())
            .any(holds)
    {
        return Ok(Grade::ReplacementHeld);
    }
    let is_about = sizes_showing(history, event.index(), &supersession.old)?;
    // A grant moves the basis, and so spends a verification as it spends approvals.
    let is_unspent = |seen| matches!(attempt.goal, Goal::Release(_)) || seen > quarantine.basis.index;
    let verification = quarantine.verifications.iter().find(|evidence| {
        matches!(evidence.body(), Body::EvidenceAdded { seen, .. } if is_about(*seen) && is_unspent(*seen))
            && history
                .governance()
                .backer(evidence, role)
                .is_some_and(|(verifier, _)| verifier != recorder && !attempt.is_against(verifier))
    });
    Ok(verification.map_or(Grade::Unverified, |evidence| Grade::Verified {
        supersession: event.index(),
        evidence: evidence.index(),
    }))
}

/// Everything superseded under the quarantine, each once, and under every name that it knows.
fn originals<'a>(
    quarantine: &'a Quarantine,
    superseded: impl Iterator<Item = &'a Subject>,
) -> impl Iterator<Item = &'a Subject> {
    let mut held = HashSet::new();
    superseded
        .flat_map(|old| {
            quarantine.issuance().subjects.iter().filter(|named| named.overlaps(old)).chain([old])
        })
        .filter(move |original| original.keys().filter(|key| held.insert(*key)).count() > 0)
}

fn hold(attempt: &Attempt, template: &Declared, original: &Subject) -> Issuance {
    let quarantine = attempt.quarantine;
    Issuance {
        subjects: vec![original.clone()],
        scope: quarantine.scope.clone(),
        policy: attempt.history.governance().term().id,
        template: template.hash,
        reason: format!("superseded original of quarantine {}", quarantine.id()),
        evidence: Vec::new(),
        origin: Origin::Antecedent { of: quarantine.citation() },
    }
}
