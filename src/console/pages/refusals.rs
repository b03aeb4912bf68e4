//! Recorded refusals, filtered.

use std::{
    ops::RangeInclusive,
    time::{Duration, Instant},
};

use askama::Template;
use axum::response::Response;
use lazaret_format::{QuarantineId, Timestamp};

use super::Paging;
use crate::{
    Error, ErrorKind, Result, View,
    console::{
        fields::Fields,
        narrator::Narrator,
        visit::{Page, REFUSALS, Visit},
        words::{Count, name_in_brief},
    },
    env::dates,
    inspect::{RefusalFilter, RefusalPage, RefusalView},
    names::pasted::{all_readings, unwrapped},
};

const PAGE_LENGTH: usize = 25;
/// Counting stops at this many rows, or after this long, and then says "at least".
const SAMPLE_ROWS_MAX: usize = 5_000;
const SAMPLE_PATIENCE: Duration = Duration::from_millis(60);
const SAMPLE_STEP_ROWS: usize = 50;
/// Each filter's name, label and example.
const FILTERS: [(&str, &str, &str); 7] = [
    ("subject", "Subject", "pkg:npm/left-pad"),
    ("actor", "Actor", "anyone"),
    ("action", "Action", "any"),
    ("quarantine", "Quarantine", "q41-9f3ac2d1"),
    ("case", "Case", "any"),
    ("since", "From (UTC)", "YYYY-MM-DD"),
    ("until", "To (UTC)", "YYYY-MM-DD"),
];

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "refusals.html")]
struct Refusals {
    /// Each of [`FILTERS`], and what was typed in it.
    filters: [((&'static str, &'static str, &'static str), String); FILTERS.len()],
    is_filtered: bool,
    problem: Option<String>,
    table: RefusalTable,
    csv: String,
    /// Such as `At least 5,000 refusals`.
    count: String,
    paging: Paging,
    /// On any page but the first, the address of that.
    newest: Option<String>,
}

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "refusal_table.html")]
pub(super) struct RefusalTable {
    rows: Vec<Row>,
    shows_cause: bool,
}

struct Row {
    refusal: RefusalView,
    time: String,
    title: String,
    link: String,
    count: Count,
}

impl RefusalTable {
    pub fn of(refusals: Vec<RefusalView>, narrator: &Narrator, shows_cause: bool) -> Self {
        let row = |refusal: RefusalView| Row {
            time: time_of(&refusal),
            title: name_in_brief(&narrator.redactor.redact(&refusal.subject)),
            link: Fields::of("q", &refusal.subject).link("/search"),
            count: Count(refusal.count),
            refusal,
        };
        Self { rows: refusals.into_iter().map(row).collect(), shows_cause }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }
}

pub(super) fn time_of(refusal: &RefusalView) -> String {
    refusal.time.get(..19).unwrap_or_default().replace('T', " ")
}

/// The newest refusals that match a filter, as many as a page has time for.
pub(super) struct Sample {
    pub refusals: Vec<RefusalView>,
    pub is_whole: bool,
}

impl Sample {
    pub fn of(visit: &Visit, view: &View, filter: RefusalFilter) -> Result<Self> {
        let mut filter = RefusalFilter { cursor: None, limit: Some(SAMPLE_STEP_ROWS), ..filter };
        let (mut refusals, started) = (Vec::new(), Instant::now());
        loop {
            let page = visit.catalogue().refusals(view, &filter)?;
            refusals.extend(page.refusals);
            if page.next.is_none() || refusals.len() >= SAMPLE_ROWS_MAX || started.elapsed() > SAMPLE_PATIENCE
            {
                return Ok(Self { refusals, is_whole: page.next.is_none() });
            }
            filter.cursor = page.next;
        }
    }

