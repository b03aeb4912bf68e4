//! Where a chain keeps its lineages. The plain way is here, and the `lazaret` crate has a faster one.

use std::{collections::BTreeMap, sync::Arc};

use super::{Archive, InMemory, Replayed};
use crate::{Entry, Event, Hash, History, Key, Lineage, LineageSummary, PlainMap, Unavailable};

/// Section 7: every key's lineage, and the map of their tips. It judges nothing.
pub trait Lineages: Sized {
    /// Where the chain's earlier entries are read from.
    type Archive: Archive + ?Sized;

    /// The lineages after entry 0, which joins only the policy's.
    fn founded(event: &Arc<Event>) -> Result<Self, Unavailable>;

    /// Adds `event` to the lineage of each of `keys`. A failure changes nothing.
    fn join(&mut self, archive: &Self::Archive, keys: &[Key], event: &Arc<Event>) -> Result<(), Unavailable>;

    fn state_root(&self) -> Hash;

    /// Lets it put off comparing state roots. Only the verifier calls this, right after entry 0.
    fn defer_roots(&mut self) {}

    /// Whether `entry`, which has just joined, has the state root. If that is put off, it says yes for now.
    fn takes_root_of(&mut self, entry: &Entry) -> bool {
        self.state_root() == entry.state_root()
    }

    /// The first entry with a wrong state root among those that were put off. It may put them off further, unless
    /// this `is_last` time that it is asked.
    fn first_wrong_root(&mut self, _: &Self::Archive, _is_last: bool) -> Result<Option<u64>, Unavailable> {
        Ok(None)
    }

    /// The lineage of `key`, which is empty if no entry has joined it.
    fn get(&self, archive: &Self::Archive, key: &Key) -> Result<Arc<Lineage>, Unavailable>;

    /// Answers [`History::lineage_summary`].
    fn summary(history: Replayed<'_, Self>, key: &Key, size: u64) -> Result<LineageSummary, Unavailable> {
        Ok(LineageSummary::of(&*history.lineage_at(key, size)?))
    }
}

/// Every lineage, whole and in memory.
#[derive(Clone, Default)]
pub struct PlainLineages {
    pub by_key: BTreeMap<Key, Arc<Lineage>>,
    pub map: PlainMap,
}

impl PlainLineages {
    /// Adds `event` to the lineage of `key`.
    pub fn extend(&mut self, key: Key, event: &Arc<Event>) {
        let lineage = self.by_key.entry(key).or_insert_with(|| Arc::new(Lineage::empty(key)));
        Arc::make_mut(lineage).apply(event);
        self.map.set(key, lineage.tip());
    }
}

impl Lineages for PlainLineages {
    type Archive = InMemory;

    fn founded(event: &Arc<Event>) -> Result<Self, Unavailable> {
        let mut lineages = Self::default();
        lineages.extend(Key::policy(), event);
        Ok(lineages)
    }

    fn join(&mut self, _: &InMemory, keys: &[Key], event: &Arc<Event>) -> Result<(), Unavailable> {
        keys.iter().for_each(|key| self.extend(*key, event));
        Ok(())
    }

    fn state_root(&self) -> Hash {
        self.map.root()
    }

    fn get(&self, _: &InMemory, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        Ok(self.by_key.get(key).cloned().unwrap_or_else(|| Arc::new(Lineage::empty(*key))))
    }
}
