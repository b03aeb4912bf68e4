//! The fast way to keep a chain's lineages. The format's `PlainLineages` holds each one whole. This holds only
//! its tip and the indexes of its entries, replays it when it is needed, and believes it if it hashes to that tip.

mod cache;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use lazaret_format::{
    Event, Exception, Hash, History, Key, Kind, Lineage, Unavailable,
    internal::{self, Archive, LineageSummary, Lineages},
};

use super::map::{Leaf, NoPages, PageSource, PagedMap};
use cache::ReplayCache;

/// A lineage with more quarantines, classes and ranges is summarised when a decision needs it, and not at each entry.
const SUMMARISED_AHEAD_MAX: usize = 32;

/// The format's chain, with its lineages kept this way. Cloning it is cheap, and gives a snapshot.
pub(crate) type Chain = internal::Chain<PagedLineages>;
pub(crate) type Replayed<'a> = internal::Replayed<'a, PagedLineages>;

/// Where a chain's earlier entries and stored pages are read from. It need not be trusted.
pub(crate) trait PagedArchive: Archive + PageSource {}

impl<T: Archive + PageSource> PagedArchive for T {}

#[derive(Clone)]
pub(crate) struct PagedLineages {
    pub map: PagedMap,
    /// All snapshots of a chain share it.
    cache: Arc<ReplayCache>,
}

impl PagedLineages {
    pub fn new(map: PagedMap) -> Self {
        Self { map, cache: Arc::default() }
    }

    fn replay(&self, archive: &dyn PagedArchive, leaf: &Leaf) -> Result<Arc<Lineage>, Unavailable> {
        // One event is as quick to read again as to cache, and most lineages have one.
        if !leaf.is_single()
            && let Some(cached) = self.cache.get(&leaf.key, &leaf.tip)
        {
            return Ok(cached);
        }
        let mut lineage = Lineage::empty(leaf.key);
        for index in leaf.indexes() {
            lineage.apply(&archive.event(index)?);
        }
        if lineage.tip() != leaf.tip || lineage.events().last().map(|last| last.index) != Some(leaf.last) {
            return Err(Unavailable::Damaged(format!(
                "the lineage that ends at entry {} does not hash to its tip",
                leaf.last
            )));
        }
        let lineage = Arc::new(lineage);
        if !leaf.is_single() {
            self.cache.put(vec![lineage.clone()]);
        }
        Ok(lineage)
    }
}

impl Lineages for PagedLineages {
    type Archive = dyn PagedArchive;

    fn founded(event: &Arc<Event>) -> Result<Self, Unavailable> {
        let key = Key::policy();
        let mut map = PagedMap::default();
        map.set(&NoPages, Leaf::new(key, event.extend_tip(&Hash(key.0)), event.index()))?;
        Ok(Self::new(map))
    }

    fn join(&mut self, archive: &Self::Archive, keys: &[Key], event: &Arc<Event>) -> Result<(), Unavailable> {
        // Everything that can fail is read before anything changes.
        let lineages = keys.iter().map(|key| self.get(archive, key)).collect::<Result<Vec<_>, _>>()?;
        let mut extended = Vec::new();
        for mut lineage in lineages {
            let is_new = lineage.events().is_empty();
            if !is_new {
                self.cache.forget(&lineage.key());
            }
            Arc::make_mut(&mut lineage).apply(event);
            let leaf = Leaf::new(lineage.key(), lineage.tip(), event.index());
            if lineage.breadth() <= SUMMARISED_AHEAD_MAX {
                leaf.summary.get_or_init(|| LineageSummary::of(&lineage));
            }
            self.map.set(archive, leaf)?;
            if !is_new {
                extended.push(lineage);
            }
        }
        self.cache.put(extended);
        Ok(())
    }

    fn state_root(&self) -> Hash {
        self.map.root()
    }

    fn get(&self, archive: &Self::Archive, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        match self.map.get(archive, key)? {
            Some(leaf) => self.replay(archive, leaf),
            None => Ok(Arc::new(Lineage::empty(*key))),
        }
    }

    fn summary(history: Replayed<'_>, key: &Key, size: u64) -> Result<LineageSummary, Unavailable> {
        let lineages = history.chain.lineages();
        let Some(leaf) = lineages.map.get(history.archive, key)? else {
            return Ok(LineageSummary::CLEAR);
        };
        if leaf.last >= size {
            return earlier_summary(history, &*lineages.replay(history.archive, leaf)?, size);
        }
        if let Some(summary) = leaf.summary.get() {
            return Ok(summary.clone());
        }
        let summary = LineageSummary::of(&*lineages.replay(history.archive, leaf)?);
        Ok(leaf.summary.get_or_init(|| summary).clone())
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

/// Summarises the lineages of the subjects that `event` names, so that a later decision need not read them.
pub(crate) fn summarise_ahead(history: Replayed, event: &Arc<Event>) -> Result<(), Unavailable> {
    for key in event.named_keys() {
        // Most lineages have this one event, and then nothing has to be read.
        let mut lineage = Lineage::empty(*key);
        lineage.apply(event);
        match history.chain.lineages().map.get(history.archive, key)? {
            Some(leaf) if leaf.tip == lineage.tip() => {
                leaf.summary.get_or_init(|| LineageSummary::of(&lineage));
            }
            _ => drop(history.lineage_summary(key, history.size())?),
        }
    }
    Ok(())
}
