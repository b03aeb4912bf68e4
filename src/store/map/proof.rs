//! Proving that a key has a given tip, or none.

use lazaret_format::{
    Hash, Key, Unavailable,
    internal::{MapProof, Node},
};

use super::{Fan, Leaf, PagedMap, Prefix, Reader, lead};
use crate::store::index::Index;

impl PagedMap {
    /// Proves what the map holds for `key`.
    pub fn prove(&self, index: &Index, key: &Key) -> Result<MapProof, Unavailable> {
        let mut siblings = Vec::new();
        let lone = prove_in(&self.top, Prefix::ROOT, self.reader(index), key, &mut siblings)?;
        Ok(MapProof {
            siblings,
            neighbour: lone.filter(|leaf| leaf.key != *key).map(|leaf| (leaf.key, leaf.tip)),
        })
    }
}

/// Adds the siblings on `key`'s way down from `fan`, and returns the lone leaf at which it ends, if any.
fn prove_in(
    fan: &Fan,
    at: Prefix,
    reader: Reader,
    key: &Key,
    siblings: &mut Vec<Hash>,
) -> Result<Option<Leaf>, Unavailable> {
    let own = at.towards(lead(&key.0));
    let child = match fan.descend(own, siblings) {
        None => Some(own),
        Some(Node::Empty) => None,
        Some(_) => fan.roots.lone_child(own),
    };
    let Some(child) = child else { return Ok(None) };
    let below = at.child(child);
    match fan.fans[child].get() {
        Some(kept) => prove_in(kept, below, reader, key, siblings),
        None if fan.roots.is_split(child) => {
            prove_in(&reader.fan(below, &fan.roots.children[child])?, below, reader, key, siblings)
        }
        None => Ok(reader.bucket(at, &fan.roots, Some(fan), child)?.prove(key, below.depth.into(), siblings)),
    }
}
