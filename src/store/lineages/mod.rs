//! The fast way to keep a chain's lineages. The format's `PlainLineages` holds each one whole. This holds only
//! its tip and the indexes of its entries, replays it when it is needed, and believes it if it hashes to that tip.

mod cache;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use lazaret_format::{
    Entry, Event, Exception, Hash, History, Key, Kind, Lineage, Unavailable,
    internal::{self, Archive, LineageSummary, Lineages},
};
use rayon::prelude::*;

use super::{
    index::Index,
    map::{Deferred, Leaf, PagedMap},
};
use cache::ReplayCache;

/// Fewer keys than this are not worth sharing among the cores.
const LOADED_TOGETHER_MIN: usize = 256;

/// The format's chain, with its lineages kept this way. Cloning it is cheap, and gives a snapshot.
pub(crate) type Chain = internal::Chain<PagedLineages>;
pub(crate) type Replayed<'a> = internal::Replayed<'a, PagedLineages>;

/// Where a chain's earlier entries and its stored map are read from. It need not be trusted.
pub(crate) trait PagedArchive: Archive {
    fn index(&self) -> &Index;
}

#[derive(Clone)]
pub(crate) struct PagedLineages {
    pub map: PagedMap,
    /// A verifier's changes, which wait here to be hashed together.
    deferred: Option<Box<Deferred>>,
    /// All snapshots of a chain share it.
    cache: Arc<ReplayCache>,
}

impl PagedLineages {
    pub fn new(map: PagedMap) -> Self {
        Self { map, deferred: None, cache: Arc::default() }
    }

    fn deferred_leaf(&self, key: &Key) -> Option<Leaf> {
        self.deferred.as_ref()?.get(key)
    }

    /// The indexes of the entries in a leaf's lineage, ascending.
    fn indexes(&self, index: &Index, leaf: &Leaf) -> Result<Vec<u64>, Unavailable> {
        let Some(deferred) = self.deferred.as_ref().filter(|_| !leaf.is_single) else {
            return self.map.indexes(index, leaf);
        };
        let stored = self.map.get(index, &leaf.key)?.map(|stored| self.map.indexes(index, &stored));
        let mut indexes = stored.transpose()?.unwrap_or_default();
        indexes.extend(deferred.entries_of(&leaf.key));
        indexes.sort_unstable();
        Ok(indexes)
    }

    /// Reads on all cores what the rules are about to need for `keys`. A failure here comes again in its place.
    pub fn load_ahead(&self, index: &Index, keys: &[Key]) {
        if keys.len() >= 2 * LOADED_TOGETHER_MIN && index.latest().size > 0 {
            // A change that is deferred needs no bucket.
            let is_needed = |key: &&Key| self.deferred.is_none() || !self.map.surely_lacks(key);
            let keys = Vec::from_iter(keys.iter().filter(is_needed));
            keys.par_iter().with_min_len(LOADED_TOGETHER_MIN).for_each(|key| drop(self.map.load(index, key)));
        }
    }

    /// The summary of a leaf's whole lineage.
    fn summary_of(&self, archive: &dyn PagedArchive, leaf: &Leaf) -> Result<LineageSummary, Unavailable> {
        let summaries = &archive.index().summaries;
        // One event is quick to read again.
        let tag = (!leaf.is_single).then(|| summaries.at_tip(&leaf.key, &leaf.tip, leaf.last));
        if let Some(summary) = tag.and_then(|tag| summaries.get(tag)) {
            return Ok(summary);
        }
        let summary = LineageSummary::of(&*self.replay(archive, leaf)?);
        tag.inspect(|tag| summaries.insert(*tag, &summary));
        Ok(summary)
    }

    fn replay(&self, archive: &dyn PagedArchive, leaf: &Leaf) -> Result<Arc<Lineage>, Unavailable> {
        // One event is as quick to read again as to cache, and most lineages have one.
        if !leaf.is_single
            && let Some(cached) = self.cache.get(&leaf.key, &leaf.tip)
        {
            return Ok(cached);
        }
        let mut lineage = Lineage::empty(leaf.key);
        for index in self.indexes(archive.index(), leaf)? {
            // No hash covers these indexes, so one that leads nowhere is damage.
            let event = archive.event(index).map_err(|cause| match cause {
                Unavailable::Entry(_) => Unavailable::Damaged(format!("the index is wrong: {cause}")),
                other => other,
            })?;
            lineage.apply(&event);
        }
        if lineage.tip() != leaf.tip || lineage.events().last().map(|last| last.index) != Some(leaf.last) {
            return Err(Unavailable::Damaged(format!(
                "the lineage that ends at entry {} does not hash to its tip",
                leaf.last
            )));
        }
        let lineage = Arc::new(lineage);
        if !leaf.is_single {
            self.cache.put(vec![lineage.clone()]);
        }
        Ok(lineage)
    }
}

impl Lineages for PagedLineages {
    type Archive = dyn PagedArchive;

    fn founded(event: &Arc<Event>) -> Result<Self, Unavailable> {
        let key = Key::policy();
        Ok(Self::new(PagedMap::of_one(key, event.extend_tip(&Hash(key.0)))))
    }