    pub fn count(&self) -> u64 {
        self.refusals.iter().fold(0, |sum, refusal| sum.saturating_add(refusal.count))
    }
}

/// The period between the fields From and To.
pub(super) fn period_in(query: &Fields) -> Result<RangeInclusive<Timestamp>> {
    let [since, until] =
        ["since", "until"].map(|name| query.get(name).map(|typed| unwrapped(&typed).to_owned()));
    Some(dates::parse_between(since.as_deref(), until.as_deref())?)
        .filter(|period| !period.is_empty())
        .ok_or_else(|| Error::input("From is after To, so nothing can match; change one of them"))
}

/// A name that may have been pasted with its kind in front, as in `actor:ci-runner`.
pub(super) fn bare_name(kind: &str, typed: &str) -> String {
    let typed = unwrapped(typed);
    typed
        .split_once(':')
        .filter(|(start, _)| start.eq_ignore_ascii_case(kind))
        .map_or(typed, |(_, name)| name)
        .into()
}

pub(super) fn filter_of(query: &Fields, limit: usize) -> RefusalFilter {
    let [mut subject, actor, action, mut quarantine, case, since, until] =
        FILTERS.map(|(name, ..)| query.get(name).map(|typed| unwrapped(&typed).to_string()));
    if quarantine.is_none() {
        quarantine = subject.take_if(|typed| typed.parse::<QuarantineId>().is_ok());
    }
    // Text that cannot be read goes on as it is, and the filter says what is wrong with it.
    let lines = |typed: String| match all_readings(&typed) {
        Ok(readings) => readings.iter().map(|name| format!("{name}\n")).collect(),
        Err(_) => typed,
    };
    RefusalFilter {
        subject: subject.map(lines),
        actor: actor.map(|typed| bare_name("actor", &typed)),
        action: action.map(|typed| bare_name("action", &typed)),
        quarantine,
        case,
        since,
        until,
        cursor: query.get("cursor"),
        limit: Some(limit),
    }
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    visit.show(REFUSALS, build).await
}

fn build(visit: &Visit, view: &View) -> Result<Page> {
    let query = &visit.query;
    // A mistyped filter is answered beside the form, with what was typed still in it.
    let filter = filter_of(query, PAGE_LENGTH);
    let found = period_in(query).and_then(|_| visit.catalogue().refusals(view, &filter));
    let (found, problem) = match found {
        Err(error) if matches!(error.kind(), ErrorKind::Input | ErrorKind::NotFound) => {
            (RefusalPage::default(), Some(error))
        }
        found => (found?, None),
    };
    let link = |cursor: &str| query.with("cursor", cursor).link(REFUSALS.path);
    let refusals = Refusals {
        count: if problem.is_none() { count(visit, view, &filter, &found)? } else { String::new() },
        filters: FILTERS.map(|filter| (filter, query.text(filter.0).into())),
        is_filtered: FILTERS.iter().any(|(name, ..)| query.get(name).is_some()),
        problem: problem.as_ref().map(ToString::to_string),
        table: RefusalTable::of(found.refusals, &visit.narrator(view), true),
        csv: query.with("cursor", "").link("/refusals.csv"),
        paging: Paging { place: String::new(), newer: None, older: found.next.as_deref().map(link) },
        newest: filter.cursor.as_ref().map(|_| link("")),
    };
    Ok(Page::new("Refusals", &refusals)?.despite(problem.as_ref()))
}

/// How many refused requests match, in words.
fn count(visit: &Visit, view: &View, filter: &RefusalFilter, page: &RefusalPage) -> Result<String> {
    let RefusalFilter { subject, actor, action, quarantine, case, since, until, cursor, .. } = filter;
    let is_simple = [subject, actor, action, since, until].iter().all(|field| field.is_none());
    let catalogue = visit.catalogue().read();
    let known = match (quarantine, case) {
        _ if cursor.is_none() && page.next.is_none() => {
            Some(page.refusals.iter().fold(0_u64, |sum, refusal| sum.saturating_add(refusal.count)))
        }
        _ if !is_simple => None,
        (None, None) => Some(catalogue.refusals.total()),
        (Some(id), None) => id.parse().ok().map(|id: QuarantineId| catalogue.holds.refusals(id.index())),
        (None, Some(case)) => {
            catalogue.cases.get(&lazaret_format::fold_word(case)?).map(|case| case.refusals)
        }
        (Some(_), Some(_)) => None,
    };
    drop(catalogue);
    if let Some(count) = known {
        return Ok(Count(count).of("refusal"));
    }
    let sample = Sample::of(visit, view, filter.clone())?;
    let counted = Count(sample.count()).of("refusal");
    Ok(if sample.is_whole { counted } else { format!("At least {counted}; the CSV has all") })
}
