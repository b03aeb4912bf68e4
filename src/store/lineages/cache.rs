//! Replayed lineages. Each is found by its tip, which commits to all of it, so nothing here can go stale.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use lazaret_format::{Hash, Key, Lineage};

/// Events held in each of the two generations.
const GENERATION_EVENTS_MAX: usize = 16_384;
/// The newest, and one for a reader of an earlier head. Such readers would otherwise leave a copy at each tip.
const TIPS_PER_KEY: usize = 2;

#[derive(Default)]
pub(super) struct ReplayCache(Mutex<Generations>);

#[derive(Default)]
struct Generations {
    young: Generation,
    old: Generation,
}

#[derive(Default)]
struct Generation {
    /// Longest first.
    lineages: HashMap<Key, Vec<Arc<Lineage>>>,
    events: usize,
}

impl Generation {
    fn get(&self, key: &Key, tip: &Hash) -> Option<&Arc<Lineage>> {
        self.lineages.get(key)?.iter().find(|lineage| lineage.tip() == *tip)
    }

    fn take(&mut self, key: &Key) -> Vec<Arc<Lineage>> {
        let taken = self.lineages.remove(key).unwrap_or_default();
        self.events -= events_in(&taken);
        taken
    }

    fn put(&mut self, lineage: Arc<Lineage>) {
        let key = lineage.key();
        let mut kept = self.take(&key);
        kept.truncate(TIPS_PER_KEY - 1);
        kept.push(lineage);
        kept.sort_by_key(|lineage| std::cmp::Reverse(lineage.events().len()));
        self.events += events_in(&kept);
        self.lineages.insert(key, kept);
    }
}

fn events_in(lineages: &[Arc<Lineage>]) -> usize {
    lineages.iter().map(|lineage| lineage.events().len()).sum()
}

impl ReplayCache {
    fn lock(&self) -> MutexGuard<'_, Generations> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, key: &Key, tip: &Hash) -> Option<Arc<Lineage>> {
        let cache = self.lock();
        cache.young.get(key, tip).or_else(|| cache.old.get(key, tip)).cloned()
    }

    /// Forgets a key whose lineage is about to be extended, so that it need not be copied.
    pub fn forget(&self, key: &Key) {
        let mut cache = self.lock();
        cache.old.take(key);
        cache.young.take(key);
    }

    /// Keeps the lineages of one entry together, however long they are. If they pushed each other out, the
    /// next entry about the same subjects would replay them all again.
    pub fn put(&self, lineages: Vec<Arc<Lineage>>) {
        if lineages.is_empty() {
            return;
        }
        let mut cache = self.lock();
        if cache.young.events >= GENERATION_EVENTS_MAX {
            cache.old = std::mem::take(&mut cache.young);
        }
        lineages.into_iter().for_each(|lineage| cache.young.put(lineage));
    }
}
