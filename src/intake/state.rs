//! What intake's records add up to at one size of the ledger.
//!
//! The index only says which entries matter. An item, a garden or a key is read from the record that its entry cites.

use std::sync::Arc;

use lazaret_format::{Event, History, Subject, Timestamp};
use parking_lot::Mutex;
use quick_cache::{Weighter, sync::Cache};

use super::{
    Intake,
    cohort::{Cohort, HoldingGarden, Stage},
    decision::{self, Review, Verdict},
    failure::{Answer, Failure},
    index::{ALL, Index, List},
    item::{Item, ItemKind, Payload},
    record::{self, Change, Record},
    stigmem::{self, GardenChange, Gardens, Keys},
    trail::Step,
};
use crate::{Error, Result, ledger::log::Order, node::Node, store::content::Place};

/// A reader keeps its state as long as it likes, and delays no write.
#[derive(Clone)]
pub(super) struct State {
    /// How many entries have been replayed.
    pub size: u64,
    pub gardens: Arc<Gardens>,
    pub keys: Arc<Keys>,
    pub index: Index,
    /// Whether the index knows every item that a quarantine names.
    pub is_watched: bool,
    submissions: Arc<Cache<u64, Arc<Submission>, Weight>>,
    /// The last item whose record could not be read.
    unreadable: Arc<Mutex<Option<u64>>>,
    pub node: Arc<Node>,
}

/// The part of an item that never changes.
struct Submission {
    id: String,
    subject: Subject,
    time: Timestamp,
    submitter: String,
    actor: Option<String>,
    payload: Arc<Payload>,
    record_bytes: usize,
}

#[derive(Clone)]
struct Weight;

impl Weighter<u64, Arc<Submission>> for Weight {
    /// Parsed JSON takes several times the room of its text.
    fn weight(&self, _: &u64, submission: &Arc<Submission>) -> u64 {
        512 + 3 * submission.record_bytes as u64
    }
}

impl State {
    /// The state before any entry.
    pub fn empty(node: Arc<Node>, index: Index, cache_bytes: u64) -> Self {
        let submissions = Cache::with_weighter(1_024, cache_bytes, Weight).into();
        Self {
            size: 0,
            gardens: Arc::default(),
            keys: Arc::default(),
            index,
            is_watched: false,
            submissions,
            unreadable: Arc::default(),
            node,
        }
    }

    /// The state after every entry that this node has.
    pub fn current(intake: &Intake) -> Result<Arc<Self>> {
        intake.keeper.current(&intake.node)
    }

    /// The same, made ready for a [`Roll`](super::roll::Roll).
    pub fn to_list(intake: &Intake) -> Result<Arc<Self>> {
        intake.keeper.watched(&intake.node).or_else(|error| {
            tracing::debug!("held items are counted one by one: {error}");
            Ok(Self { is_watched: false, ..Self::current(intake)?.as_ref().clone() }.into())
        })
    }

    pub fn item(&self, kind: ItemKind, id: &str) -> Result<Option<Item>> {
        self.index.get(&List::WithId(kind, id), 0)?.map(|index| self.item_at(index)).transpose()
    }

    /// The item that the entry at `index` records.
    pub fn item_at(&self, index: u64) -> Result<Item> {
        let (hold, awaits_garden, reviews, filed): (_, _, _, super::item::Filed) =
            self.index.require(&List::Items, index)?;
        let submission = self.submissions.get_or_insert_with(&index, || self.submission(index, filed.place));
        let submission = submission.inspect_err(|_| *self.unreadable.lock() = Some(index))?;
        Ok(Item {
            id: submission.id.clone(),
            subject: submission.subject.clone(),
            index,
            time: submission.time,
            submitter: submission.submitter.clone(),
            submitters_actor: submission.actor.clone(),
            payload: submission.payload.clone(),
            hold,
            held_in: filed.garden.as_ref().and_then(|garden| self.id_of(garden)).map(String::from),
            awaits_garden,
            reviews,
            filed,
        })
    }

    /// Fails while an item that could not be read still cannot.
    pub fn retry_unreadable(&self) -> Result<()> {
        let unreadable = self.unreadable.lock().take();
        unreadable.map_or(Ok(()), |index| self.item_at(index).map(drop))
    }

