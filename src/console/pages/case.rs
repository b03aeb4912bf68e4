//! The cases, and one case: what it holds, who was refused, and how it is released.

use std::collections::BTreeMap;

use askama::Template;
use axum::response::Response;
use lazaret_format::fold_word;

use super::{
    Cards, Instruction,
    refusals::{Sample, time_of},
};
use crate::{
    Error, ErrorKind, Result, View,
    base::{paging::Pager, text::shell_word},
    console::{
        cases::CaseTable,
        fields::Fields,
        visit::{Page, QUARANTINES, REFUSALS, Visit},
        words::Count,
    },
    inspect::{CaseView, RefusalFilter, Stage},
    node::catalogue::Search,
    web::extract::Segment,
};

const CASES_LISTED_MAX: usize = 1_000;
const QUARANTINES_LISTED_MAX: usize = 10;
const ACTORS_LISTED_MAX: usize = 20;

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "case_list.html")]
struct CaseList {
    table: CaseTable,
}

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "case.html")]
struct CasePage {
    case: CaseView,
    /// Each count, its label and its link.
    totals: [(Count, &'static str, String); 4],
    /// The newest of those that stand.
    cards: Cards,
    /// Those refused most often come first.
    actors: Vec<Refused>,
    actors_left_out: Count,
    /// How many refusals `actors` was worked out from, if that is not all.
    sampled: Option<Count>,
    instructions: Vec<Instruction>,
}

struct Refused {
    actor: String,
    count: Count,
    latest: String,
    link: Option<String>,
}

pub(in crate::console) async fn list(visit: Visit) -> Response {
    let build = |visit: &Visit, view: &View| match visit.query.get("case") {
        Some(case) => build(visit, view, &case),
        None => {
            let table = CaseTable::of_newest(&visit.catalogue().read().cases, CASES_LISTED_MAX, true);
            Page::new("Cases", &CaseList { table })
        }
    };
    visit.show(QUARANTINES, build).await
}

pub(in crate::console) async fn show(visit: Visit, Segment(case): Segment) -> Response {
    visit.show(QUARANTINES, move |visit, view| build(visit, view, &case)).await
}

fn build(visit: &Visit, view: &View, typed: &str) -> Result<Page> {
    let name = fold_word(typed)?;
    let case = visit.catalogue().read().cases.get(&name).cloned().ok_or_else(|| {
        Error::new(
            ErrorKind::NotFound,
            format!("no quarantine is filed under {name:?}; the page /cases lists the cases"),
        )
    })?;
    let mut pager = Pager::new(None, QUARANTINES_LISTED_MAX);
    let counts = visit.catalogue().search(
        view,
        &Search { case: Some(&name), ..Search::in_stages(Stage::OPEN) },
        &mut pager,
    )?;
    let of_case = Fields::of("case", &name);
    let tile = |stages, label, state| {
        (Count(counts.sum(stages)), label, of_case.with("state", state).link(QUARANTINES.path))
    };

    let sample =
        Sample::of(visit, view, RefusalFilter { case: Some(name.clone()), ..RefusalFilter::default() })?;
    let mut by_actor = BTreeMap::new();
    for refusal in &sample.refusals {
        let unnamed = if refusal.actor_hidden { "Hidden" } else { "Not stated" };
        let refused = by_actor
            .entry((&refusal.actor, refusal.actor.is_none().then_some(unnamed)))
            .or_insert_with(|| Refused {
                actor: refusal.actor.as_deref().unwrap_or(unnamed).into(),
                count: Count(0),
                latest: time_of(refusal),
                link: refusal
                    .actor
                    .as_ref()
                    .map(|actor| of_case.with("actor", &format!("actor:{actor}")).link(REFUSALS.path)),
            });
        refused.count.0 += refusal.count;
    }
    let mut actors = Vec::from_iter(by_actor.into_values());
    actors.sort_by_key(|refused| std::cmp::Reverse(refused.count.0));

    let instruct = |(who, verb): (&str, &str)| Instruction {
        who: who.into(),
        command: visit.command(view, &format!("{verb} --case={}", shell_word(&name))),
    };
    let steps = [
        ("Each approver approves all that stand:", "approve"),
        ("Then any authority releases them:", "release"),
    ];
    let page = CasePage {
        totals: [
            tile(Stage::OPEN, "standing", "standing"),
            tile(&[Stage::Releasing], "with a release begun", "releasing"),
            tile(&[Stage::Lifted], "lifted", "lifted"),
            (Count(case.refusals), "refusals", of_case.link(REFUSALS.path)),
        ],
        instructions: steps.into_iter().filter(|_| pager.total > 0).map(instruct).collect(),
        cards: Cards::at(&visit.narrator(view), pager.page)?,
        actors_left_out: Count(actors.len().saturating_sub(ACTORS_LISTED_MAX) as u64),
        actors: actors.into_iter().take(ACTORS_LISTED_MAX).collect(),
        sampled: (!sample.is_whole).then(|| Count(sample.count())),
        case,
    };
    Page::new(format!("Case {name}"), &page)
}
