//! A served folder's history, read through its socket as it is needed.
//!
//! The folder's own server is as trustworthy as the folder, so nothing is proven. A bundle would bring every
//! proposal and all that the rules read for it, and would fail once that passed its limit.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use lazaret_format::{Event, Governance, History, Key, Lineage, QuarantineId, Subject, Unavailable};
use reqwest::Method;

use super::FolderClient;
use crate::{
    Error, ErrorKind, Result,
    client::{ANSWER_BYTES_MAX, body_of},
    inspect::find_quarantine,
    names::with_spellings,
    protocol::bodies::{BATCH_ITEMS_MAX, EventOrder, LineageOrder, Outline},
    store::record,
};

impl FolderClient {
    /// Reads what the server behind this socket has committed, without waiting for any witness. The lineages
    /// of `subjects` are fetched together, and others when they are asked for. Open proposals are left out,
    /// since one governor can make any number of them.
    pub(super) fn read_served<T>(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
        read: impl FnOnce(&dyn History) -> Result<T>,
    ) -> Result<T> {
        let Some(outline) = self.outline()? else {
            return read(self.newest(subjects, quarantine)?.history());
        };
        let history = Served::open(self, &outline)?;
        history.fetch_lineages(with_spellings(subjects).iter().flat_map(Subject::covering_keys).collect())?;
        history.read(|history| {
            quarantine.map(|id| find_quarantine(history, id)).transpose()?;
            read(history)
        })
    }

    /// Like [`Self::read_served`], with the open proposals.
    pub(super) fn read_served_proposals<T>(&self, read: impl FnOnce(&dyn History) -> Result<T>) -> Result<T> {
        let Some(mut outline) = self.outline()? else {
            return read(self.newest(&[], None)?.history());
        };
        // A proposal dies with the policy that it amends, so only what follows the last one counts.
        let enacted = outline.governing.last().copied();
        let lineage = self.lineages(&[Key::policy()], outline.size)?.concat();
        outline.governing.extend(lineage.into_iter().filter(|index| Some(*index) > enacted));
        Served::open(self, &outline)?.read(read)
    }

    /// Whether the server behind this socket is of the first release, which knows no other spellings.
    pub(super) fn is_first_release(&self) -> Result<bool> {
        Ok(self.outline()?.is_none())
    }

    /// `None` from a server of the first release, which offers only bundles.
    pub(super) fn outline(&self) -> Result<Option<Outline>> {
        match self.connection.post("/local/outline", &()) {
            Err(absent) if absent.kind() == ErrorKind::NotFound => Ok(None),
            outline => outline.map(Some),
        }
    }

    /// The indexes below `size` of each key's lineage.
    fn lineages(&self, keys: &[Key], size: u64) -> Result<Vec<Vec<u64>>> {
        let lineages: Vec<_> =
            self.connection.post("/local/lineages", &LineageOrder { keys: keys.into(), size })?;
        if lineages.len() == keys.len() { Ok(lineages) } else { Err(self.misanswered()) }
    }

    /// The events at `indexes`, in that order.
    fn events(&self, indexes: &[u64]) -> Result<Vec<Arc<Event>>> {
        let mut events = Vec::with_capacity(indexes.len());
        while events.len() < indexes.len() {
            let order = EventOrder {
                indexes: indexes[events.len()..].iter().take(BATCH_ITEMS_MAX).copied().collect(),
            };
            let response =
                self.connection.send(self.connection.request(Method::POST, "/local/events").json(&order))?;
            let page = record::unpack(&body_of(response, ANSWER_BYTES_MAX)?).filter(|page| !page.is_empty());
            for (bytes, index) in page.ok_or_else(|| self.misanswered())?.iter().zip(order.indexes) {
                let event = Event::decode(bytes)
                    .map_err(|error| Error::from(error).unless_newer(|_| self.misanswered()))?;
                if event.index() != index {
                    return Err(self.misanswered());
                }
                events.push(Arc::new(event));
            }
        }
        Ok(events)
    }

    fn misanswered(&self) -> Error {
        Error::unavailable(format!(
            "{} sent something other than what was asked for; restart it",
            self.connection.place()
        ))
    }
}

/// The ledger at one size, however it grows meanwhile.
struct Served<'a> {
    client: &'a FolderClient,
    size: u64,
    governance: Governance,
    lineages: RefCell<HashMap<Key, Arc<Lineage>>>,
    events: RefCell<HashMap<u64, Arc<Event>>>,
    /// Why a fetch failed. [`History`] can only say that something is not here.
    failure: RefCell<Option<Error>>,
}

impl<'a> Served<'a> {
    fn open(client: &'a FolderClient, outline: &Outline) -> Result<Self> {
        let governance =
            Governance::replayed(&client.events(&outline.governing)?).ok_or_else(|| client.misanswered())?;
        Ok(Self {
            client,
            size: outline.size,
            governance,
            lineages: RefCell::default(),
            events: RefCell::default(),
            failure: RefCell::default(),
        })
    }

    /// Fails if anything could not be fetched, whatever `read` made of that.
    fn read<T>(&self, read: impl FnOnce(&dyn History) -> Result<T>) -> Result<T> {
        let outcome = read(self);
        self.failure.take().map_or(outcome, Err)
    }

    fn fetch_lineages(&self, keys: BTreeSet<Key>) -> Result<()> {
        for keys in Vec::from_iter(keys).chunks(BATCH_ITEMS_MAX) {
            let lineages = self.client.lineages(keys, self.size)?;
            self.fetch_events(lineages.iter().flatten().copied().collect())?;
            let events = self.events.borrow();
            for (key, indexes) in keys.iter().zip(lineages) {
                let mut lineage = Lineage::empty(*key);
                indexes.iter().for_each(|index| lineage.apply(&events[index]));
                self.lineages.borrow_mut().insert(*key, Arc::new(lineage));
            }
        }
        Ok(())
    }

    fn fetch_events(&self, indexes: BTreeSet<u64>) -> Result<()> {
        let mut known = self.events.borrow_mut();
        let absent: Vec<_> = indexes.into_iter().filter(|index| !known.contains_key(index)).collect();
        let events = self.client.events(&absent)?;
        known.extend(absent.into_iter().zip(events));
        Ok(())
    }

    fn note_failure(&self, fetched: Result<()>) {
        if let Err(error) = fetched {
            self.failure.borrow_mut().get_or_insert(error);
        }
    }
}

impl History for Served<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn governance(&self) -> &Governance {
        &self.governance
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        if !self.lineages.borrow().contains_key(key) {
            self.note_failure(self.fetch_lineages([*key].into()));
        }
        self.lineages.borrow().get(key).cloned().ok_or(Unavailable::Lineage(*key))
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        if index < self.size {
            self.note_failure(self.fetch_events([index].into()));
        }
        self.events.borrow().get(&index).cloned().ok_or(Unavailable::Entry(index))
    }
}
