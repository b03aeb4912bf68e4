//! Quarantines in brief. They are plain text in folded groups, so that a browser copes with a great many.

use std::collections::{BTreeSet, HashMap};

use lazaret_format::{Kind, Timestamp};

use crate::{
    Result,
    base::text::{joined, visible},
    console::{
        narrator::Narrator,
        timeline::{VOID_MARK, mark_of, sketch},
    },
    inspect::{Approvals, EventView},
};

const GROUP_LENGTH: usize = 1_000;

pub(super) struct Group {
    pub heading: String,
    pub text: String,
}

/// The quarantines issued at `indexes`, in that order.
pub(super) fn groups(narrator: &Narrator, indexes: &[u64]) -> Result<Vec<Group>> {
    let mut violations = HashMap::new();
    let group = |indexes: &[u64]| {
        let [first, last] = [indexes[0], indexes[indexes.len() - 1]].map(|index| narrator.card_at(index));
        let [first, last] = [first?, last?]
            .map(|card| format!("{} ({})", card.view.quarantine, card.issued.formatted("%Y-%m-%d")));
        let lines = indexes
            .iter()
            .map(|index| brief(narrator, *index, &mut violations))
            .collect::<Result<Vec<_>>>()?;
        Ok(Group { heading: format!("{first} to {last}"), text: lines.join("\n\n") })
    };
    indexes.chunks(GROUP_LENGTH).map(group).collect()
}

/// `violations` has the marks of those read so far, since one can affect every quarantine of its subject.
fn brief(
    narrator: &Narrator,
    index: u64,
    violations: &mut HashMap<u64, (Timestamp, char)>,
) -> Result<String> {
    let history = narrator.history;
    let quarantine = narrator.quarantine(index)?;
    let card = narrator.card(&quarantine)?;
    let approvals = Approvals::of(history, &quarantine)?;
    let mut marks = Vec::new();
    let mut approvers = BTreeSet::new();
    for cited in history.lineage(&quarantine.keys()[0])?.events_of(&quarantine) {
        if let Some(mark) = violations.get(&cited.index) {
            marks.push(*mark);
            continue;
        }
        let event = history.cited(&cited)?;
        let is_void = approvals.is_void(&event);
        let mark =
            (event.time(), if is_void { VOID_MARK.0 } else { mark_of(history.governance(), &event).0 });
        marks.push(mark);
        if event.kind() == Kind::Violation {
            violations.insert(cited.index, mark);
        } else if event.kind() == Kind::Approved && !is_void {
            let approver = EventView::of(history.governance(), &event).by();
            approvers.insert(format!("{approver} under policy {}", narrator.policy_number(cited.index)));
        }
    }
    let view = &card.view;
    let heading = format!(
        "{} {} {}, issued {} by {}, held {}{}{}",
        sketch(&marks, quarantine.is_standing().then_some(narrator.now)),
        view.quarantine,
        view.state,
        card.issued.formatted("%Y-%m-%d"),
        view.issuer,
        card.held,
        if approvers.is_empty() { "" } else { ", approved by " },
        joined(approvers),
    );
    // Names in full, so that the browser's search finds them; on one line, so that no reason can forge a record.
    let ranges: String = view.ranges.iter().map(|range| format!(" ({range})")).collect();
    let exceptions = view.exceptions_in_brief();
    Ok(format!(
        "{heading}\n{}{ranges}{}: {}",
        view.subjects.join(" "),
        visible(&exceptions),
        visible(&card.excerpt)
    ))
}
