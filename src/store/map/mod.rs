//! The lineage map in pages. It has the same root and the same proofs as the format's `PlainMap`.
//!
//! The first fourteen bits of a key choose its page. Pages load on demand and are checked against
//! the hash above them. A clone shares every page, so a snapshot costs almost nothing.

mod fan;
mod key_bits;
mod leaf;
mod page;
mod proof;
mod run;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use lazaret_format::{Hash, Key, Unavailable, internal::Node};

use fan::Fan;
pub(crate) use leaf::Leaf;
use page::Page;

const FAN_BITS: usize = 7;
const FAN: usize = 1 << FAN_BITS;
const PAGE_BITS: usize = 2 * FAN_BITS;
/// The number of pages.
pub(crate) const PAGES: u16 = 1 << PAGE_BITS;

/// Where the pages of a stored map come from.
pub(crate) trait PageSource {
    /// The leaves of one page, ascending by key.
    fn page(&self, number: u16) -> Result<Vec<Leaf>, Unavailable>;
}

/// The source for a map that was built in memory, and so has every page loaded.
pub(crate) struct NoPages;

impl PageSource for NoPages {
    fn page(&self, number: u16) -> Result<Vec<Leaf>, Unavailable> {
        Err(Unavailable::Damaged(format!("index page {number} was never stored")))
    }
}

/// What a store keeps of a page so that the map can open without reading it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct PageSummary {
    pub number: u16,
    pub root: Node,
    /// The index of the last entry that changed it.
    pub changed: u64,
}

impl PageSummary {
    /// Reads the page, and checks it against this summary without keeping it.
    pub fn check(&self, source: &dyn PageSource) -> Result<(), Unavailable> {
        Page::stored(self.changed).content(source, self.number, &self.root).map(drop)
    }
}

type Group = Fan<Arc<Page>, FAN>;

/// The map under one state root.
#[derive(Clone)]
pub(crate) struct PagedMap(Arc<Fan<Arc<Group>, FAN>>);

impl Default for PagedMap {
    fn default() -> Self {
        Self(Arc::new(Fan::of_empty(Arc::new(Fan::of_empty(Arc::new(Page::empty()))))))
    }
}

fn page_number(key: &Key) -> u16 {
    u16::from_be_bytes([key.0[0], key.0[1]]) >> (16 - PAGE_BITS)
}

/// The group that holds a page, and the page's position in that group.
fn place(number: u16) -> (usize, usize) {
    (usize::from(number) / FAN % FAN, usize::from(number) % FAN)
}

impl PagedMap {
    /// A stored map with no page loaded. A later summary of a page replaces an earlier one.
    pub fn from_summaries(summaries: impl IntoIterator<Item = PageSummary>) -> Self {
        let mut top = Arc::unwrap_or_clone(Self::default().0);
        for summary in summaries {
            let (upper, lower) = place(summary.number);
            let page = Arc::new(Page::stored(summary.changed));
            Arc::make_mut(&mut top.children[upper]).place(lower, page, summary.root);
        }
        for upper in 0..FAN {
            // Groups that no summary touched are still shared, and empty.
            if let Some(group) = Arc::get_mut(&mut top.children[upper]) {
                group.rehash();
                let root = group.root();
                top.set_root_of(upper, root);
            }
        }
        Self(Arc::new(top))
    }

    /// The state root.
    pub fn root(&self) -> Hash {
        self.0.root().hash()
    }

    /// The leaves of one page whose last entry is at or after `index`, ascending by key.
    pub fn leaves_since(
        &self,
        source: &dyn PageSource,
        number: u16,
        index: u64,
    ) -> Result<Vec<&Leaf>, Unavailable> {
        let mut leaves = Vec::new();
        self.content(source, number)?.collect_since(index, &mut leaves);
        Ok(leaves)
    }

    fn content(&self, source: &dyn PageSource, number: u16) -> Result<&page::Content, Unavailable> {
        let (upper, lower) = place(number);
        let group = &self.0.children[upper];
        group.children[lower].content(source, number, group.root_of(lower))
    }

    /// The page of the only key near page `number`, if there is just one.
    fn lone_page(&self, number: u16) -> Option<u16> {
        let (upper, lower) = place(number);
        let is_group_empty = matches!(self.0.root_of(upper), Node::Empty);
        let upper = if is_group_empty { self.0.lone_child(upper)? } else { upper };
        Some((upper * FAN + self.0.children[upper].lone_child(lower)?) as u16)
    }

    /// A page, with all loaded that shows it to be complete. A lone leaf rises unhashed, so a summary that
    /// calls a whole subtree one leaf would match the root, and make every page beside it look empty.
    fn complete_content(&self, source: &dyn PageSource, number: u16) -> Result<&page::Content, Unavailable> {
        let content = self.content(source, number)?;
        if content.is_empty()
            && let Some(neighbour) = self.lone_page(number)
        {
            self.content(source, neighbour)?;
        }
        Ok(content)
    }

    /// The leaf for `key`, or `None` if it has no lineage.
    pub fn get(&self, source: &dyn PageSource, key: &Key) -> Result<Option<&Leaf>, Unavailable> {
        Ok(self.complete_content(source, page_number(key))?.get(key))
    }

    /// Adds a leaf, or moves its key on to it.
    pub fn set(&mut self, source: &dyn PageSource, leaf: Leaf) -> Result<(), Unavailable> {
        let number = page_number(&leaf.key);
        // Loading first also loads it for older snapshots, whose version the store may stop keeping.
        self.complete_content(source, number)?;
        let (upper, lower) = place(number);
        let top = Arc::make_mut(&mut self.0);
        let group = Arc::make_mut(&mut top.children[upper]);
        let page_root = Arc::make_mut(&mut group.children[lower]).set(leaf);
        let group_root = group.set_root_of(lower, page_root);
        top.set_root_of(upper, group_root);
        Ok(())
    }

    /// The pages that an entry at or after `index` changed, ascending.
    pub fn changed_since(&self, index: u64) -> impl Iterator<Item = PageSummary> {
        let summary = |number| {
            let (upper, lower) = place(number);
            let group = &self.0.children[upper];
            PageSummary { number, root: *group.root_of(lower), changed: group.children[lower].changed }
        };
        (0..PAGES).map(summary).filter(move |page| page.root != Node::Empty && page.changed >= index)
    }
}
