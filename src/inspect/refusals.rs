//! Refusals, filtered and paged, newest first.

use std::{
    collections::{BTreeSet, HashMap},
    ops::ControlFlow,
};

use lazaret_format::{
    Beside, Body, Cause, Deliverer, Event, Hash, Key, Kind, QuarantineId, RefusalRecord, Subject, fold_actor,
    fold_word,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    Row, case_of, find_quarantine,
    listing::{bad_cursor, parse_lines},
    strings,
};
use crate::{
    Error, Result,
    env::dates,
    ledger::log::{Log, Order},
    names::{self, Place},
};

/// Which refusals to list.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct RefusalFilter {
    /// Any name in the request: the artifact, its package, a stated class, the action or the actor.
    /// Several subjects go on lines of their own.
    pub subject: Option<String>,
    pub actor: Option<String>,
    pub action: Option<String>,
    /// A quarantine's id.
    pub quarantine: Option<String>,
    /// Only those by a quarantine of this case.
    pub case: Option<String>,
    /// Refused at or after this date or time.
    pub since: Option<String>,
    pub until: Option<String>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    pub limit: Option<usize>,
}

/// A recorded refusal.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct RefusalView {
    /// The entry that records it.
    pub index: u64,
    pub time: String,
    /// The artifact's first name.
    pub subject: String,
    pub subjects: Vec<String>,
    pub action: String,
    pub actor: Option<String>,
    /// Set if the actor is kept beside the chain. `actor` is then empty wherever that content is absent.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub actor_hidden: bool,
    /// In format 2, the name of the token that brought it, or `(hidden)`. The node's own have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delivered_by: Option<String>,
    /// The guarded host that refused it. This and the next two are absent where they are hidden, and that content is not here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    /// The file on that host. Spaces, percent signs and invisible characters are percent-encoded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The program that tried to start or open the file, written likewise.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub program: Option<String>,
    pub consumer: Option<String>,
    pub classes: Vec<String>,
    /// `quarantined`, `stale-head`, or `unlisted` for refusals known only by their number.
    pub reason: String,
    pub quarantines: Vec<String>,
    /// The cases that those are filed under.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cases: Vec<String>,
    /// The size of the head that it was decided under.
    pub size: u64,
    /// How many identical refusals this stands for.
    pub count: u64,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct RefusalPage {
    pub refusals: Vec<RefusalView>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

impl RefusalView {
    /// `refusal` is the one at `position` in `entry`.
    pub fn of(log: &dyn Log, entry: &Event, position: usize, refusal: &RefusalRecord) -> Result<Self> {
        let (index, Beside { actor: hidden, place }) = (entry.index(), entry.statement().beside(position));
        let reveal = |digest: &Hash| log.hidden_name(digest).map(|hidden| hidden.name);
        let request = &refusal.request;
        let Place { host, path, program } = match place.as_ref().and_then(reveal) {
            Some(lines) => Place::among(&parse_lines(&lines).unwrap_or_default()),
            None => Place::among(&request.subjects()[1..]),
        };
        let (reason, issuances) = match &refusal.cause {
            Cause::Quarantined(issuances) => ("quarantined", issuances.as_slice()),
            Cause::StaleHead => ("stale-head", [].as_slice()),
            _ => ("other", [].as_slice()),
        };
        let issuances = issuances.iter().map(|index| log.event(*index)).collect::<Result<Vec<_>, _>>()?;
        Ok(Self {
            index,
            time: refusal.time.to_string(),
            subject: request.subjects()[0].to_string(),
            subjects: strings(request.subjects()),
            action: request.action().into(),
            actor: request.actor().map(String::from).or_else(|| reveal(&hidden?)),
            actor_hidden: hidden.is_some(),
            delivered_by: entry.statement().deliverer().map(|deliverer| match deliverer {
                Deliverer::Token(name) => name.clone(),
                Deliverer::Hidden(digest) => reveal(digest).unwrap_or("(hidden)".into()),
                other => format!("{other:?}"),
            }),
            host,
            path,
            program,
            consumer: request.consumer().map(String::from),
            classes: strings(request.classes()),
            reason: reason.into(),
            quarantines: strings(issuances.iter().map(|issuance| QuarantineId::from(issuance.citation()))),
            cases: strings(BTreeSet::from_iter(issuances.iter().filter_map(|issuance| case_in(issuance)))),
            size: refusal.size,
            count: refusal.count.into(),
        })
    }

    /// Where a guarded host refused it, in words.
    pub fn place(&self) -> Option<String> {
        let program = self.program.as_ref().map(|program| format!(", by {program}")).unwrap_or_default();
        Some(format!("{}:{}{program}", self.host.as_ref()?, self.path.as_deref().unwrap_or("?")))
    }

    fn unlisted(event: &Event, count: u64) -> Self {
        let (subject, action, actor, consumer, subjects, classes, quarantines) = Default::default();
        Self {
            index: event.index(),
            time: event.time().to_string(),
            reason: "unlisted".into(),
            size: event.index(),
            count,
            subject,
            subjects,
            action,
            actor,
            actor_hidden: false,
            delivered_by: None,
            host: None,
            path: None,
            program: None,
            consumer,
            classes,
            quarantines,
            cases: Vec::new(),
        }
    }
}

fn case_in(event: &Event) -> Option<String> {
    if let Body::Issued(issuance) = event.body() { case_of(issuance) } else { None }
}

impl Row for RefusalView {
    const COLUMNS: &[&str] =
        &["index", "time", "subjects", "action", "actor", "consumer", "reason", "quarantines", "count"];

    fn cells(&self) -> Vec<String> {
        let Self { index, time, subjects, action, actor, consumer, reason, quarantines, count, .. } =
            self.clone();
        vec![
            index.to_string(),
            time,
            subjects.join(" "),
            action,
            actor.unwrap_or_default(),
            consumer.unwrap_or_default(),
            reason,
            quarantines.join(" "),
            count.to_string(),
        ]
    }
}

impl RefusalFilter {
    /// Whether it may ask for an actor.
    pub fn names_actor(&self) -> bool {
        let is_actor = |line: &str| matches!(line.parse(), Ok(Subject::Actor(_)));
        self.actor.is_some() || self.subject.as_ref().is_some_and(|names| names.lines().any(is_actor))
    }

    /// The keys of its subjects, in each of their equal spellings.
    pub fn subject_keys(&self) -> Result<Option<Vec<Key>>> {
        let keys = |subjects: Vec<Subject>| {
            subjects.iter().flat_map(names::equal_spellings).flat_map(|name| name.keys()).collect()
        };
        Ok(self.subject.as_deref().map(parse_lines).transpose()?.map(keys))
    }

    pub fn page(&self, log: &dyn Log) -> Result<RefusalPage> {
        let span = dates::parse_between(self.since.as_deref(), self.until.as_deref())?;
        let keys = self.subject_keys()?;
        let actor = self.actor.as_deref().map(fold_actor).transpose()?;
        let action = self.action.as_deref().map(fold_word).transpose()?;
        let issuance = self
            .quarantine
            .as_ref()
            .map(|id| find_quarantine(log, id.parse().map_err(Error::input)?))
            .transpose()?
            .map(|found| found.event().index());
        let asks_for_actor = self.names_actor();
        let with_actor = |entry: &Event, position, refusal: &RefusalRecord| {
            let hidden =
                log.hidden_name(&entry.statement().beside(position).actor.filter(|_| asks_for_actor)?)?;
            Some(RefusalRecord { request: refusal.request.by(Some(hidden.name)).ok()?, ..refusal.clone() })
        };
        let is_wanted = |refusal: &RefusalRecord| {
            span.contains(&refusal.time)
                && keys.as_ref().is_none_or(|keys| keys.iter().any(|key| refusal.request.keys().contains(key)))
                && actor.as_ref().is_none_or(|actor| refusal.request.actor() == Some(actor))
                && action.as_ref().is_none_or(|action| refusal.request.action() == action)
                && issuance.is_none_or(|issuance| matches!(&refusal.cause, Cause::Quarantined(causes) if causes.contains(&issuance)))
        };
        let case = self.case.as_deref().map(fold_word).transpose()?;
        let mut in_case = HashMap::new();
        let mut is_of_case = |refusal: &RefusalRecord| -> Result<bool> {
            let (Some(_), Cause::Quarantined(issuances)) = (&case, &refusal.cause) else {
                return Ok(case.is_none());
            };
            for index in issuances {
                if !in_case.contains_key(index) {
                    in_case.insert(*index, case_in(&*log.event(*index)?) == case);
                }
            }
            Ok(issuances.iter().any(|index| in_case[index]))
        };
        let is_unfiltered =
            case.is_none() && keys.is_none() && actor.is_none() && action.is_none() && issuance.is_none();
        let start = match &self.cursor {
            None => (u64::MAX, 0),
            Some(cursor) => parse_cursor(cursor).ok_or_else(bad_cursor)?,
        };
        let mut page = RefusalPage::default();
        log.scan(
            issuance.unwrap_or(0)..start.0.saturating_add(1),
            &[Kind::Refused],
            Order::NewestFirst,
            &mut |entry| {
                let Body::Refused(batch) = entry.body() else { return Ok(ControlFlow::Continue(())) };
                // The position after the last refusal stands for those known only by their number.
                for position in
                    (0..=batch.refusals.len()).rev().filter(|position| (entry.index(), *position) <= start)
                {
                    let view = match batch.refusals.get(position) {
                        Some(refusal)
                            if is_wanted(
                                with_actor(entry, position, refusal).as_ref().unwrap_or(refusal),
                            ) && is_of_case(refusal)? =>
                        {
                            RefusalView::of(log, entry, position, refusal)?
                        }
                        None if batch.unlisted > 0 && is_unfiltered && span.contains(&entry.time()) => {
                            RefusalView::unlisted(entry, batch.unlisted)
                        }
                        _ => continue,
                    };
                    if Some(page.refusals.len()) == self.limit {
                        page.next = Some(format!("{}.{position}", entry.index()));
                        return Ok(ControlFlow::Break(()));
                    }
                    page.refusals.push(view);
                }
                // A refusal is recorded after it happens, give or take another node's clock.
                Ok(if entry.time().plus(60_000) < *span.start() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                })
            },
        )?;
        Ok(page)
    }
}

pub(super) fn parse_cursor(cursor: &str) -> Option<(u64, usize)> {
    let (index, position) = cursor.split_once('.')?;
    Some((index.parse().ok()?, position.parse().ok()?))
}
