//! Quarantines by where they stand and what they are about, newest first.

use askama::Template;
use axum::response::Response;
use lazaret_format::{Subject, fold_word};

use super::{Cards, Choice, Paging, Tabs, refusals::period_in};
use crate::{
    ErrorKind, Result, View,
    base::paging::Pager,
    console::{
        cases,
        fields::Fields,
        visit::{Page, QUARANTINES, Visit},
        words::Count,
    },
    inspect::{CaseView, Stage},
    names::pasted::{all_readings, unwrapped},
    node::catalogue::Search,
};

const PAGE_LENGTH: usize = 25;
/// Each one's name in an address, its label, and its stages.
const STATES: [(&str, &str, &[Stage]); 6] = [
    ("standing", "Standing", Stage::OPEN),
    ("releasing", "Release begun", &[Stage::Releasing]),
    ("in-review", "In review", &[Stage::InReview]),
    ("rejected", "Rejected", &[Stage::Rejected]),
    ("lifted", "Lifted", &[Stage::Lifted]),
    ("all", "All", Stage::ALL),
];

/// The typed filters: each one's name, label and example.
const FILTERS: [(&str, &str, &str); 5] = [
    ("text", "Words", "in a reason or a name"),
    ("subject", "Package or subject", "left-pad@1.3.0"),
    ("case", "Case", "any"),
    ("since", "Issued from (UTC)", "YYYY-MM-DD"),
    ("until", "To (UTC)", "YYYY-MM-DD"),
];
const CHOICES: [(&str, &str); 2] = [("issuer", "Issuer"), ("release", "Procedure")];
const CASES_SUGGESTED_MAX: usize = 100;
const WORDS_MAX: usize = 16;

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "quarantines.html")]
struct Quarantines<'a> {
    state: &'a str,
    filters: [((&'static str, &'static str, &'static str), &'a str); FILTERS.len()],
    choices: Vec<Choice>,
    cases: Vec<String>,
    is_filtered: bool,
    problem: Option<String>,
    /// The one that is filtered by, and the address of its page.
    case: Option<(CaseView, String)>,
    results: Option<Results>,
}

struct Results {
    states: Tabs,
    matches: Count,
    /// How many match in the other states, and the link to all.
    elsewhere: (Count, String),
    cards: Cards,
    paging: Paging,
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    visit.show(QUARANTINES, build).await
}

fn build(visit: &Visit, view: &View) -> Result<Page> {
    let query = &visit.query;
    let (state, _, stages) =
        STATES.into_iter().find(|(name, ..)| *name == query.text("state")).unwrap_or(STATES[0]);
    // A mistyped filter is answered beside the form, with what was typed still in it.
    let (results, problem) = match find(visit, view, state, stages) {
        Err(error) if error.kind() == ErrorKind::Input => (None, Some(error)),
        found => (Some(found?), None),
    };
    let catalogue = visit.catalogue().read();
    let choice = |(filter, names): (_, std::collections::BTreeSet<String>)| {
        Choice::of(filter, names.into_iter().map(|name| (name.clone(), name)), query)
    };
    let names = FILTERS.iter().map(|filter| filter.0).chain(CHOICES.map(|choice| choice.0));
    let page = Quarantines {
        state,
        filters: FILTERS.map(|filter| (filter, query.text(filter.0))),
        choices: CHOICES.into_iter().zip(catalogue.terms.names()).map(choice).collect(),
        cases: catalogue.cases.all().take(CASES_SUGGESTED_MAX).map(|case| case.case.clone()).collect(),
        is_filtered: names.into_iter().any(|name| query.get(name).is_some()),
        problem: problem.as_ref().map(ToString::to_string),
        case: case_in(query)
            .ok()
            .flatten()
            .and_then(|case| Some((catalogue.cases.get(&case)?.clone(), cases::link(&case)))),
        results,
    };
    drop(catalogue);
    Ok(Page::new("Quarantines", &page)?.despite(problem.as_ref()))
}

fn case_in(query: &Fields) -> Result<Option<String>> {
    Ok(query.get("case").map(|typed| fold_word(unwrapped(&typed))).transpose()?)
}

fn find(visit: &Visit, view: &View, state: &str, stages: &[Stage]) -> Result<Results> {
    let query = &visit.query;
    let (case, mut text, mut subject) = (case_in(query)?, query.get("text"), query.get("subject"));
    // The catalogue has no digests among its words, so one is looked up as a subject.
    let is_digest = |name: &Subject| matches!(name, Subject::File { .. } | Subject::Digest { .. });
    if subject.is_none() {
        subject = text.take_if(|typed| all_readings(typed).is_ok_and(|names| names.iter().all(is_digest)));
    }
    if query.text("text").split_whitespace().count() > WORDS_MAX {
        return Err(crate::Error::input(format!("that is more than {WORDS_MAX} words; give fewer")));
    }
    let [issuer, procedure] = CHOICES.map(|(name, _)| Choice::value_in(query, name));
    let search = Search {
        stages,
        case: case.as_deref(),
        text: text.as_deref().map(unwrapped),
        subjects: subject.as_deref().map(all_readings).transpose()?,
        issuer: issuer.as_deref(),
        procedure: procedure.as_deref(),
        issued: period_in(query)?,
    };
    let mut pager = Pager::new(query.cursor()?, PAGE_LENGTH);
    let counts = visit.catalogue().search(view, &search, &mut pager)?;
    let link = |state: &str| query.with("cursor", "").with("state", state).link(QUARANTINES.path);
    let tab = |(name, label, stages): (&str, &str, _)| {
        (format!("{label} ({})", Count(counts.sum(stages))), link(name), name == state)
    };
    let cards = Cards::at(&visit.narrator(view), pager.page.iter().copied())?;
    Ok(Results {
        states: STATES.into_iter().map(tab).collect(),
        matches: Count(pager.total),
        elsewhere: (Count(counts.sum(Stage::ALL) - pager.total), link("all")),
        cards: Cards { shows_missing: stages == [Stage::Releasing], ..cards },
        paging: Paging::of(&pager, query, QUARANTINES.path),
    })
}
