//! Replayed lineages, by tip. A tip commits to its whole lineage, so nothing here can go stale.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use crate::{Hash, Lineage};

/// Events held in each of the two generations.
const GENERATION_EVENTS_MAX: usize = 16_384;

#[derive(Default)]
pub(crate) struct ReplayCache(Mutex<Generations>);

#[derive(Default)]
struct Generations {
    young: HashMap<Hash, Arc<Lineage>>,
    young_events: usize,
    old: HashMap<Hash, Arc<Lineage>>,
}

impl ReplayCache {
    fn lock(&self) -> MutexGuard<'_, Generations> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, tip: &Hash) -> Option<Arc<Lineage>> {
        let cache = self.lock();
        cache.young.get(tip).or_else(|| cache.old.get(tip)).cloned()
    }

    /// Forgets a tip that is about to be extended, so that its lineage need not be copied.
    pub fn forget(&self, tip: &Hash) {
        let mut cache = self.lock();
        cache.old.remove(tip);
        if let Some(lineage) = cache.young.remove(tip) {
            cache.young_events = cache.young_events.saturating_sub(lineage.events().len());
        }
    }

    pub fn put(&self, lineage: Arc<Lineage>) {
        let mut cache = self.lock();
        if cache.young_events >= GENERATION_EVENTS_MAX {
            cache.old = std::mem::take(&mut cache.young);
            cache.young_events = 0;
        }
        cache.young_events += lineage.events().len();
        cache.young.insert(lineage.tip(), lineage);
    }
}
