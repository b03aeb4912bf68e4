//! Proving from the pages that a key has a given tip, or none.

use lazaret_format::{
    Key, Unavailable,
    internal::{MapProof, Node},
};

use super::{PAGE_BITS, PageSource, PagedMap, page_number, place};

impl PagedMap {
    /// Proves what the map holds for `key`.
    pub fn prove(&self, source: &dyn PageSource, key: &Key) -> Result<MapProof, Unavailable> {
        let number = page_number(key);
        let (upper, lower) = place(number);
        let mut siblings = Vec::new();
        let ended = self
            .0
            .descend(upper, &mut siblings)
            .or_else(|| self.0.children[upper].descend(lower, &mut siblings));
        let lone = match ended {
            Some(Node::Empty) => None,
            Some(_) => self.leaves_since(source, self.lone_page(number).unwrap_or(number), 0)?.pop(),
            None => self.content(source, number)?.prove(key, PAGE_BITS, &mut siblings),
        };
        Ok(MapProof {
            siblings,
            neighbour: lone.filter(|leaf| leaf.key != *key).map(|leaf| (leaf.key, leaf.tip)),
        })
    }
}
