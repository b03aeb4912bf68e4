//! One page of the map: its leaves in key order, and no pointers.

use std::{
    ops::Range,
    sync::{Arc, OnceLock},
};

use serde::{Deserialize, Serialize};

use super::{
    Node, PAGE_BITS, PageSource,
    node::{branch, goes_right, parting_depth},
    page_number,
};
use crate::{Hash, Key, Standing, Unavailable};

/// One key's tip, and where its entries are. Only key and tip are hashed: replay checks the rest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Leaf {
    pub key: Key,
    pub tip: Hash,
    /// The index of its latest entry.
    pub last: u64,
    earlier: Option<Arc<Vec<u64>>>,
    /// The result of replaying to this tip. A new tip is a new leaf, so it is never out of date.
    #[serde(skip)]
    pub(crate) standing: OnceLock<Standing>,
}

impl Leaf {
    pub fn new(key: Key, tip: Hash, earlier: Vec<u64>, last: u64) -> Self {
        Self {
            key,
            tip,
            last,
            earlier: (!earlier.is_empty()).then(|| Arc::new(earlier)),
            standing: OnceLock::new(),
        }
    }

    /// The indexes of its entries, ascending.
    pub fn indexes(&self) -> impl Iterator<Item = u64> {
        self.earlier.iter().flat_map(|earlier| earlier.iter().copied()).chain([self.last])
    }

    /// The number of the page that holds it.
    pub fn page(&self) -> u16 {
        page_number(&self.key)
    }

    pub(crate) fn is_single(&self) -> bool {
        self.earlier.is_none()
    }
}

pub(super) struct Page {
    pub changed: u64,
    content: OnceLock<Content>,
}

#[derive(Default)]
pub(super) struct Content {
    leaves: Vec<Leaf>,
    /// `forks[i]` is the hash of the branch at which leaves `i` and `i + 1` part.
    forks: Vec<Hash>,
}

impl Page {
    pub fn empty() -> Self {
        Self { changed: 0, content: Content::default().into() }
    }

    pub fn stored(changed: u64) -> Self {
        Self { changed, content: OnceLock::new() }
    }

    pub fn content(
        &self,
        source: &dyn PageSource,
        number: u16,
        root: &Node,
    ) -> Result<&Content, Unavailable> {
        if let Some(content) = self.content.get() {
            return Ok(content);
        }
        match source.page(number).map(|leaves| Content::checked(leaves, number, root)) {
            Ok(Some(content)) => Ok(self.content.get_or_init(|| content)),
            // The writer may have loaded, changed and stored the page meanwhile.
            failed => self.content.get().ok_or_else(|| {
                failed.err().unwrap_or_else(|| {
                    Unavailable::Damaged(format!("index page {number} does not match the state root"))
                })
            }),
        }
    }

    /// Changes a loaded page, copying it first if a snapshot shares it, and returns its new root.
    pub fn set(page: &mut Arc<Self>, leaf: Leaf) -> Node {
        let mut content = match Arc::get_mut(page) {
            Some(owned) => owned.content.take(),
            None => page.content.get().map(Content::copy_with_room),
        }
        .expect("the map loads a page before changing it");
        let changed = leaf.last;
        let root = content.set(leaf);
        *page = Arc::new(Self { changed, content: content.into() });
        root
    }
}

impl Content {
    fn checked(mut leaves: Vec<Leaf>, number: u16, root: &Node) -> Option<Self> {
        if !leaves.is_sorted_by(|left, right| left.key < right.key)
            || leaves.iter().any(|leaf| leaf.page() != number)
        {
            return None;
        }
        leaves.shrink_to_fit();
        let mut content = Self { forks: vec![Hash::ZERO; leaves.len().saturating_sub(1)], leaves };
        (content.rehash(content.all(), PAGE_BITS, None) == *root).then_some(content)
    }

    fn copy_with_room(&self) -> Self {
        fn copy<T: Clone>(items: &[T]) -> Vec<T> {
            let mut copy = Vec::with_capacity(items.len() + 1);
            copy.extend_from_slice(items);
            copy
        }
        Self { leaves: copy(&self.leaves), forks: copy(&self.forks) }
    }

