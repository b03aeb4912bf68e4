//! Recorded refusals, filtered.

use askama::Template;
use axum::response::Response;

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
    older: Option<String>,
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
            time: refusal.time.get(..19).unwrap_or_default().replace('T', " "),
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

pub(super) fn filter_of(query: &Fields, limit: usize) -> RefusalFilter {
    let [subject, actor, action, quarantine, case, since, until] =
        FILTERS.map(|(name, ..)| query.get(name).map(|typed| unwrapped(&typed).to_string()));
    // Text that cannot be read goes on as it is, and the filter says what is wrong with it.
    let lines = |typed: String| match all_readings(&typed) {
        Ok(readings) => readings.iter().map(|name| format!("{name}\n")).collect(),
        Err(_) => typed,
    };
    RefusalFilter {
        subject: subject.map(lines),
        actor,
        action,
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
    let found = match dates::parse_between(filter.since.as_deref(), filter.until.as_deref()) {
        Ok(span) if span.is_empty() => {
            Err(Error::input("From is after To, so nothing can match; change one of them"))
        }
        _ => visit.catalogue().refusals(view, &filter),
    };
    let (found, problem) = match found {
        Err(error) if matches!(error.kind(), ErrorKind::Input | ErrorKind::NotFound) => {
            (RefusalPage::default(), Some(error))
        }
        found => (found?, None),
    };
    let refusals = Refusals {
        filters: FILTERS.map(|filter| (filter, query.text(filter.0).into())),
        is_filtered: FILTERS.iter().any(|(name, ..)| query.get(name).is_some()),
        problem: problem.as_ref().map(ToString::to_string),
        table: RefusalTable::of(found.refusals, &visit.narrator(view), true),
        csv: query.with("cursor", "").link("/refusals.csv"),
        older: found.next.map(|cursor| query.with("cursor", &cursor).link("/refusals")),
    };
    Ok(Page::new("Refusals", &refusals)?.despite(problem.as_ref()))
}
