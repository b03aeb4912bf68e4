//! Quarantines by where they stand, newest first.

use askama::Template;
use axum::response::Response;
use lazaret_format::{History, fold_word};

use super::{Cards, Tabs};
use crate::{
    Result, View,
    console::{
        fields::Fields,
        visit::{Page, QUARANTINES, Visit},
        words::Count,
    },
    inspect::{CaseView, Stage},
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

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "quarantines.html")]
struct Quarantines {
    /// The one that is filtered by.
    case: Option<CaseView>,
    states: Tabs,
    cards: Cards,
    older: Option<String>,
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    visit.show(QUARANTINES, build).await
}

fn build(visit: &Visit, view: &View) -> Result<Page> {
    let (state, _, stages) =
        STATES.into_iter().find(|(name, ..)| *name == visit.query.text("state")).unwrap_or(STATES[0]);
    let end = visit.query.cursor()?.unwrap_or(u64::MAX).min(view.size());

    let case = visit.query.get("case").map(|typed| fold_word(&typed)).transpose()?;
    let link = |state: &str| Fields::of("state", state).with("case", case.as_deref().unwrap_or_default());

    let catalogue = visit.catalogue().read();
    let mut indexes: Vec<_> = catalogue.newest(end, stages, case.as_deref()).take(PAGE_LENGTH + 1).collect();
    let tab = |(name, label, stages): (&str, &str, _)| {
        let count = match &case {
            Some(case) => catalogue.newest(u64::MAX, stages, Some(case)).count() as u64,
            None => catalogue.holds.count(stages),
        };
        (format!("{label} ({})", Count(count)), link(name).link("/quarantines"), name == state)
    };
    let states = STATES.into_iter().map(tab).collect();
    let totals = |case: &String| {
        catalogue.cases.get(case).cloned().unwrap_or(CaseView { case: case.clone(), ..CaseView::default() })
    };
    let totals = case.as_ref().map(totals);
    drop(catalogue);

    let older = indexes
        .get(PAGE_LENGTH)
        .map(|next| link(state).with("cursor", &(next + 1).to_string()).link("/quarantines"));
    indexes.truncate(PAGE_LENGTH);
    let cards =
        Cards { shows_missing: stages == [Stage::Releasing], ..Cards::at(&visit.narrator(view), indexes)? };
    Page::new("Quarantines", &Quarantines { case: totals, states, cards, older })
}
