//! One page of the map. It splits as it fills, so a change copies few leaves however large the map is.

use std::sync::{Arc, OnceLock};

use super::{
    Leaf, Node, PAGE_BITS, PageSource,
    node::goes_right,
    run::{self, Slot},
};
use crate::{Hash, Key, Unavailable};

const RUN_LEAVES_MAX: usize = 24;

#[derive(Clone)]
pub(super) struct Page {
    /// The index of the last entry that changed it.
    pub changed: u64,
    content: OnceLock<Content>,
}

#[derive(Clone)]
pub(super) enum Content {
    Run(Arc<[Slot]>),
    Split(Arc<[Side; 2]>),
}

#[derive(Clone)]
pub(super) struct Side {
    content: Content,
    changed: u64,
    node: Node,
}

impl Page {
    pub fn empty() -> Self {
        Self { changed: 0, content: Content::Run(Arc::default()).into() }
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

    /// Changes a loaded page, and returns its new root.
    pub fn set(&mut self, leaf: Leaf) -> Node {
        self.changed = leaf.last;
        self.content.get_mut().expect("the map loads a page before changing it").set(leaf, PAGE_BITS)
    }
}

impl Content {
    fn checked(leaves: Vec<Leaf>, number: u16, root: &Node) -> Option<Self> {
        if !leaves.is_sorted_by(|left, right| left.key < right.key)
            || leaves.iter().any(|leaf| leaf.page() != number)
        {
            return None;
        }
        let run = run::hashed(leaves, PAGE_BITS);
        (run::node(&run, PAGE_BITS) == *root).then(|| Self::of(&run, PAGE_BITS))
    }

    fn of(run: &[Slot], depth: usize) -> Self {
        if run.len() <= RUN_LEAVES_MAX {
            return Self::Run(run.into());
        }
        Self::Split(Arc::new(run::sides(run, depth).map(|side| Side {
            content: Self::of(side, depth + 1),
            changed: side.iter().map(|slot| slot.leaf.last).max().unwrap_or(0),
            node: run::node(side, depth + 1),
        })))
    }

    /// The run in which `key` belongs, and its depth. `passing` is told of each side not taken.
    fn descend(&self, key: &Key, mut passing: impl FnMut(&Side)) -> (&[Slot], usize) {
        let (mut content, mut depth) = (self, PAGE_BITS);
        loop {
            match content {
                Self::Run(run) => return (run, depth),
                Self::Split(sides) => {
                    let own = usize::from(goes_right(key, depth));
                    passing(&sides[1 - own]);
                    (content, depth) = (&sides[own].content, depth + 1);
                }
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Run(run) if run.is_empty())
    }

    pub fn get(&self, key: &Key) -> Option<&Leaf> {
        let (run, depth) = self.descend(key, |_| ());
        run::get(run, key, depth)
    }

    /// Adds the siblings on `key`'s way down, and returns the lone leaf at which the way ends, if any.
    pub fn prove(&self, key: &Key, siblings: &mut Vec<Hash>) -> Option<&Leaf> {
        let (mut run, mut depth) = self.descend(key, |other| siblings.push(other.node.hash()));
        while run.len() > 1 {
            let (sides, own) = (run::sides(run, depth), usize::from(goes_right(key, depth)));
            (run, depth) = (sides[own], depth + 1);
            siblings.push(run::node(sides[1 - own], depth).hash());
        }
        run.first().map(|slot| &slot.leaf)
    }

    /// Adds the leaves whose last entry is at or after `index`, ascending by key.
    pub fn collect_since<'a>(&'a self, index: u64, leaves: &mut Vec<&'a Leaf>) {
        match self {
            Self::Run(run) => {
                leaves.extend(run.iter().map(|slot| &slot.leaf).filter(|leaf| leaf.last >= index))
            }
            Self::Split(sides) => sides
                .iter()
                .filter(|side| side.changed >= index)
                .for_each(|side| side.content.collect_since(index, leaves)),
        }
    }

    fn set(&mut self, leaf: Leaf, depth: usize) -> Node {
        match self {
            Self::Run(run) => {
                let node = run::set(run, leaf, depth);
                if run.len() > RUN_LEAVES_MAX {
                    *self = Self::of(run, depth);
                }
                node
            }
            Self::Split(sides) => {
                let sides = Arc::make_mut(sides);
                let own = &mut sides[usize::from(goes_right(&leaf.key, depth))];
                own.changed = leaf.last;
                own.node = own.content.set(leaf, depth + 1);
                Node::join(&sides[0].node, &sides[1].node)
            }
        }
    }
}
