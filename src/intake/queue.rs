//! Every kind of held item in one queue, for the console.

use std::collections::{BTreeMap, BTreeSet};

use lazaret_format::Subject;

use super::{
    Intake, actors, arw,
    cohort::{Cohort, Stage},
    decision::{Decision, Verdict},
    dossier::{Dossier, Length, redacted_text, text_of},
    index::{ALL, List},
    item::{INSPECT, Item, ItemKind, Status},
    roll::Roll,
    sketch::{Sketch, searched},
    state::State,
    stigmem,
};
use crate::{Result, base::paging::Pager, ledger::log::Order, node::tokens::Holder};

/// What the queue can be narrowed by, in the order of [`QueueFilter::facets`].
pub(crate) const FACETS: [&str; 4] = ["kind", "marker", "project", "source"];

pub(crate) struct QueueFilter {
    pub status: Status,
    /// The value wanted for each of [`FACETS`].
    pub facets: [Option<String>; FACETS.len()],
    /// Words that its id or its text must all have, in any order and any case.
    pub text: String,
    pub before: Option<u64>,
    pub limit: usize,
}

pub(crate) struct QueuePage {
    pub items: Pager<Result<Dossier>>,
    /// How many items would match with each status, in the order of [`Status`].
    pub statuses: [u64; 3],
    /// Likewise, with each value of each of [`FACETS`].
    pub facets: [BTreeMap<String, u64>; FACETS.len()],
    /// How many have the status wanted, whatever else they have.
    pub unfiltered: u64,
}

/// Some of the held items.
pub(crate) enum Chosen<'a> {
    ById(&'a [(ItemKind, String)]),
    Named(&'a Subject),
    /// Those that the holder decided with the form that had this mark.
    DecidedWith(&'a str),
}

/// A decision that a form asks for.
pub(crate) struct Ruling<'a> {
    pub verdict: Verdict,
    pub note: &'a str,
    /// The form's mark. The same form sent again records nothing.
    pub once: &'a str,
    /// For a fact, the garden that it should move to.
    pub target: Option<&'a str>,
}

/// How much of a held item a token's holder may see.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sight {
    Nothing,
    /// That it is held, and why.
    Outline,
    Whole,
}

impl Intake {
    /// The held items that `holder` may see.
    pub fn queue(&self, holder: &Holder, filter: &QueueFilter) -> Result<QueuePage> {
        let words = Vec::from_iter(filter.text.split_whitespace().map(str::to_lowercase));
        let mut found = QueuePage {
            items: Pager::new(filter.before, filter.limit),
            statuses: [0; 3],
            facets: Default::default(),
            unfiltered: 0,
        };
        actors::authorize_caller(self, holder, INSPECT)?;
        let state = State::to_list(self)?;
        let mut roll = Roll::of(self, &state)?;
        let is_wanted = |stage: Stage| stage.status() == filter.status;
        let mut total = 0;
        for listed in state.cohorts()? {
            let (number, cohort) = listed?;
            let sight = sight(&state, holder, &cohort);
            if sight == Sight::Nothing {
                continue;
            }
            let mut tally = roll.tally(number, &cohort)?;
            found.unfiltered += tally.count(is_wanted);
            if !words.is_empty() {
                tally = roll
                    .narrow(tally, &Sketch::of_words(&words), |item| self.has_words(item, sight, &words))?;
            }
            let (values, count) = (facets_of(&cohort, sight), tally.count(is_wanted));
            let is_unmet = |facet: &usize| {
                filter.facets[*facet]
                    .as_ref()
                    .is_some_and(|wanted| !values[*facet].contains(&wanted.as_str()))
            };
            let unmet = Vec::from_iter((0..FACETS.len()).filter(is_unmet));
            for facet in
                (0..FACETS.len()).filter(|facet| count > 0 && unmet.iter().all(|other| other == facet))
            {
                values[facet]
                    .iter()
                    .for_each(|value| *found.facets[facet].entry((*value).into()).or_default() += count);
            }
            if unmet.is_empty() {
                for stage in Stage::ALL {
                    found.statuses[stage.status() as usize] += tally.counts[stage as usize];
                }
                total += roll.choose(tally, is_wanted);
            }
        }
        for index in roll.newest_first(ALL.end)? {
            let index = index?;
            found.items.offer(index, || {
                let item = state.item_at(index)?;
                let sight = sight(&state, holder, &Cohort::of(&item));
                Dossier::of(self, holder, &item, (sight, Length::Preview), state.size)
            });
            if found.items.older().is_some() {
                break;
            }
        }
        found.items.total = total;
        Ok(found)
    }

