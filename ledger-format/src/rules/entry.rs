//! Checking an entry, step by step in the order of section 11.

use super::{
    Case, Judged, Ruling, amendment, annex, broken, check_normal, exception, issuance, mandate, refusal,
    release, remediation, require, upgrade, violation,
};
use crate::{
    Authentic, Body, Chain, DecodeError, Entry, Event, Format, Head, Key, Lineages, Quarantine, Refusals,
    Rejection, Statement, Timestamp, fold_word,
    limits::{STATEMENT_BYTES_MAX, STATEMENT_LEAD_MS_MAX},
};

/// Section 11, "Every later entry". The caller did step 1, since nothing else makes an entry [`Authentic`].
pub(crate) fn check_entry<L: Lineages>(
    chain: &mut Chain<L>,
    archive: &L::Archive,
    entry: &Authentic<Entry>,
) -> Judged<()> {
    check_link(chain.last(), entry)?; // Step 2.
    let ruling = chain.judge(archive, entry.statement(), entry.time(), entry.clock())?; // Steps 3 to 10, below.
    check_finding(&ruling, entry)?; // Step 11.
    upgrade::check_entry_format(entry, ruling.format)?; // Section 17.
    chain.apply(archive, entry.event(), ruling)?;
    if chain.lineages_mut().takes_root_of(entry) { Ok(()) } else { Err(wrong_state_root()) } // Step 12.
}

/// Section 11, "Every later entry": the steps that a writer and a bundle's reader take too.
pub(crate) fn judge(case: &Case) -> Judged<Ruling> {
    check_time(case)?; // Step 3.
    check_delivery(case)?; // Step 4.
    check_ledger(case)?; // Step 5.
    check_size_and_date(case.statement, case.time)?; // Step 6.
    upgrade::check_statement_format(case)?; // Section 17.
    let cited = cited_quarantine(case)?; // Step 7.
    check_not_repeated(case, cited.as_ref())?; // Step 8.
    check_owed(case)?; // Step 9.
    annex::check(case)?; // Section 17.
    let ruling = check_body(case)?; // Step 10.
    mandate::check(case, cited.as_ref())?; // Section 17.
    Ok(ruling)
}

/// Section 11, "Every later entry", step 1, and Section 14, step 6: what a wrong signature is reported as.
pub(crate) fn wrong_signature() -> Rejection {
    broken("signature", DecodeError::Signature)
}

/// Section 11, "Every later entry", step 2.
fn check_link(last: &Entry, entry: &Entry) -> Judged<()> {
    let size = last.index() + 1;
    require!(entry.index() == size, "link", "entry {} stands where entry {size} belongs", entry.index());
    require!(
        entry.previous() == last.hash(),
        "link",
        "it does not link to entry {}; one of the two was changed",
        last.index()
    );
    Ok(())
}

/// Section 11, "Every later entry", step 3.
fn check_time(case: &Case) -> Judged<()> {
    require!(
        case.time >= case.last_time,
        "entry-time",
        "its time, {}, is earlier than the entry before it",
        case.time
    );
    Ok(())
}

/// Section 11, "Every later entry", step 4.
fn check_delivery(case: &Case) -> Judged<()> {
    if let Body::Refused(Refusals { delivery: Some(delivery), .. }) = case.statement.body()
        && let Some(&(sequence, index)) = case.deliveries.get(&delivery.source)
        && delivery.sequence <= sequence
    {
        return Err(Rejection::Duplicate(index));
    }
    Ok(())
}

/// Section 11, "Every later entry", step 5.
fn check_ledger(case: &Case) -> Judged<()> {
    require!(
        case.statement.ledger() == case.ledger,
        "wrong-ledger",
        "the statement was signed for the ledger {}; sign it again for this one",
        case.statement.ledger()
    );
    Ok(())
}

/// Section 11, "Every later entry", step 6.
pub(super) fn check_size_and_date(statement: &Statement, time: Timestamp) -> Judged<()> {
    let length = statement.bytes().len();
    require!(
        length <= STATEMENT_BYTES_MAX,
        "size",
        "the statement is {length} bytes and the limit is {STATEMENT_BYTES_MAX}; name fewer subjects, or attach long text as a file"
    );
    let in_range = statement.time() >= Timestamp(0) && statement.time() <= time.plus(STATEMENT_LEAD_MS_MAX);
    require!(
        in_range,
        "statement-time",
        "the statement is dated {}, over a day after the ledger's time, {time}; correct the clock that is wrong",
        statement.time()
    );
    Ok(())
}

/// Section 11, "Every later entry", step 7.
fn cited_quarantine(case: &Case) -> Judged<Option<Quarantine>> {
    match case.statement.body() {
        // An enactment's quarantine is part of its procedure change, which step 10 checks.
        Body::Enacted { .. } | Body::Corrected { .. } => Ok(None),
        body => body.quarantine().map(|cited| case.quarantine(cited)).transpose(),
    }
}

