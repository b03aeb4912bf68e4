//! Reads a chain's lineages by replaying them, and believes one only if it hashes to its tip.

use std::sync::Arc;

use super::{Archive, Chain};
use crate::{Event, Governance, History, Key, Kind, Leaf, Lineage, Standing, Unavailable};

/// A [`Chain`] and its [`Archive`], read as a [`History`].
#[derive(Clone, Copy)]
pub struct Replayed<'a> {
    pub(super) chain: &'a Chain,
    pub(super) archive: &'a dyn Archive,
}

impl Replayed<'_> {
    fn replay(&self, leaf: &Leaf) -> Result<Arc<Lineage>, Unavailable> {
        // One event is as quick to read again as to cache, and most lineages have one.
        if !leaf.is_single()
            && let Some(cached) = self.chain.cache.get(&leaf.key, &leaf.tip)
        {
            return Ok(cached);
        }
        let mut lineage = Lineage::empty(leaf.key);
        for index in leaf.indexes() {
            lineage.apply(&self.event(index)?);
        }
        if lineage.tip() != leaf.tip || lineage.events().last().map(|last| last.index) != Some(leaf.last) {
            return Err(Unavailable::Damaged(format!(
                "the lineage that ends at entry {} does not hash to its tip",
                leaf.last
            )));
        }
        let lineage = Arc::new(lineage);
        if !leaf.is_single() {
            self.chain.cache.put(vec![lineage.clone()]);
        }
        Ok(lineage)
    }

    /// A refusal is often recorded a few entries after its decision. Replaying a long lineage up to there is
    /// needed only if one of those entries changed a scope or a class.
    fn earlier_standing(&self, leaf: &Leaf, size: u64) -> Result<Standing, Unavailable> {
        let lineage = self.replay(leaf)?;
        let (earlier, later) =
            lineage.events().split_at(lineage.events().partition_point(|cited| cited.index < size));
        let mut needs_replay = later.len() > earlier.len();
        for cited in later {
            needs_replay = needs_replay
                || !matches!(
                    self.cited(cited)?.kind(),
                    Kind::Issued
                        | Kind::Violation
                        | Kind::Approved
                        | Kind::EvidenceAdded
                        | Kind::ReleaseAttempted
                );
        }
        Ok(if needs_replay {
            Standing::of(&*self.lineage_at(&leaf.key, size)?)
        } else {
            Standing::of_issued_before(&lineage, size)
        })
    }

    /// Replays ahead of need the lineages that `event` began, sparing a later decision the read.
    pub fn warm(&self, event: &Arc<Event>) -> Result<(), Unavailable> {
        for key in event.named_keys() {
            let mut lineage = Lineage::empty(*key);
            lineage.apply(event);
            match self.chain.map.get(self.archive, key)? {
                Some(leaf) if leaf.tip == lineage.tip() => drop(leaf.standing.set(Standing::of(&lineage))),
                _ => drop(self.standing(key, self.size())?),
            }
        }
        Ok(())
    }
}

impl History for Replayed<'_> {
    fn size(&self) -> u64 {
        self.chain.size()
    }

    fn governance(&self) -> &Governance {
        &self.chain.governance
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.chain
            .map
            .get(self.archive, key)?
            .map_or_else(|| Ok(Arc::new(Lineage::empty(*key))), |leaf| self.replay(leaf))
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        if index >= self.size() {
            return Err(Unavailable::Entry(index));
        }
        self.archive.event(index)
    }

    fn standing(&self, key: &Key, size: u64) -> Result<Standing, Unavailable> {
        let Some(leaf) = self.chain.map.get(self.archive, key)? else {
            return Ok(Standing::CLEAR);
        };
        if leaf.last >= size {
            return self.earlier_standing(leaf, size);
        }
        if let Some(standing) = leaf.standing.get() {
            return Ok(standing.clone());
        }
        let standing = Standing::of(&*self.replay(leaf)?);
        Ok(leaf.standing.get_or_init(|| standing).clone())
    }
}