    pub fn leaves(&self) -> &[Leaf] {
        &self.leaves
    }

    pub fn all(&self) -> Range<usize> {
        0..self.leaves.len()
    }

    pub fn get(&self, key: &Key) -> Option<&Leaf> {
        self.leaves.get(self.position(key)).filter(|leaf| leaf.key == *key)
    }

    /// Where `key` is or belongs. Keys are hashes, so a guess from its value lands close.
    fn position(&self, key: &Key) -> usize {
        let fraction = u32::from_be_bytes([key.0[1], key.0[2], key.0[3], key.0[4]]) << (PAGE_BITS - 8);
        let mut position = ((u64::from(fraction) * self.leaves.len() as u64) >> 32) as usize;
        while position > 0 && self.leaves[position - 1].key >= *key {
            position -= 1;
        }
        while self.leaves.get(position).is_some_and(|leaf| leaf.key < *key) {
            position += 1;
        }
        position
    }

    fn set(&mut self, leaf: Leaf) -> Node {
        let position = self.position(&leaf.key);
        match self.leaves.get_mut(position) {
            Some(present) if present.key == leaf.key => *present = leaf,
            _ => self.insert(position, leaf),
        }
        self.rehash(self.all(), PAGE_BITS, Some(position))
    }

    fn insert(&mut self, position: usize, leaf: Leaf) {
        let closeness =
            |neighbour: Option<&Leaf>| neighbour.map(|neighbour| parting_depth(&neighbour.key, &leaf.key));
        let before = closeness(position.checked_sub(1).map(|before| &self.leaves[before]));
        let after = closeness(self.leaves.get(position));
        // The one new branch lies between the leaf and its closer neighbour.
        if !self.leaves.is_empty() {
            self.forks.reserve_exact(1);
            self.forks.insert(if before > after { position - 1 } else { position }, Hash::ZERO);
        }
        self.leaves.reserve_exact(1);
        self.leaves.insert(position, leaf);
    }

    /// Where the leaves of `range` that go right at `depth` start.
    pub fn split(&self, range: &Range<usize>, depth: usize) -> usize {
        range.start + self.leaves[range.clone()].partition_point(|leaf| !goes_right(&leaf.key, depth))
    }

    /// For two or more leaves: the depth at which they part, and where the right side starts.
    fn fork(&self, range: &Range<usize>) -> (usize, usize) {
        let depth = parting_depth(&self.leaves[range.start].key, &self.leaves[range.end - 1].key);
        (depth, self.split(range, depth))
    }

    /// The subtree at `depth` that holds exactly `range`, from the stored forks.
    pub fn node(&self, range: Range<usize>, depth: usize) -> Node {
        match &self.leaves[range.clone()] {
            [] => Node::Empty,
            [leaf] => Node::leaf(&leaf.key, &leaf.tip),
            [first, ..] => {
                let (fork_depth, split) = self.fork(&range);
                raise(&first.key, self.forks[split - 1], depth..fork_depth)
            }
        }
    }

    /// Like `node`, but first recomputes the forks above the leaf at `changed`, or all of them.
    fn rehash(&mut self, range: Range<usize>, depth: usize, changed: Option<usize>) -> Node {
        if range.len() < 2 || changed.is_some_and(|changed| !range.contains(&changed)) {
            return self.node(range, depth);
        }
        let (fork_depth, split) = self.fork(&range);
        let left = self.rehash(range.start..split, fork_depth + 1, changed);
        let right = self.rehash(split..range.end, fork_depth + 1, changed);
        self.forks[split - 1] = Node::join(&left, &right).hash();
        raise(&self.leaves[range.start].key, self.forks[split - 1], depth..fork_depth)
    }
}

/// Carries a branch up through `depths`, at which its other side is empty.
fn raise(key: &Key, fork: Hash, depths: Range<usize>) -> Node {
    Node::Branch(depths.rev().fold(fork, |own, depth| branch(key, depth, &own, &Hash::ZERO)))
}
