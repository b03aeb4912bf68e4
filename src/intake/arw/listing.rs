//! Listing memory entries and world diffs: all of them, as ARW does, or a filtered page.

use std::ops::ControlFlow;

use serde::Serialize;
use serde_json::Value;

use super::{render, sight, source_slug, stage_word, state_word};
use crate::{
    Result,
    intake::{
        Intake, actors,
        call::{Call, require},
        cohort::Cohort,
        failure::{Answer, Failure},
        index::{ALL, List},
        item::{INSPECT, Item, ItemKind},
        queue::Sight,
        roll::Roll,
        state::State,
    },
    node::tokens::{Holder, Role},
};

/// Gives the `before` of the next older page. The body stays the bare array that ARW's clients need.
pub(crate) const BEFORE_HEADER: &str = "lazaret-before";
pub(crate) const PAGE_ENTRIES_MAX: usize = 1_000;
/// A page ends once it holds this much.
const PAGE_BYTES_MAX: usize = 4 << 20;

/// The query parameters of a list.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Selection {
    pub id: Option<String>,
    /// Separated by commas.
    pub state: Option<String>,
    pub project_id: Option<String>,
    pub source: Option<String>,
    /// Only the newest so many, or fewer if they are large.
    pub limit: Option<usize>,
    pub before: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Page {
    /// Oldest first.
    pub entries: Vec<Value>,
    /// Set if older entries match too.
    pub before: Option<u64>,
}

impl Selection {
    pub(super) fn of(call: &Call) -> Answer<Self> {
        let text = |name| call.text(name).map(String::from);
        Ok(Self {
            id: text("id"),
            state: text("state"),
            project_id: text("project_id"),
            source: text("source"),
            limit: call.number("limit", 1..=PAGE_ENTRIES_MAX)?,
            before: call.number("before", 0..=u64::MAX)?,
        })
    }

    /// A mistyped state must not look like an empty queue.
    fn states(&self, kind: ItemKind) -> Answer<Vec<&'static str>> {
        let known = match kind {
            ItemKind::Memory => ["queued", "needs_extractor", "admitted", "rejected"],
            _ => ["queued", "conflict", "applied", "rejected"],
        };
        let Some(words) = &self.state else { return Ok(known.into()) };
        let state = |word: &str| {
            let found =
                known.into_iter().find(|state| word.trim().replace('-', "_").eq_ignore_ascii_case(state));
            found.ok_or_else(|| Failure::invalid("state", format!("give any of {}", known.join(", "))))
        };
        words.split(',').map(state).collect()
    }

    fn takes(&self, cohort: &Cohort) -> bool {
        let is_source = |wanted: &String| {
            cohort.kind == ItemKind::Memory && source_slug(&cohort.source) == source_slug(wanted)
        };
        self.project_id.as_ref().is_none_or(|wanted| *wanted == cohort.project)
            && self.source.as_ref().is_none_or(is_source)
    }
}

pub(super) fn list(intake: &Intake, holder: &Holder, kind: ItemKind, selection: &Selection) -> Answer<Page> {
    require(holder, &[Role::Moderate, Role::Intake, Role::Audit])?;
    actors::authorize_caller(intake, holder, INSPECT)?;
    let states = selection.states(kind)?;
    let mut page = Page::default();
    let mut bytes = 0;
    let takes = |cohort: &Cohort| {
        cohort.kind == kind && sight(holder, &cohort.submitter) > Sight::Nothing && selection.takes(cohort)
    };
    let mut visit = |item: &Item, size| -> Result<ControlFlow<()>> {
        if !takes(&Cohort::of(item)) {
            return Ok(ControlFlow::Continue(()));
        }
        let status = item.standing(intake, size)?.status;
        if !states.contains(&state_word(item, status, size)) {
            return Ok(ControlFlow::Continue(()));
        }
        if selection.limit.is_some_and(|limit| page.entries.len() >= limit || bytes >= PAGE_BYTES_MAX) {
            page.before = Some(item.index + 1);
            return Ok(ControlFlow::Break(()));
        }
        let entry = render(intake, item, sight(holder, &item.submitter), status, size);
        bytes += selection.limit.map_or(0, |_| entry.to_string().len());
        page.entries.push(entry);
        Ok(ControlFlow::Continue(()))
    };
    let mut walk = || -> Result<()> {
        let state = State::current(intake)?;
        if let Some(id) = &selection.id {
            return state.item(kind, id)?.map_or(Ok(()), |item| visit(&item, state.size).map(drop));
        }
        // The newest items most often fill the page, and then no cohort need be read.
        let mut before = selection.before.unwrap_or(ALL.end);
        for item in
            state.items(&List::OfKind(kind), before)?.take(selection.limit.map_or(0, |limit| limit + 16))
        {
            let item = item?;
            before = item.index;
            if visit(&item, state.size)?.is_break() {
                return Ok(());
            }
        }
        let state = State::to_list(intake)?;
        let mut roll = Roll::of(intake, &state)?;
        for listed in state.cohorts()? {
            let (number, cohort) = listed?;
            if takes(&cohort) {
                let tally = roll.tally(number, &cohort)?;
                roll.choose(tally, |stage| states.contains(&stage_word(kind, stage)));
            }
        }
        for index in roll.newest_first(before)? {
            if visit(&state.item_at(index?)?, state.size)?.is_break() {
                break;
            }
        }
        Ok(())
    };
    walk()?;
    page.entries.reverse();
    Ok(page)
}
