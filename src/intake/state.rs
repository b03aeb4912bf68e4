//! Intake's records, replayed in the chain's order. Nothing here is stored anywhere else.

use std::{
    collections::{BTreeSet, HashMap},
    ops::ControlFlow,
    sync::Arc,
};

use lazaret_format::{Body, Entry, History, Kind, Outcome, Release};
use parking_lot::{RwLockReadGuard, RwLockWriteGuard};
use serde_json::{Value, json};

use super::{
    Intake,
    decision::{self, AWAITS_GARDEN, LIFTED_BY_PROCEDURE, Review, Verdict},
    failure::{Answer, Failure},
    item::{Item, ItemKind, Payload},
    record::{self, Change, Record},
    stigmem::{self, FactIndex, GardenChange, Gardens, Keys},
    trail::{Happening, Step},
};
use crate::{
    Error, Result, View,
    ledger::log::{Log, Order},
};

/// Calls in flight are finished when the server stops; a long first replay is not.
const REPLAY_WHILE_STOPPING_MAX: u64 = 10_000;
const WALK_STEP_ITEMS: usize = 256;

#[derive(Default)]
pub(super) struct State {
    /// How many entries have been replayed.
    pub size: u64,
    pub gardens: Gardens,
    pub keys: Keys,
    /// Oldest first. The indexes below hold positions in this.
    pub items: Vec<Arc<Item>>,
    pub facts: FactIndex,
    by_id: HashMap<(ItemKind, String), usize>,
    by_hold: HashMap<u64, usize>,
    /// Held facts, by the slug of a quarantine garden that has yet to be created.
    pub unclaimed: HashMap<String, Vec<usize>>,
    /// Accepted items whose lift has yet to be attempted.
    pub deferred: BTreeSet<usize>,
    /// Oldest first.
    pub trail: Vec<Step>,
    /// Records that lost a race with another node's, by entry. They change nothing.
    pub void: HashMap<u64, Failure>,
}

