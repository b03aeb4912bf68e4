//! What comes in from outside to be held for review: facts, memory entries and world diffs.
//!
//! There is no second state machine. A hold is a quarantine, and an item is pending while the
//! authorizer refuses it. Everything else is a [`record`] on the chain, replayed into [`state`].

mod actors;
pub(crate) mod arw;
mod call;
mod decision;
mod deferred;
mod failure;
mod item;
mod queue;
mod record;
mod settings;
mod state;
mod stigmem;
mod trail;

use std::{sync::Arc, time::Duration};

use lazaret_format::{Body, Entry, Hash};
use parking_lot::{Mutex, RwLock};
use serde_json::Value;

pub(crate) use decision::{Decided, Verdict};
pub(crate) use item::{ItemKind, Status};
pub(crate) use queue::{HeldItem, QueueFilter, QueuePage};
pub(crate) use settings::{GardenSettings, IntakeSettings};
pub(crate) use stigmem::WELL_KNOWN_PATH;

use crate::{
    Ledger, Result,
    http::{App, background, config::Config},
    tokens::Holder,
};
use state::State;

const REPLAY_INTERVAL: Duration = Duration::from_millis(250);
const LANES: usize = 64;

/// The replayed state, and the locks that keep one node's writes from conflicting.
/// Between the nodes of a cluster, the rules and replay settle conflicts.
pub(crate) struct Intake {
    state: RwLock<State>,
    /// Taken alone to change gardens, members or keys, and shared by whatever relies on them.
    structure: RwLock<()>,
    lanes: [Mutex<()>; LANES],
    /// How the latest replay in the background ended, once one has.
    replayed: Mutex<Option<Result<()>>>,
}

impl Intake {
    pub fn new(config: &Config) -> Result<Self> {
        config.gardens.check().map_err(|error| error.within("[gardens]"))?;
        Ok(Self {
            state: RwLock::default(),
            structure: RwLock::default(),
            lanes: std::array::from_fn(|_| Mutex::default()),
            replayed: Mutex::default(),
        })
    }

    /// Why its routes cannot answer now: a fixed word, and the cause. It never waits for a replay.
    pub fn problem(&self, ledger: &Ledger) -> Option<(&'static str, String)> {
        match &*self.replayed.lock() {
            // A follower replays nothing, and a damaged ledger is reported as that.
            _ if ledger.is_follower() || ledger.view().is_err() => None,
            None => Some(("intake-replaying", "held items are still being read from the chain".into())),
            Some(Err(error)) => Some(("intake-unreadable", error.to_string())),
            Some(Ok(())) => None,
        }
    }

    /// Writes about one `name` take turns. Others go ahead together, and share a commit.
    fn turn_for(&self, name: &str) -> impl Sized + use<'_> {
        let lane = usize::from(Hash::of_content(name.as_bytes()).0[0]) % LANES;
        (self.structure.read(), self.lanes[lane].lock())
    }
}

pub(crate) fn routes() -> axum::Router<Arc<App>> {
    stigmem::routes().merge(arw::routes())
}

/// Keeps replay level with the chain, so that no request waits for it.
pub(crate) fn run_background(app: &Arc<App>) {
    if !app.ledger().is_follower() {
        background::repeat(app, REPLAY_INTERVAL, || {
            let replayed = State::current(app).map(drop);
            *app.intake.replayed.lock() = Some(replayed.clone());
            replayed?;
            deferred::attempt_lifts(app)?;
            app.config.intake.template(&*app.ledger().view()?).map(drop)
        });
    }
}

/// The kind and payload under which `/events` shows an entry to `reader`, if intake has its own for it.
pub(crate) fn event_of(app: &App, reader: &Holder, entry: &Entry) -> Result<Option<(String, Value)>> {
    let is_note = record::cited_by(entry.body()).is_some();
    if !is_note && !matches!(entry.body(), Body::Released(_)) {
        return Ok(None);
    }
    // Without the content, as on a follower, the entry is still shown as what it is.
    let Ok(state) = State::current(app) else { return Ok(None) };
    let Some(step) = state.step_at(entry.index()) else { return Ok(None) };
    match step.item.map(|position| &state.items[position]) {
        Some(item) if item.kind() != ItemKind::Fact => arw::event(app, reader, item, step).map(Some),
        _ if is_note => {
            Ok(Some((format!("stigmem.{}", step.happening.name()), stigmem::audit_entry(&state, step))))
        }
        _ => Ok(None),
    }
}
