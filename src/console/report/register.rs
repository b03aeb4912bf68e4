//! Quarantines in brief. They are plain text in folded groups, so that a browser copes with a great many.

use std::collections::BTreeSet;

use crate::{
    Result,
    console::{
        narrator::Narrator,
        timeline::{mark_of, sketch},
    },
    inspect::{EventView, QuarantineDetail},
    text::{joined, visible},
};

const GROUP_LENGTH: usize = 1_000;

pub(super) struct Group {
    pub heading: String,
    pub text: String,
}

/// The quarantines issued at `indexes`, in that order.
pub(super) fn groups(narrator: &Narrator, indexes: &[u64]) -> Result<Vec<Group>> {
    let group = |indexes: &[u64]| {
        let [first, last] = [indexes[0], indexes[indexes.len() - 1]].map(|index| narrator.card_at(index));
        let [first, last] = [first?, last?]
            .map(|card| format!("{} ({})", card.view.quarantine, card.issued.formatted("%Y-%m-%d")));
        let lines = indexes.iter().map(|index| brief(narrator, *index)).collect::<Result<Vec<_>>>()?;
        Ok(Group { heading: format!("{first} to {last}"), text: lines.join("\n\n") })
    };
    indexes.chunks(GROUP_LENGTH).map(group).collect()
}

fn brief(narrator: &Narrator, index: u64) -> Result<String> {
    let quarantine = narrator.quarantine(index)?;
    let (card, detail) =
        (narrator.card(&quarantine)?, QuarantineDetail::of(narrator.history, &quarantine, narrator.now)?);
    let mark = |event: &EventView| {
        let event = narrator.history.event(event.index)?;
        Ok((event.time(), mark_of(&event).0))
    };
    let marks = detail.events.iter().map(mark).collect::<Result<Vec<_>>>()?;
    let approvals = detail.events.iter().filter(|event| event.kind == "approved");
    let approvers: BTreeSet<_> = approvals
        .map(|event| format!("{} under policy {}", event.by(), narrator.policy_number(event.index)))
        .collect();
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
    Ok(format!("{heading}\n{}: {}", view.subjects.join(" "), visible(&card.excerpt)))
}