    pub fn put_item(&mut self, item: &Item) -> Result<()> {
        self.index.put(&List::Items, item.index, &(item.hold, item.awaits_garden, &item.reviews, &item.filed))
    }

    fn submission(&self, index: u64, place: Option<Place>) -> Result<Arc<Submission>> {
        let entry = self.node.ledger().read(|view| Ok(view.event(index)?))?;
        let (time, record) = (entry.time(), self.record_of(&entry, place)?);
        let Change::Submitted { id, payload, actor } = record.change else {
            return Err(Error::unavailable(format!("entry {index} records no item")));
        };
        let (subject, record_bytes) = (payload.kind().subject(&id)?, record.bytes);
        Ok(Submission {
            id,
            subject,
            time,
            submitter: record.by,
            actor,
            payload: payload.into(),
            record_bytes,
        }
        .into())
    }

    /// The record that an entry cites.
    pub fn record_of(&self, entry: &Event, place: Option<Place>) -> Result<Record> {
        let digest = record::cited_by(entry.body())
            .ok_or_else(|| Error::unavailable(format!("entry {} is no record of intake's", entry.index())))?;
        Record::load(&self.node, digest, place)
    }

    /// The items in a list that were recorded before the entry `before`, newest first.
    pub fn items<'a>(
        &'a self,
        list: &List,
        before: u64,
    ) -> Result<impl Iterator<Item = Result<Item>> + use<'a>> {
        Ok(self.index.numbers(list, 0..before, Order::NewestFirst)?.map(|index| self.item_at(index?)))
    }

    pub fn cohorts(&self) -> Result<impl Iterator<Item = Result<(u64, Cohort)>>> {
        self.index.rows(&List::Cohorts, ALL, Order::OldestFirst)
    }

    /// The garden's id, once it has been created.
    pub fn id_of(&self, garden: &HoldingGarden) -> Option<&str> {
        self.gardens.holding(garden).map(|garden| garden.id.as_str())
    }

    /// Whether the garden with this id holds the cohort's facts.
    pub fn is_held_in(&self, cohort: &Cohort, garden: &str) -> bool {
        cohort.garden.as_ref().and_then(|garden| self.id_of(garden)) == Some(garden)
    }

    /// Whether held facts wait for a quarantine garden with this slug to be created.
    pub fn is_awaited(&self, slug: &str) -> Result<bool> {
        let garden = self.gardens.holding_named(slug);
        Ok(self.id_of(&garden).is_none() && self.index.has(&List::Awaited(&garden), 0)?)
    }

    pub fn step_at(&self, index: u64) -> Result<Option<Step>> {
        self.index.get(&List::Steps, index)
    }

    /// Whether `record` may come next. Its writer asks, and so does every replay.
    pub fn check(&self, record: &Record) -> Answer<()> {
        match &record.change {
            Change::Garden { id, change } => {
                self.gardens.check(id, &record.by, change)?;
                if matches!(change, GardenChange::Deleted) && self.has_open_hold(id)? {
                    return Err(stigmem::has_pending_facts());
                }
                Ok(())
            }
            Change::KeyRevoked { id } => self.keys.unrevoked(id).map(drop),
            Change::Submitted { id, payload, .. }
                if self.index.has(&List::WithId(payload.kind(), id), 0)? =>
            {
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
                match self.item(*kind, id)? {
                    Some(item)
                        if !item.reviews.iter().any(|(.., earlier)| is_repeat(earlier))
                            && self.is_open(&item)? =>
                    {
                        Ok(())
                    }
                    _ => Err(decision::already_decided()),
                }
            }
            _ => Ok(()),
        }
    }

    fn is_open(&self, item: &Item) -> Result<bool> {
        Ok(!self.node.ledger().read(|view| item.holds_at(view, self.size))?.open.is_empty())
    }

    fn has_open_hold(&self, garden: &str) -> Result<bool> {
        for found in self.cohorts()? {
            let (number, cohort) = found?;
            if self.is_held_in(&cohort, garden) {
                // A fact is never postponed.
                for item in self.items(&List::Members(number, Stage::Waiting), ALL.end)? {
                    if self.is_open(&item?)? {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }
}