    /// Those of the `chosen` items that `holder` may see, newest first.
    pub fn dossiers(&self, holder: &Holder, chosen: &Chosen) -> Result<Vec<Dossier>> {
        actors::authorize_caller(self, holder, INSPECT)?;
        let state = State::current(self)?;
        let listed = |list: List| state.index.numbers(&list, ALL, Order::OldestFirst);
        let indexes: BTreeSet<u64> = match chosen {
            Chosen::ById(ids) => {
                let found =
                    |(kind, id): &(_, String)| state.index.get(&List::WithId(*kind, id), 0).transpose();
                ids.iter().filter_map(found).collect::<Result<_>>()?
            }
            Chosen::Named(subject) => {
                let lists = subject.keys().map(|key| listed(List::Under(key))).collect::<Result<Vec<_>>>()?;
                lists.into_iter().flatten().collect::<Result<_>>()?
            }
            Chosen::DecidedWith(once) => {
                listed(List::DecidedWith(&holder.name, once))?.collect::<Result<_>>()?
            }
        };
        let length = if matches!(chosen, Chosen::DecidedWith(_)) { Length::Preview } else { Length::Whole };
        let mut found = Vec::new();
        for index in indexes.into_iter().rev() {
            let item = state.item_at(index)?;
            let sight = sight(&state, holder, &Cohort::of(&item));
            let is_lookalike = matches!(chosen, Chosen::Named(subject) if item.subject != **subject);
            if item.hold.is_some() && sight > Sight::Nothing && !is_lookalike {
                found.push(Dossier::of(self, holder, &item, (sight, length), state.size)?);
            }
        }
        Ok(found)
    }

    /// Decides as `holder`, under the same checks as the routes.
    pub fn decide_held(&self, holder: &Holder, kind: ItemKind, id: &str, ruling: &Ruling) -> Result<()> {
        let decision = Decision::new(kind, id, ruling.verdict, Some(ruling.note));
        Ok(Decision { once: Some(ruling.once), target: ruling.target, ..decision }
            .make(self, holder)
            .map(drop)?)
    }

    /// A search must not find what its page would hide, so it looks only at what the holder would be shown.
    fn has_words(&self, item: &Item, sight: Sight, words: &[String]) -> bool {
        let has_all = |text: &str| {
            let text = searched(item, text);
            words.iter().all(|word| text.contains(word))
        };
        match sight {
            Sight::Whole => has_all(&text_of(item)) && has_all(&redacted_text(item, self.node.redactor())),
            _ => has_all(""),
        }
    }
}

fn sight(state: &State, holder: &Holder, cohort: &Cohort) -> Sight {
    match cohort.kind {
        ItemKind::Fact => stigmem::sight(state, holder, cohort.garden.as_ref()),
        _ => arw::sight(holder, &cohort.submitter),
    }
}

/// Its values for each of [`FACETS`].
fn facets_of(cohort: &Cohort, sight: Sight) -> [Vec<&str>; FACETS.len()] {
    let (project, source) = if sight < Sight::Whole { ("", "") } else { (&*cohort.project, &*cohort.source) };
    let markers = cohort.markers.iter().map(String::as_str).collect();
    [vec![cohort.kind.name()], markers, vec![project], vec![source]].map(|values: Vec<&str>| {
        values.into_iter().map(str::trim).filter(|value| !value.is_empty()).collect()
    })
}
