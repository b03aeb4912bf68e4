//! Finds the items that something other than their own hold names, in this ledger and in those that it consults.

use std::ops::ControlFlow;

use lazaret_format::{Body, Citation, Entry, History, Key, Kind, Origin, Subject};

use super::{
    index::{ALL, Index, List},
    item::{Filed, Item, ItemKind},
    state::State,
};
use crate::{
    Result, View,
    ledger::log::{Log, Order},
    names::Spellings,
};

const KINDS: [Kind; 4] = [Kind::Issued, Kind::Violation, Kind::Classified, Kind::Superseded];
/// Writes wait for a step, so a long ledger is searched in many.
const STEP_ENTRIES: u64 = 8_192;

/// Searches a little further in each ledger, and says whether that has reached the end of them all.
pub(super) fn step(state: &mut State) -> Result<bool> {
    // Until an item is held, nothing needs the search.
    if state.cohorts()?.next().is_none() {
        return Ok(true);
    }
    let (node, mut is_level) = (state.node.clone(), true);
    for (position, ledger) in node.authorizer().ledgers()?.enumerate() {
        let view = ledger.view()?;
        let size = if position == 0 { state.size } else { view.size() };
        is_level &= search(&mut state.index, &view, size, position == 0)?;
    }
    Ok(is_level)
}

fn search(index: &mut Index, view: &View, size: u64, is_own: bool) -> Result<bool> {
    // A consulted ledger's copy may have been replaced by one with another history.
    let from = match index.get::<Citation>(&List::Watched(view.ledger()), 0)? {
        Some(last) if last.index < size && view.event(last.index)?.citation() == last => last.index + 1,
        _ => 0,
    };
    if from >= size {
        return Ok(true);
    }
    let range = from..size.min(from + STEP_ENTRIES);
    view.scan(range.clone(), &KINDS, Order::OldestFirst, &mut |entry| {
        let names_item = |subject: &&Subject| {
            matches!(subject, Subject::Id(id) if id.split('/').next().and_then(ItemKind::named).is_some())
        };
        for subject in entry.body().subjects().iter().filter(names_item) {
            if !(is_own && is_first_hold(index, entry)?) {
                subject.keys().try_for_each(|key| name(index, key))?;
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    index.put(&List::Watched(view.ledger()), 0, &view.event(range.end - 1)?.citation())?;
    Ok(range.end == size)
}

fn is_first_hold(index: &Index, entry: &Entry) -> Result<bool> {
    Ok(matches!(entry.body(), Body::Issued(issuance) if matches!(issuance.origin, Origin::Intake { .. }))
        && index.get(&List::Holds, entry.index())? == Some(entry.index() + 1))
}

fn name(index: &mut Index, key: Key) -> Result<()> {
    index.add(&List::Named(key), 0)?;
    let named: Vec<(u64, u64)> =
        index.rows(&List::Under(key), ALL, Order::OldestFirst)?.collect::<Result<_>>()?;
    named.iter().try_for_each(|(item, cohort)| index.put(&List::NamedItems, *item, cohort))
}

/// Lists a new held item under every key that could hold it.
pub(super) fn admit(index: &mut Index, item: &Item) -> Result<()> {
    let Filed { cohort, .. } = &item.filed;
    let spellings = Spellings::of(&item.subject);
    for key in spellings.iter().chain([&item.subject]).flat_map(Subject::keys) {
        index.put(&List::Under(key), item.index, cohort)?;
        if index.has(&List::Named(key), 0)? {
            index.put(&List::NamedItems, item.index, cohort)?;
        }
    }
    Ok(())
}
