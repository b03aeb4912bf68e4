//! Quarantines and refusals, filtered and paged, newest first.

use std::ops::ControlFlow;

use lazaret_format::{
    Beside, Body, Cause, Deliverer, Event, Hash, Key, Kind, Quarantine, QuarantineId, RefusalRecord, Subject,
    Timestamp, fold_actor, fold_word,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    QuarantineView, Row, find_quarantine, strings,
    subject::{holds_at, lineages_of, with_versions},
};
use crate::{
    Error, Result,
    env::dates,
    ledger::log::{Log, Order},
    names::{self, Place},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum State {
    #[default]
    Standing,
    Lifted,
    /// Standing, with its procedure met.
    Due,
    All,
}

/// Which quarantines to list.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct QuarantineFilter {
    /// `standing` by default.
    #[param(inline)]
    pub state: Option<State>,
    /// Only those on this subject in any spelling, its package or its recorded classes. For a whole package,
    /// also those on its versions. Several subjects go on lines of their own.
    pub subject: Option<String>,
    pub issuer: Option<String>,
    /// The name of a template.
    pub release: Option<String>,
    /// Issued at or after this date or time.
    pub since: Option<String>,
    pub until: Option<String>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    pub limit: Option<usize>,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct QuarantinePage {
    pub quarantines: Vec<QuarantineView>,
    /// What may be left out, if this is a copy of the ledger that has no fresh head.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stale: Option<String>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

fn parse_lines(names: &str) -> Result<Vec<Subject>> {
    Ok(names.trim().split('\n').map(str::parse).collect::<Result<_, _>>()?)
}

impl QuarantineFilter {
    pub fn subjects(&self) -> Result<Option<Vec<Subject>>> {
        self.subject.as_deref().map(parse_lines).transpose()
    }

    pub fn page(&self, log: &dyn Log, now: Timestamp) -> Result<QuarantinePage> {
        let span = dates::parse_between(self.since.as_deref(), self.until.as_deref())?;
        let state = self.state.unwrap_or_default();
        let issuer = self.issuer.as_deref().map(fold_word).transpose()?;
        let release = self.release.as_deref().map(fold_word).transpose()?;
        let mut page = QuarantinePage::default();
        let mut offer = |quarantine: &Quarantine| -> Result<ControlFlow<()>> {
            let is_in_state = match state {
                State::Standing => holds_at(quarantine, now),
                State::Due => quarantine.is_standing(),
                State::Lifted => !quarantine.is_standing(),
                State::All => true,
            };
            if !is_in_state || !span.contains(&quarantine.event().time()) {
                return Ok(if quarantine.event().time() < *span.start() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                });
            }
            let view = QuarantineView::of(log, quarantine, now)?;
            let is_wanted = (state != State::Due || view.missing.is_empty())
                && issuer.as_ref().is_none_or(|issuer| fold_word(&view.issuer).as_ref() == Ok(issuer))
                && release.as_ref().is_none_or(|release| view.release == *release);
            if is_wanted && Some(page.quarantines.len()) == self.limit {
                page.next = Some((view.index + 1).to_string());
                return Ok(ControlFlow::Break(()));
            }
            page.quarantines.extend(is_wanted.then_some(view));
            Ok(ControlFlow::Continue(()))
        };
        let end = self.cursor.as_deref().map_or(Ok(u64::MAX), str::parse).map_err(|_| bad_cursor())?;
        if let Some(subjects) = self.subjects()? {
            let lineages = lineages_of(log, &with_versions(log, &subjects)?)?;
            let found: std::collections::BTreeMap<_, _> = lineages
                .iter()
                .flat_map(|lineage| lineage.quarantines())
                .map(|found| (found.event().index(), found))
                .collect();
            for (_, quarantine) in found.range(..end).rev() {
                if offer(quarantine)?.is_break() {
                    break;
                }
            }
        } else {
            log.scan(0..end, &[Kind::Issued], Order::NewestFirst, &mut |entry| {
                offer(&find_quarantine(log, entry.citation().into())?)
            })?;
        }
        Ok(page)
    }
}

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
            quarantines: issuances
                .iter()
                .map(|index| Ok(QuarantineId::from(log.event(*index)?.citation()).to_string()))
                .collect::<Result<_>>()?,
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
        }
    }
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
        let is_unfiltered = keys.is_none() && actor.is_none() && action.is_none() && issuance.is_none();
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
                            ) =>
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

fn bad_cursor() -> Error {
    Error::input("the cursor is malformed; pass the `next` of the page before")
}

fn parse_cursor(cursor: &str) -> Option<(u64, usize)> {
    let (index, position) = cursor.split_once('.')?;
    Some((index.parse().ok()?, position.parse().ok()?))
}
