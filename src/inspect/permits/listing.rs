//! Recorded permits, filtered and paged, newest first.

use std::{
    collections::{HashMap, HashSet},
    ops::ControlFlow,
};

use lazaret_format::{Body, Event, Key, Kind, Request, Subject, fold_actor, fold_word, holding};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{DetailsFinder, PermitView};
use crate::{
    Error, Result,
    env::dates,
    inspect::{
        RefusalFilter, case_of, find_quarantine,
        listing::{bad_cursor, parse_lines},
        refusals::parse_cursor,
    },
    ledger::{
        log::{Log, Order},
        permits::batch::{Allowed, Batch, Digests, ShortKeys, topic},
    },
    names,
};

/// What the steps of a search cost, in about microseconds.
const NOTE_COST: u64 = 5;
const BATCH_COST: u64 = 50;
const BYTES_PER_COST: u64 = 1_000;
const PERMIT_COST: u64 = 10;

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct PermitPage {
    pub permits: Vec<PermitView>,
    /// The cursor of the next page, if there may be one. A long search gives one before its page is full.
    pub next: Option<String>,
    /// How many of the batches that were searched are not here, or cannot be read.
    pub batches_absent: u64,
}

/// The quarantines whose subjects' earlier permits are sought.
#[derive(Default)]
struct Sought {
    /// The newest issuance on each key.
    by_key: HashMap<Key, u64>,
    /// Those on a range or a class, which only the rules can match.
    by_rules: Vec<u64>,
    /// The packages of those ranges.
    packages: Vec<Key>,
    has_group: bool,
}

impl Sought {
    fn of(log: &dyn Log, filter: &RefusalFilter) -> Result<Option<Self>> {
        let (mut sought, case) = (Self::default(), filter.case.as_deref().map(fold_word).transpose()?);
        match &filter.quarantine {
            Some(id) => sought.add(find_quarantine(log, id.parse().map_err(Error::input)?)?.event(), &case),
            None if case.is_none() => return Ok(None),
            None => log.each(0, &[Kind::Issued], |entry| {
                sought.add(entry, &case);
                Ok(())
            })?,
        }
        Ok(Some(sought))
    }

    fn add(&mut self, event: &Event, case: &Option<String>) {
        let Body::Issued(issuance) = event.body() else { return };
        for subject in issuance.subjects.iter().filter(|_| case.is_none() || case_of(issuance) == *case) {
            self.by_key.extend(keys_of(subject).into_iter().map(|key| (key, event.index())));
            self.has_group |= subject.is_group();
            if let Subject::Range(_) | Subject::Class(_) = subject {
                self.by_rules.push(event.index());
                self.packages.extend(subject.package_key());
            }
        }
    }

    fn has(&self, log: &dyn Log, permit: &Allowed<Digests>, request: &Request) -> Result<bool> {
        let is_before = |issuance: &&u64| permit.size <= **issuance;
        if request.keys().iter().any(|key| self.by_key.get(key).filter(is_before).is_some()) {
            return Ok(true);
        }
        for issuance in self.by_rules.iter().filter(is_before) {
            if holding(log, issuance + 1, request, permit.time)?.iter().any(|id| id.index() == *issuance) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn keys_of(subject: &Subject) -> Vec<Key> {
    names::equal_spellings(subject).into_iter().flat_map(|name| name.keys()).collect()
}

/// The permits that match. For a quarantine or a case, they are those of its subjects from before it was issued.
///
/// The search ends, with a cursor, once it has spent about `effort` microseconds.
pub(crate) fn permits(log: &dyn Log, filter: &RefusalFilter, effort: u64) -> Result<PermitPage> {
    let span = dates::parse_between(filter.since.as_deref(), filter.until.as_deref())?;
    let actor = filter.actor.as_deref().map(fold_actor).transpose()?;
    let action = filter.action.as_deref().map(fold_word).transpose()?;
    let subjects = filter.subject.as_deref().map(parse_lines).transpose()?;
    let keys = subjects.as_ref().map(|subjects| HashSet::<_>::from_iter(subjects.iter().flat_map(keys_of)));
    let sought = Sought::of(log, filter)?;
    // A batch lists only the keys of artifacts.
    let listed: Option<ShortKeys> = match (&keys, &sought) {
        (Some(keys), _) if !subjects.iter().flatten().any(Subject::is_group) => {
            Some(keys.iter().copied().collect())
        }
        (_, Some(sought)) if !sought.has_group => {
            Some(sought.by_key.keys().chain(&sought.packages).copied().collect())
        }
        _ => None,
    };
    let start = filter.cursor.as_deref().map_or(Some((u64::MAX, 0)), parse_cursor).ok_or_else(bad_cursor)?;
    let (mut page, mut finder, mut spent) = (PermitPage::default(), DetailsFinder::new(log), 0);
    log.scan(0..start.0.saturating_add(1), &[Kind::Noted], Order::NewestFirst, &mut |entry| {
        let index = entry.index();
        // A permit is recorded after it is given, give or take another machine's clock.
        if entry.time().plus(5 * 60_000) < *span.start() {
            return Ok(ControlFlow::Break(()));
        }
        if spent > effort {
            page.next = Some(format!("{index}.{}", u32::MAX));
            return Ok(ControlFlow::Break(()));
        }
        spent += NOTE_COST;
        let digest = match entry.body() {
            Body::Noted { topic, content } if topic == topic::BATCH => content,
            _ => return Ok(ControlFlow::Continue(())),
        };
        let content = log.permit_content(digest).unwrap_or_default();
        spent += BATCH_COST + content.len() as u64 / BYTES_PER_COST;
        let read = Batch::read(&content).and_then(|batch| {
            let is_passed = listed.as_ref().is_some_and(|keys| !batch.may_have_any(keys));
            Some((if is_passed { Vec::new() } else { batch.permits()? }, batch.coverage.point))
        });
        page.batches_absent += u64::from(read.is_none());
        let (permits, point) = read.unwrap_or_default();
        spent += PERMIT_COST * permits.len() as u64;
        let all_details = if permits.is_empty() { HashMap::new() } else { finder.of_batch(index, digest)? };
        for (position, permit) in
            permits.iter().enumerate().rev().filter(|(position, _)| (index, *position) <= start)
        {
            let details = permit.details_in(&all_details);
            let Ok(request) = permit.request(details.and_then(|details| details.actor.clone())) else {
                continue;
            };
            let is_wanted = span.contains(&permit.time)
                && actor.as_deref().is_none_or(|actor| request.actor() == Some(actor))
                && action.as_ref().is_none_or(|action| request.action() == action)
                && keys.as_ref().is_none_or(|keys| request.keys().iter().any(|key| keys.contains(key)))
                && sought.as_ref().map_or(Ok(true), |sought| sought.has(log, permit, &request))?;
            if is_wanted && Some(page.permits.len()) == filter.limit {
                page.next = Some(format!("{index}.{position}"));
                return Ok(ControlFlow::Break(()));
            }
            page.permits.extend(is_wanted.then(|| PermitView::of(index, &point, permit, &all_details)));
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(page)
}