    fn join(&mut self, archive: &Self::Archive, keys: &[Key], event: &Arc<Event>) -> Result<(), Unavailable> {
        let index = archive.index();
        if self.deferred.is_none() {
            self.map.settle(index, event.index());
        }
        let lineages = keys.iter().map(|key| self.get(archive, key)).collect::<Result<Vec<_>, _>>()?;
        // Setting a later key can still fail to read.
        let before = (keys.len() > 1).then(|| self.map.clone());
        let mut extended = Vec::new();
        for mut lineage in lineages {
            let tip = event.extend_tip(&lineage.tip());
            if let Some(deferred) = &mut self.deferred {
                deferred.set(
                    lineage.key(),
                    tip,
                    event.index(),
                    lineage.events().last().map(|last| last.index),
                );
            } else if let Err(cause) = self.map.set(index, lineage.key(), tip, event.index()) {
                self.map = before.unwrap_or_else(|| self.map.clone());
                return Err(cause);
            }
            if !lineage.events().is_empty() {
                self.cache.forget(&lineage.key());
                Arc::make_mut(&mut lineage).apply(event);
                extended.push(lineage);
            }
        }
        self.cache.put(extended);
        Ok(())
    }

    fn state_root(&self) -> Hash {
        self.deferred.as_ref().and_then(|deferred| deferred.last_claim()).unwrap_or_else(|| self.map.root())
    }

    fn defer_roots(&mut self) {
        self.deferred = Some(Deferred::taking(&mut self.map).into());
    }

    fn takes_root_of(&mut self, entry: &Entry) -> bool {
        match &mut self.deferred {
            Some(deferred) => deferred.claim(entry.state_root()),
            None => return self.map.root() == entry.state_root(),
        }
        true
    }

    fn first_wrong_root(
        &mut self,
        archive: &Self::Archive,
        is_last: bool,
    ) -> Result<Option<u64>, Unavailable> {
        match &mut self.deferred {
            // The last changes stay in memory, so a small export never touches the disk.
            Some(deferred) if is_last => deferred.first_wrong(&self.map),
            Some(deferred) if deferred.is_full(archive.index()) => {
                deferred.store(&mut self.map, archive.index()).map_err(|error| {
                    Unavailable::ReadFailed(format!(
                        "{error}; or set TMPDIR to a folder with as much room as the export takes"
                    ))
                })
            }
            _ => Ok(None),
        }
    }

    fn get(&self, archive: &Self::Archive, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        match self
            .deferred_leaf(key)
            .map_or_else(|| self.map.get(archive.index(), key), |leaf| Ok(Some(leaf)))?
        {
            Some(leaf) => self.replay(archive, &leaf),
            None => Ok(Arc::new(Lineage::empty(*key))),
        }
    }

    fn summary(history: Replayed<'_>, key: &Key, size: u64) -> Result<LineageSummary, Unavailable> {
        let (lineages, index) = (history.chain.lineages(), history.archive.index());
        let earlier = |leaf: &Leaf| earlier_summary(history, &*lineages.replay(history.archive, leaf)?, size);
        if let Some(leaf) = lineages.deferred_leaf(key) {
            return if leaf.last >= size {
                earlier(&leaf)
            } else {
                lineages.summary_of(history.archive, &leaf)
            };
        }
        if lineages.map.surely_lacks(key) {
            return Ok(LineageSummary::CLEAR);
        }
        let (root, changed) = lineages.map.page_of(index, key)?;
        let tag = (changed < size || size >= history.size()).then(|| index.summaries.under(key, &root));
        if let Some(summary) = tag.and_then(|tag| index.summaries.get(tag)) {
            return Ok(summary);
        }
        let summary = match lineages.map.get(index, key)? {
            Some(leaf) if leaf.last >= size => return earlier(&leaf),
            Some(leaf) => lineages.summary_of(history.archive, &leaf)?,
            // Only the few absent keys that the filter cannot tell are worth caching.
            None if lineages.map.note_absent(index, key)? => LineageSummary::CLEAR,
            None => return Ok(LineageSummary::CLEAR),
        };
        tag.inspect(|tag| index.summaries.insert(*tag, &summary));
        Ok(summary)
    }
}

/// A refusal is often recorded a few entries after its decision. Replaying a long lineage up to there is
/// needed only if one of those entries changed a scope, a class or an exception.
fn earlier_summary(history: Replayed, lineage: &Lineage, size: u64) -> Result<LineageSummary, Unavailable> {
    let events = lineage.events();
    let (earlier, later) = events.split_at(events.partition_point(|cited| cited.index < size));
    let has_ended_since =
        |exception: &Arc<Exception>| exception.ended.is_some_and(|ended| ended.index >= size);
    let mut needs_replay = later.len() > earlier.len()
        || lineage.quarantines().iter().flat_map(|quarantine| &quarantine.exceptions).any(has_ended_since);
    for cited in later {
        needs_replay = needs_replay
            || !matches!(
                history.cited(cited)?.kind(),
                Kind::Issued
                    | Kind::Violation
                    | Kind::Approved
                    | Kind::EvidenceAdded
                    | Kind::ReleaseAttempted
            );
    }
    Ok(if needs_replay {
        LineageSummary::of(&*history.lineage_at(&lineage.key(), size)?)
    } else {
        LineageSummary::of_issued_before(lineage, size)
    })
}
