//! Lifts that wait for the end of a quarantine on an item's submitter or source.
//!
//! Whoever asks about an item by its name does not know who sent it. So a moderator's acceptance is
//! recorded at once, and the hold stays on the chain until those actors are clear.

use std::collections::HashMap;

use lazaret_format::{Body, Outcome, Quarantine};

use super::{
    Intake, actors,
    index::{ALL, List},
    item::RECALL,
    state::State,
};
use crate::{Result, ledger::log::Order};

/// Which actors are quarantined. Many items share one, so each is looked up once.
#[derive(Default)]
pub(super) struct Actors(HashMap<String, bool>);

impl Actors {
    pub fn hold_back<'a>(&mut self, intake: &Intake, actors: impl Iterator<Item = &'a str>) -> Result<bool> {
        let mut is_held_back = false;
        for actor in actors {
            if !self.0.contains_key(actor) {
                self.0.insert(actor.into(), actors::is_quarantined(intake, actor, RECALL)?);
            }
            is_held_back |= self.0[actor];
        }
        Ok(is_held_back)
    }
}

pub(super) fn lift_attempt(hold: &Quarantine) -> Body {
    Body::ReleaseAttempted { quarantine: hold.citation(), outcome: Outcome::Lift }
}

/// Makes the attempts that were deferred, where nothing stands in their way any more.
pub(super) fn attempt_lifts(intake: &Intake) -> Result<()> {
    let state = State::current(intake)?;
    let mut actors = Actors::default();
    let mut attempts = Vec::new();
    for index in state.index.numbers(&List::Deferred, ALL, Order::OldestFirst)? {
        // The state reports one that cannot be read, and it must not hold up the others.
        let Ok(item) = state.item_at(index?) else { continue };
        if !actors.hold_back(intake, item.actors())? {
            let holds = intake.ledger().read(|view| item.holds_at(view, state.size))?.open;
            attempts.extend(holds.iter().map(|hold| intake.ledger().vouch(vec![lift_attempt(hold)])));
        }
    }
    attempts.into_iter().try_for_each(|attempt| match attempt.wait() {
        // Another node or a moderator was first.
        Err(error) if error.rule() == Some("already-lifted") => Ok(()),
        recorded => recorded.map(drop),
    })
}