/// Section 11, "Every later entry", step 8. A repeated statement would join the same lineages again,
/// so looking in one of them is enough.
fn check_not_repeated(case: &Case, cited: Option<&Quarantine>) -> Judged<()> {
    let digest = case.statement.digest();
    let index_in = |key: Key| case.history.lineage(&key).map(|lineage| lineage.index_of(&digest));
    let is_format_2 = case.format() >= Format::Two;
    let body = case.statement.body();
    let mut earlier = match body {
        Body::Proposed { .. }
        | Body::ProposalApproved { .. }
        | Body::Enacted { .. }
        | Body::Corrected { .. }
        | Body::Upgraded => case.history.governance().index_of(&digest),
        _ => {
            let key = match cited {
                Some(quarantine) => quarantine.keys().first().copied(),
                None => body.subjects().first().and_then(|subject| subject.keys().next()),
            };
            key.map(index_in).transpose()?.flatten()
        }
    };
    // Section 17, "Lineages that stay short".
    let started_by = match body {
        Body::Proposed { .. } => Some(&digest),
        Body::Violation { subject, .. } if subject.is_group() => Some(&digest),
        _ => body.proposal(),
    };
    if let Some(started_by) = started_by.filter(|_| is_format_2 && earlier.is_none()) {
        earlier = index_in(Key::of_statement(started_by))?;
    }
    earlier.map_or(Ok(()), |index| Err(Rejection::Duplicate(index)))
}

/// Section 11, "Every later entry", step 9.
fn check_owed(case: &Case) -> Judged<()> {
    require!(
        case.owed.is_none_or(|owed| case.statement.body() == owed && case.is_by_node()),
        "release-incomplete",
        "a successful attempt must be followed at once by the entries that it derives"
    );
    Ok(())
}

/// Section 11, "Every later entry", step 10.
fn check_body(case: &Case) -> Judged<Ruling> {
    let mut ruling = Ruling {
        format: case.format(),
        joins: Vec::new(),
        finding: None,
        classes: Vec::new(),
        owed: Vec::new(),
    };
    ruling.joins = match case.statement.body() {
        Body::Founded { .. } => return Err(broken("founding", "only entry 0 founds a ledger")),
        Body::Proposed { amends, change } => amendment::propose(case, amends, change)?,
        Body::ProposalApproved { proposal } => amendment::approve(case, proposal)?,
        Body::Enacted { proposal, .. } | Body::Corrected { proposal, .. } => {
            amendment::enact(case, proposal)?
        }
        Body::Issued(issuance) => issuance::issue(case, issuance)?,
        Body::Widened { quarantine, added } => issuance::widen(case, quarantine, added)?,
        Body::Extended { quarantine, until } => issuance::extend(case, quarantine, *until)?,
        Body::EvidenceAdded { quarantine, seen, evidence } => {
            issuance::add_evidence(case, quarantine, *seen, evidence)?
        }
        Body::Violation { subject, reason, evidence, vouched_for } => {
            violation::check(case, subject, reason, evidence, vouched_for.as_deref())?;
            violation::joins(case, subject, &mut ruling)?
        }
        Body::Classified { subject, class } => issuance::classify(case, subject, class)?,
        Body::Approved { quarantine, basis, outcome, note } => {
            release::approve(case, quarantine, basis, outcome, note)?
        }
        Body::Accepted { quarantine, basis, moderator } => {
            release::moderate(case, quarantine, Some(basis), moderator)?
        }
        Body::Rejected { quarantine, moderator } => release::moderate(case, quarantine, None, moderator)?,
        Body::ReleaseAttempted { quarantine, outcome } => {
            release::attempt(case, quarantine, outcome, &mut ruling)?
        }
        Body::Released(release) => release::complete(case, &release.quarantine)?,
        Body::Superseded(supersession) => remediation::supersede(case, supersession)?,
        Body::Refused(refusals) => refusal::record(case, refusals)?,
        Body::Noted { topic, .. } => {
            case.require_node().and(check_normal(topic, fold_word)).map(|()| Vec::new())?
        }
        Body::Upgraded => upgrade::upgrade(case)?,
        Body::ExceptionApproved { quarantine, basis, terms, note } => {
            exception::approve(case, quarantine, basis, terms, note)?
        }
        Body::ExceptionAttempted { quarantine, terms } => {
            exception::attempt(case, quarantine, terms, &mut ruling)?
        }
        Body::Excepted { quarantine, terms, .. } => exception::grant(case, quarantine, terms)?,
        Body::ExceptionEnded { quarantine, exception, reason } => {
            exception::end(case, quarantine, exception, reason)?
        }
    };
    ruling.joins.sort_unstable();
    ruling.joins.dedup();
    Ok(ruling)
}

/// Section 11, "Every later entry", step 11.
pub(crate) fn check_finding(ruling: &Ruling, event: &Event) -> Judged<()> {
    require!(
        ruling.finding.as_ref() == event.finding(),
        "finding",
        "what it records as missing is not what the procedure lacks"
    );
    require!(
        ruling.classes == event.classes(),
        "finding",
        "the classes that it records are not those that were held"
    );
    Ok(())
}

/// Section 11, "Every later entry", step 12.
pub(crate) fn wrong_state_root() -> Rejection {
    broken("state-root", "its state root is not that of the lineages so far")
}

/// Section 11, "Every later entry": the paragraph on heads.
pub(crate) fn check_head<L: Lineages>(chain: &Chain<L>, head: &Head) -> Judged<()> {
    let position = chain.position();
    require!(
        head.position.ledger == position.ledger,
        "head",
        "the head is of the ledger {}",
        head.position.ledger
    );
    require!(
        head.size() == position.size && head.position.last == position.last,
        "head",
        "the head does not end with entry {}",
        chain.last().index()
    );
    require!(
        head.position.log_root == position.log_root,
        "head",
        "the head's log root is not that of the linked entries"
    );
    require!(chain.owed().is_none(), "release-incomplete", "the head cuts a release short");
    head.verify_signatures(chain.governance().policy()).map_err(|error| broken("head", error))?;
    upgrade::check_head_format(head, chain.governance())
}
