//! The queue of held facts, memory entries and world diffs.

use askama::Template;
use axum::response::Response;

use super::{
    Choice, Paging, Tabs,
    item::{Row, word},
    outcome::{self, Notice},
};
use crate::{
    Result, View,
    console::{
        fields::Fields,
        visit::{Page, REVIEW, Visit},
        words::{Count, abridged},
    },
    intake::{FACETS, QueueFilter, Status},
};

/// Also the most that one form decides.
pub(super) const PAGE_LENGTH: usize = 50;
/// In the order of [`Status`].
const STATUSES: [(&str, &str); 3] = [("", "Waiting"), ("released", "Accepted"), ("rejected", "Rejected")];
const FACET_LABELS: [&str; FACETS.len()] = ["Kind", "Risk marker", "Project", "Source"];
/// A filter offers its commonest values.
const OPTIONS_MAX: usize = 100;

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "review.html")]
struct Review<'a> {
    notices: Vec<Notice>,
    status: &'a str,
    statuses: Tabs,
    text: &'a str,
    choices: Vec<Choice>,
    is_filtered: bool,
    is_waiting: bool,
    matches: Count,
    unfiltered: Count,
    rows: Vec<Row>,
    /// The filters and the cursor, which the form carries on so that a decision leads back here.
    place: Fields,
    newest: String,
    cleared: String,
    may_decide: bool,
    may_postpone: bool,
    paging: Paging,
}

/// Those of `query`'s fields that say where in the queue someone is.
pub(super) fn place_in(query: &Fields) -> Fields {
    let names = ["status", "text", "cursor"].into_iter().chain(FACETS);
    names.fold(Fields::parse(""), |place, name| place.with(name, query.text(name)))
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    visit.show(REVIEW, build).await
}

fn build(visit: &Visit, _: &View) -> Result<Page> {
    let (query, place) = (&visit.query, place_in(&visit.query));
    let filter = QueueFilter {
        status: query.get("status").map_or(Ok(Status::Pending), |status| word("status", &status))?,
        facets: FACETS.map(|name| Choice::value_in(query, name)),
        text: query.text("text").into(),
        before: query.cursor()?,
        limit: PAGE_LENGTH,
    };
    let found = visit.console.intake.queue(&visit.holder, &filter)?;
    let start = place.with("cursor", "");
    let tab = |(position, (value, label)): (usize, (&str, &str))| {
        let label = format!("{label} ({})", Count(found.statuses[position]));
        (label, start.with("status", value).link(REVIEW.path), position == filter.status as usize)
    };
    let choice = |facet: usize| {
        let mut counted = Vec::from_iter(&found.facets[facet]);
        counted.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        // A value with a secret in it is not offered, since its option would hold the secret.
        counted.retain(|(value, _)| visit.console.node.redactor().matching(value).is_empty());
        let option = |(value, count): (&String, &u64)| {
            (value.clone(), format!("{} ({})", abridged(value, 60), Count(*count)))
        };
        Choice::of(
            (FACETS[facet], FACET_LABELS[facet]),
            counted.into_iter().take(OPTIONS_MAX).map(option),
            query,
        )
    };
    let (statuses, choices) =
        (STATUSES.into_iter().enumerate().map(tab).collect(), (0..FACETS.len()).map(choice).collect());
    let (paging, matches) = (Paging::of(&found.items, &place, REVIEW.path), Count(found.items.total));
    let rows =
        found.items.page.into_iter().map(|item| Ok(Row::of(item?, visit))).collect::<Result<Vec<_>>>()?;
    let review = Review {
        notices: outcome::notices(visit)?,
        status: query.text("status"),
        statuses,
        text: query.text("text"),
        choices,
        is_filtered: filter.facets.iter().any(Option::is_some) || !filter.text.is_empty(),
        is_waiting: filter.status == Status::Pending,
        matches,
        unfiltered: Count(found.unfiltered),
        newest: start.link(REVIEW.path),
        cleared: Fields::of("status", query.text("status")).link(REVIEW.path),
        may_decide: rows.iter().any(|row| row.item.can_decide),
        may_postpone: rows.iter().any(Row::may_postpone),
        rows,
        place,
        paging,
    };
    Page::new("Review", &review)
}
