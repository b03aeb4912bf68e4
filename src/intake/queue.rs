//! Every kind of held item in one queue, for the console.

use std::{collections::BTreeMap, ops::ControlFlow};

use lazaret_format::Subject;

use super::{
    Intake, actors, arw,
    decision::{Decision, Verdict},
    dossier::{Dossier, Length, markers_of, redacted_text, text_of},
    item::{INSPECT, Item, ItemKind, Payload, Status},
    state::State,
    stigmem,
};
use crate::{Result, base::paging::Pager, node::tokens::Holder};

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
        self.each_held(
            holder,
            |_| true,
            |item, sight, size| {
                let status = item.standing(self, size)?.status;
                found.unfiltered += u64::from(status == filter.status);
                if !self.has_words(item, sight, &words) {
                    return Ok(());
                }
                let values = facets_of(item, sight);
                let is_unmet = |facet: &usize| {
                    filter.facets[*facet]
                        .as_ref()
                        .is_some_and(|wanted| !values[*facet].contains(&wanted.as_str()))
                };
                let unmet = Vec::from_iter((0..FACETS.len()).filter(is_unmet));
                found.statuses[status as usize] += u64::from(unmet.is_empty());
                if status != filter.status {
                    return Ok(());
                }
                for facet in (0..FACETS.len()).filter(|facet| unmet.iter().all(|other| other == facet)) {
                    values[facet]
                        .iter()
                        .for_each(|value| *found.facets[facet].entry((*value).into()).or_default() += 1);
                }
                if unmet.is_empty() {
                    found.items.offer(item.index, || {
                        Dossier::of(self, holder, item, (sight, Length::Preview), size)
                    });
                }
                Ok(())
            },
        )?;
        Ok(found)
    }

    /// Those of the `chosen` items that `holder` may see, newest first.
    pub fn dossiers(&self, holder: &Holder, chosen: &Chosen) -> Result<Vec<Dossier>> {
        let is_chosen = |item: &Item| match chosen {
            Chosen::ById(ids) => ids.iter().any(|(kind, id)| *kind == item.kind() && *id == item.id),
            Chosen::Named(subject) => item.subject == **subject,
            Chosen::DecidedWith(once) => item.review_with(holder, once).is_some(),
        };
        let length = if matches!(chosen, Chosen::DecidedWith(_)) { Length::Preview } else { Length::Whole };
        let mut found = Vec::new();
        self.each_held(holder, is_chosen, |item, sight, size| {
            Dossier::of(self, holder, item, (sight, length), size).map(|dossier| found.push(dossier))
        })?;
        Ok(found)
    }

    /// Decides as `holder`, under the same checks as the routes.
    pub fn decide_held(&self, holder: &Holder, kind: ItemKind, id: &str, ruling: &Ruling) -> Result<()> {
        let decision = Decision::new(kind, id, ruling.verdict, Some(ruling.note));
        Ok(Decision { once: Some(ruling.once), target: ruling.target, ..decision }
            .make(self, holder)
            .map(drop)?)
    }

    fn each_held(
        &self,
        holder: &Holder,
        is_wanted: impl Fn(&Item) -> bool,
        mut visit: impl FnMut(&Item, Sight, u64) -> Result<()>,
    ) -> Result<()> {
        actors::authorize_caller(self, holder, INSPECT)?;
        State::walk(self, None, |item, size| {
            let sight = match item.kind() {
                _ if item.hold.is_none() || !is_wanted(item) => Sight::Nothing,
                ItemKind::Fact => stigmem::sight(&*State::current(self)?, holder, item),
                _ => arw::sight(holder, item),
            };
            if sight > Sight::Nothing {
                visit(item, sight, size)?;
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// A search must not find what its page would hide, so it looks only at what the holder would be shown.
    fn has_words(&self, item: &Item, sight: Sight, words: &[String]) -> bool {
        if words.is_empty() {
            return true;
        }
        let has_all = |text: &str| {
            let text = format!("{} {} {text}", item.id, item.submitter).to_lowercase();
            words.iter().all(|word| text.contains(word))
        };
        match sight {
            Sight::Whole => has_all(&text_of(item)) && has_all(&redacted_text(item, self.node.redactor())),
            _ => has_all(""),
        }
    }
}

/// Its values for each of [`FACETS`].
fn facets_of(item: &Item, sight: Sight) -> [Vec<&str>; FACETS.len()] {
    let (project, source) = match &*item.payload {
        _ if sight < Sight::Whole => ("", ""),
        Payload::Fact(fact) => ("", fact.source.as_str()),
        Payload::Memory(entry) => (entry.project_id.as_str(), entry.source.as_str()),
        Payload::WorldDiff(diff) => (diff.project_id.as_str(), diff.from_node.as_str()),
    };
    let markers = markers_of(item).iter().map(String::as_str).collect();
    [vec![item.kind().name()], markers, vec![project], vec![source]].map(|values: Vec<&str>| {
        values.into_iter().map(str::trim).filter(|value| !value.is_empty()).collect()
    })
}
