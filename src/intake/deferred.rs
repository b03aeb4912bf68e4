//! Lifts that wait for the end of a quarantine on an item's submitter or source.
//!
//! Whoever asks about an item by its name does not know who sent it. So a moderator's acceptance is
//! recorded at once, and the hold stays on the chain until those actors are clear.

use std::collections::HashMap;

use lazaret_format::{Body, Outcome, Quarantine};

use super::{
    Intake, actors,
    item::{Item, RECALL},
    state::State,
};
use crate::Result;

/// Which actors are quarantined. Many items share one, so each is looked up once.
#[derive(Default)]
pub(super) struct Actors(HashMap<String, bool>);

impl Actors {
    pub fn hold_back(&mut self, intake: &Intake, item: &Item) -> Result<bool> {
        for actor in item.actors() {
            if !self.0.contains_key(actor) {
                self.0.insert(actor.into(), actors::is_quarantined(intake, actor, RECALL)?);
            }
        }
        Ok(item.actors().any(|actor| self.0[actor]))
    }
}

pub(super) fn lift_attempt(hold: &Quarantine) -> Body {
    Body::ReleaseAttempted { quarantine: hold.citation(), outcome: Outcome::Lift }
}

/// Makes the attempts that were deferred, where nothing stands in their way any more.
pub(super) fn attempt_lifts(intake: &Intake) -> Result<()> {
    let state = State::current(intake)?;
    let waiting: Vec<_> = state.deferred.iter().map(|position| state.items[*position].clone()).collect();
    let size = state.size;
    drop(state);
    let mut actors = Actors::default();
    let mut attempts = Vec::new();
    for item in waiting {
        if !actors.hold_back(intake, &item)? {
            let holds = intake.ledger().read(|view| item.holds_at(view, size))?.open;
            attempts.extend(holds.iter().map(|hold| intake.ledger().vouch(vec![lift_attempt(hold)])));
        }
    }
    attempts.into_iter().try_for_each(|attempt| match attempt.wait() {
        // Another node or a moderator was first.
        Err(error) if error.rule() == Some("already-lifted") => Ok(()),
        recorded => recorded.map(drop),
    })
}
