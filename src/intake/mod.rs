//! What comes in from outside to be held for review: facts, memory entries and world diffs.
//!
//! There is no second state machine. A hold is a quarantine, and an item is pending while the
//! authorizer refuses it. Everything else is a [`record`] on the chain, replayed into [`state`].

mod actors;
pub(crate) mod arw;
pub(crate) mod call;
mod cohort;
mod decision;
mod deferred;
mod dossier;
pub(crate) mod failure;
mod index;
mod item;
mod keeper;
mod queue;
mod record;
mod replay;
mod roll;
mod samples;
mod settings;
mod sketch;
mod state;
pub(crate) mod stigmem;
mod trail;
mod watch;

use std::{sync::Arc, time::Duration};

use lazaret_format::{Body, Entry, Hash};
use parking_lot::{Mutex, RwLock};
use serde_json::Value;

pub(crate) use decision::Verdict;
pub(crate) use dossier::Dossier;
pub(crate) use item::{ItemKind, Status};
pub(crate) use queue::{Chosen, FACETS, QueueFilter, Ruling};
pub(crate) use settings::{GardenSettings, IntakeSettings};
pub(crate) use stigmem::WELL_KNOWN_PATH;

use crate::{
    Error, Ledger, Result,
    base::reloadable::Reloadable,
    node::{Node, Task, tokens::Holder},
};
use keeper::Keeper;
use state::State;

const REPLAY_INTERVAL: Duration = Duration::from_millis(250);
const LANES: usize = 64;

/// A node's intake: the replayed state, and the locks that keep one node's writes from conflicting.
/// Between the nodes of a cluster, the rules and replay settle conflicts.
pub(crate) struct Intake {
    /// It is first, so that its file is closed before the ledger is given up.
    keeper: Keeper,
    node: Arc<Node>,
    settings: Reloadable<Arc<IntakeSettings>>,
    garden_settings: Reloadable<Arc<GardenSettings>>,
    /// Taken alone to change gardens, members or keys, and shared by whatever relies on them.
    structure: RwLock<()>,
    lanes: [Mutex<()>; LANES],
}

impl Intake {
    pub fn new(
        node: Arc<Node>,
        settings: Arc<IntakeSettings>,
        garden_settings: Arc<GardenSettings>,
    ) -> Result<Self> {
        garden_settings.check().map_err(|error| error.within("[gardens]"))?;
        Ok(Self {
            node,
            settings: Reloadable::new(settings),
            garden_settings: Reloadable::new(garden_settings),
            keeper: Keeper::default(),
            structure: RwLock::default(),
            lanes: std::array::from_fn(|_| Mutex::default()),
        })
    }

    /// Fails unless these settings could be used now.
    pub fn check_settings(&self, settings: &IntakeSettings, garden_settings: &GardenSettings) -> Result<()> {
        garden_settings.check().map_err(|error| error.within("[gardens]"))?;
        if self.ledger().is_follower() { Ok(()) } else { settings.check(&*self.ledger().view()?) }
    }

    pub fn set_settings(&self, settings: Arc<IntakeSettings>, garden_settings: Arc<GardenSettings>) {
        self.settings.replace(settings);
        self.garden_settings.replace(garden_settings);
    }

    /// Keeps replay level with the chain, so that no request waits for it. A follower has nothing to replay.
    /// The node is not ready until the task has run.
    pub fn task(&self) -> Option<Task<'_>> {
        if self.ledger().is_follower() {
            return None;
        }
        let replaying = Error::unavailable("held items are still being read from the chain");
        self.node.set_problem("intake-replaying", Some(replaying));
        Some(Task::new("intake", REPLAY_INTERVAL, || {
            let replayed = State::current(self).and_then(|state| state.retry_unreadable());
            // A damaged ledger is reported as that.
            let unreadable = replayed.clone().err().filter(|_| self.ledger().view().is_ok());
            self.node.set_problem("intake-unreadable", unreadable);
            self.node.set_problem("intake-replaying", None);
            State::current(self)?;
            replayed.and(deferred::attempt_lifts(self)).and(self.keeper.keep(&self.node))?;
            self.settings.template(&*self.ledger().view()?).map(drop)
        }))
    }

    fn ledger(&self) -> &Ledger {
        self.node.ledger()
    }

    fn new_id(&self) -> String {
        self.ledger().options().random.uuid().to_string()
    }

    /// Writes about one `name` take turns. Others go ahead together, and share a commit.
    fn turn_for(&self, name: &str) -> impl Sized + use<'_> {
        let lane = usize::from(Hash::of_content(name.as_bytes()).0[0]) % LANES;
        (self.structure.read(), self.lanes[lane].lock())
    }
}

/// The kind and payload under which `/events` shows an entry to `reader`, if intake has its own for it.
pub(crate) fn event_of(intake: &Intake, reader: &Holder, entry: &Entry) -> Result<Option<(String, Value)>> {
    let is_note = record::cited_by(entry.body()).is_some();
    if !is_note && !matches!(entry.body(), Body::Released(_)) {
        return Ok(None);
    }
    // Without the content, as on a follower, the entry is still shown as what it is.
    let read = |state: Arc<State>| {
        let Some(step) = state.step_at(entry.index())? else { return Ok(None) };
        Ok(Some((step.item.map(|index| state.item_at(index)).transpose()?, step)))
    };
    let Ok(Some((item, step))) = State::current(intake).and_then(read) else { return Ok(None) };
    match item {
        Some(item) if item.kind() != ItemKind::Fact => arw::event(intake, reader, &item, &step).map(Some),
        item if is_note => Ok(Some((
            format!("stigmem.{}", step.happening.name()),
            stigmem::audit_entry(&step, item.as_ref()),
        ))),
        _ => Ok(None),
    }
}
