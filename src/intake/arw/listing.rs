//! Listing memory entries and world diffs: all of them, as ARW does, or a filtered page.

use std::ops::ControlFlow;

use serde::Serialize;
use serde_json::Value;

use super::{render, sight, source_slug, state_word};
use crate::{
    Result,
    intake::{
        Intake, actors,
        call::{Call, require},
        failure::{Answer, Failure},
        item::{INSPECT, Item, ItemKind, Payload},
        queue::Sight,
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

    fn takes(&self, item: &Item) -> bool {
        let (project, source) = match &*item.payload {
            Payload::Memory(entry) => (&entry.project_id, Some(&entry.source)),
            Payload::WorldDiff(diff) => (&diff.project_id, None),
            Payload::Fact(_) => return false,
        };
        self.project_id.as_ref().is_none_or(|wanted| wanted == project)
            && self
                .source
                .as_ref()
                .is_none_or(|wanted| source.is_some_and(|source| source_slug(source) == source_slug(wanted)))
    }
}

pub(super) fn list(intake: &Intake, holder: &Holder, kind: ItemKind, selection: &Selection) -> Answer<Page> {
    require(holder, &[Role::Moderate, Role::Intake, Role::Audit])?;
    actors::authorize_caller(intake, holder, INSPECT)?;
    let states = selection.states(kind)?;
    let mut page = Page::default();
    let mut bytes = 0;
    let mut visit = |item: &Item, size| -> Result<ControlFlow<()>> {
        let sight = sight(holder, item);
        if item.kind() != kind || sight == Sight::Nothing || !selection.takes(item) {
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
        let entry = render(intake, item, sight, status, size);
        bytes += selection.limit.map_or(0, |_| entry.to_string().len());
        page.entries.push(entry);
        Ok(ControlFlow::Continue(()))
    };
    match &selection.id {
        Some(id) => {
            let state = State::current(intake)?;
            state.item(kind, id).map(|item| visit(item, state.size)).transpose()?;
        }
        None => State::walk(intake, selection.before, visit)?,
    }
    page.entries.reverse();
    Ok(page)
}