impl State {
    /// The state after every entry that this node has. A thread must not ask while it holds one.
    pub fn current(intake: &Intake) -> Result<RwLockReadGuard<'_, Self>> {
        if intake.ledger().is_follower() {
            return Err(Error::unavailable(
                "this node only follows the ledger, and has no facts or queued items; ask a node that writes it",
            ));
        }
        let size = intake.ledger().view()?.size();
        let state = intake.state.read();
        if state.size >= size {
            return Ok(state);
        }
        drop(state);
        let mut state = intake.state.write();
        intake.ledger().read(|view| state.replay(intake, view))?;
        Ok(RwLockWriteGuard::downgrade(state))
    }

    pub fn item(&self, kind: ItemKind, id: &str) -> Option<&Arc<Item>> {
        self.position(kind, id).map(|position| &self.items[position])
    }

    fn position(&self, kind: ItemKind, id: &str) -> Option<usize> {
        self.by_id.get(&(kind, id.into())).copied()
    }

    /// Visits the items that were recorded before the entry `before`, newest first, each with the state's
    /// size. The lock is not held during a visit, so a long walk delays no write.
    pub fn walk(
        intake: &Intake,
        before: Option<u64>,
        mut visit: impl FnMut(&Item, u64) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut before = before.unwrap_or(u64::MAX);
        loop {
            let state = Self::current(intake)?;
            let end = state.items.partition_point(|item| item.index < before);
            let items = state.items[end.saturating_sub(WALK_STEP_ITEMS)..end].to_vec();
            let size = state.size;
            drop(state);
            let Some(oldest) = items.first() else { return Ok(()) };
            before = oldest.index;
            for item in items.iter().rev() {
                if visit(item, size)?.is_break() {
                    return Ok(());
                }
            }
        }
    }

    pub fn held_in<'a>(&'a self, garden: &'a str) -> impl Iterator<Item = &'a Arc<Item>> {
        self.items.iter().filter(move |item| item.held_in.as_deref() == Some(garden))
    }

    pub fn step_at(&self, index: u64) -> Option<&Step> {
        self.trail.binary_search_by_key(&index, |step| step.index).ok().map(|found| &self.trail[found])
    }

    /// A record that cannot be read stops the replay: it may be the one that took a right away.
    fn replay(&mut self, intake: &Intake, view: &View) -> Result<()> {
        const KINDS: [Kind; 3] = [Kind::Noted, Kind::ReleaseAttempted, Kind::Lifted];
        view.scan(self.size..view.size(), &KINDS, Order::OldestFirst, &mut |entry| {
            if intake.node.is_stopping() && view.size() - entry.index() > REPLAY_WHILE_STOPPING_MAX {
                return Err(Error::unavailable("the server is stopping; try again once it is back"));
            }
            self.size = entry.index();
            match (record::cited_by(entry.body()), entry.body()) {
                (Some(digest), _) => self.take_record(intake, view, entry, Record::load(intake, digest)?)?,
                (_, Body::Released(release)) => self.take_lift(view, entry, release)?,
                (_, Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift }) => {
                    if let Some(position) = self.by_hold.get(&quarantine.index) {
                        self.deferred.remove(position);
                    }
                }
                _ => {}
            }
            self.size = entry.index() + 1;
            Ok(ControlFlow::Continue(()))
        })?;
        self.size = self.size.max(view.size());
        Ok(())
    }

    /// Whether `record` may come next. Its writer asks, and so does every replay.
    pub fn check(&self, intake: &Intake, record: &Record) -> Answer<()> {
        let is_open = |item: &Arc<Item>| -> Result<bool> {
            Ok(!intake.ledger().read(|view| item.holds_at(view, self.size))?.open.is_empty())
        };
        match &record.change {
            Change::Garden { id, change } => {
                self.gardens.check(id, &record.by, change)?;
                for item in
                    matches!(change, GardenChange::Deleted).then(|| self.held_in(id)).into_iter().flatten()
                {
                    if is_open(item)? {
                        return Err(stigmem::has_pending_facts());
                    }
                }
                Ok(())
            }
            Change::KeyRevoked { id } => self.keys.unrevoked(id).map(drop),
            Change::Submitted { id, payload, .. } if self.position(payload.kind(), id).is_some() => {
                Err(Failure::conflict(format!("the id {id:?} is taken; choose another, or leave it out")))
            }
            Change::Submitted { payload: Payload::Fact(fact), .. } => match &fact.garden {
                Some(id) => self.gardens.find(id)?.check_write(&[&record.by], fact.scope),
                None => Ok(()),
            },
            // The rules have already judged an acceptance or a rejection.
            Change::Reviewed { kind, id, review } if review.verdict == Verdict::Postpone => {
                // Two nodes can each take one click of a double click.
                let is_repeat = |earlier: &Review| {
                    earlier.once.is_some() && (&earlier.once, &earlier.by) == (&review.once, &review.by)
                };
                let item = self
                    .item(*kind, id)
                    .filter(|item| !item.reviews.iter().any(|(.., earlier)| is_repeat(earlier)));
                if item.map(is_open).transpose()? == Some(true) {
                    Ok(())
                } else {
                    Err(decision::already_decided())
                }
            }
            _ => Ok(()),
        }
    }

    /// Nothing is changed before the last step that can fail, so a failed replay can be resumed.
    fn take_record(&mut self, intake: &Intake, view: &View, entry: &Entry, record: Record) -> Result<()> {
        match self.check(intake, &record) {
            Err(failure) if failure.status.is_server_error() => return Err(failure.into()),
            Err(conflict) => {
                self.void.insert(entry.index(), conflict);
                return Ok(());
            }
            Ok(()) => {}
        }
        let index = entry.index();
        let time = entry.time();
        let by = record.by;
        let (happening, item, detail) = match record.change {
            Change::Garden { id, change } => {
                let (name, detail) = change.audited(&id);
                self.gardens.apply(&id, &by, time, change);
                self.claim(&id);
                (Happening::Managed(name), None, detail)
            }
            Change::KeyRegistered(key) => {
                let detail = json!({ "key_id": key.id, "entity_uri": key.entity });
                self.keys.register(key, time);
                (Happening::Managed("agent_key_register"), None, detail)
            }
            Change::KeyRevoked { id } => {
                self.keys.revoke(&id);
                (Happening::Managed("agent_key_revoke"), None, json!({ "key_id": id }))
            }
            Change::Submitted { id, payload, actor } => {
                self.take_item(view, entry, id, (&by, actor), payload)?
            }
            Change::Reviewed { kind, id, review } => {
                let Some(position) = self.position(kind, &id) else { return Ok(()) };
                let item = Arc::make_mut(&mut self.items[position]);
                let is_deferred = matches!(view.event(index - 1)?.body(), Body::Accepted { .. });
                let open = item.holds_at(view, index)?.open;
                let happening = match review.verdict {
                    Verdict::Accept if open.is_empty() => Happening::Released,
                    Verdict::Accept => Happening::Accepted,
                    Verdict::Reject => Happening::Rejected,
                    Verdict::Postpone => Happening::Postponed,
                };
                match happening {
                    Happening::Accepted if is_deferred => {
                        self.deferred.insert(position);
                        // It may have several holds, and an attempt on any must end the wait.
                        self.by_hold.extend(open.iter().map(|hold| (hold.citation().index, position)));
                    }
                    Happening::Released | Happening::Rejected => {
                        self.deferred.remove(&position);
                        item.awaits_garden = false;
                    }
                    _ => {}
                }
                let detail = json!({ "reason": review.reason(kind), "claimed": review.claimed, "target_garden_id": review.target });
                item.reviews.push((index, time, review));
                (happening, Some(position), detail)
            }
            Change::DecisionRefused { kind, id, why } => (
                Happening::DecisionRefused(kind),
                self.position(kind, &id),
                json!({ "id": id, "reason": why }),
            ),
            Change::DeletionBlocked { garden, pending } => {
                (Happening::DeletionBlocked, None, json!({ "garden_id": garden, "pending": pending }))
            }
        };
        self.trail.push(Step { index, time, id: record.id, by, happening, item, detail });
        Ok(())
    }

    fn take_item(
        &mut self,
        view: &View,
        entry: &Entry,
        id: String,
        (submitter, submitters_actor): (&str, Option<String>),
        payload: Payload,
    ) -> Result<(Happening, Option<usize>, Value)> {
        let subject = payload.kind().subject(&id)?;
        let position = self.items.len();
        let issuance = payload.hold_reason().map(|_| view.event(entry.index() - 1)).transpose()?;
        if issuance
            .as_ref()
            .is_some_and(|issuance| issuance.body().subjects() != std::slice::from_ref(&subject))
        {
            return Err(Error::unavailable(format!(
                "entry {} records a held item and follows no hold on it; the node's key has been misused",
                entry.index()
            )));
        }
        let mut held_in = None;
        let mut detail = json!({});
        if let Some(fact) = payload.fact() {
            self.facts.add(position, fact);
            detail = json!({ "garden_id": fact.garden, "source_trust": fact.source_trust });
            if let Some(hold) = &fact.hold {
                held_in = self.gardens.quarantine_named(&hold.garden).map(|garden| garden.id.clone());
                if held_in.is_none() {
                    self.unclaimed.entry(hold.garden.clone()).or_default().push(position);
                }
                detail["reason"] = hold.reason().into();
            }
        }
        self.by_id.insert((payload.kind(), id.clone()), position);
        self.by_hold.extend(issuance.iter().map(|issuance| (issuance.index(), position)));
        self.items.push(Arc::new(Item {
            id,
            subject,
            index: entry.index(),
            time: entry.time(),
            submitter: submitter.into(),
            submitters_actor,
            payload: payload.into(),
            hold: issuance.as_ref().map(|issuance| issuance.citation().into()),
            held_in,
            awaits_garden: false,
            reviews: Vec::new(),
        }));
        Ok((if issuance.is_some() { Happening::Held } else { Happening::Written }, Some(position), detail))
    }

    /// Gives a new quarantine garden the facts that waited for it.
    fn claim(&mut self, id: &str) {
        if let Some(garden) = self.gardens.find(id).ok().filter(|garden| garden.charter.quarantine) {
            for position in self.unclaimed.remove(&garden.charter.slug).unwrap_or_default() {
                Arc::make_mut(&mut self.items[position]).held_in = Some(id.into());
            }
        }
    }

    /// A lift by authorities, by time or after a deferral has no review to tell of it, or to check its garden.
    fn take_lift(&mut self, view: &View, entry: &Entry, release: &Release) -> Result<()> {
        let Some(&position) = self.by_hold.get(&release.quarantine.index) else { return Ok(()) };
        // A moderator's commit is the acceptance, the attempt, the lift and the review.
        let attempt = view.event(entry.index() - 1)?;
        if release.outcome == Outcome::Lift
            && !matches!(view.event(entry.index() - 2)?.body(), Body::Accepted { .. })
        {
            let awaits_garden = !stigmem::may_enter_garden(self, &self.items[position]);
            Arc::make_mut(&mut self.items[position]).awaits_garden = awaits_garden;
            let reason = if awaits_garden { AWAITS_GARDEN } else { LIFTED_BY_PROCEDURE };
            self.trail.push(Step {
                index: entry.index(),
                time: entry.time(),
                id: uuid::Uuid::from_bytes(entry.statement().id()).to_string(),
                by: view.governance().author_name(&attempt).into(),
                happening: if awaits_garden { Happening::Accepted } else { Happening::Released },
                item: Some(position),
                detail: json!({ "grounds": release.grounds, "reason": reason }),
            });
        }
        Ok(())
    }
}
