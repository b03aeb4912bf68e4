//! Quarantines by where they stand, newest first.

use askama::Template;
use axum::response::Response;
use lazaret_format::History;

use super::{Cards, Tabs};
use crate::{
    Result, View,
    console::{
        visit::{Page, QUARANTINES, Visit},
        words::Count,
    },
    inspect::Stage,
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

    let catalogue = visit.catalogue().read();
    let mut indexes: Vec<_> =
        catalogue.holds.before(end, stages).rev().take(PAGE_LENGTH + 1).map(|hold| hold.index).collect();
    let tab = |(name, label, stages): (&str, &str, _)| {
        (
            format!("{label} ({})", Count(catalogue.holds.count(stages))),
            format!("/quarantines?state={name}"),
            name == state,
        )
    };
    let states = STATES.into_iter().map(tab).collect();
    drop(catalogue);

    let older =
        indexes.get(PAGE_LENGTH).map(|next| format!("/quarantines?state={state}&cursor={}", next + 1));
    indexes.truncate(PAGE_LENGTH);
    let cards =
        Cards { shows_missing: stages == [Stage::Releasing], ..Cards::at(&visit.narrator(view), indexes)? };
    Page::new("Quarantines", &Quarantines { states, cards, older })
}
