//! One page of the map. It splits as it fills, so a change copies few leaves however large the map is.

use std::sync::{Arc, OnceLock};

use lazaret_format::{
    Hash, Key, Unavailable,
    internal::{Node, goes_right},
};

use super::{
    Fan, Leaf, PAGE_BITS, PageSource,
    key_bits::bits,
    run::{self, Run, Slot},
};

const RUN_LEAVES_MAX: usize = 24;
const SPLIT_BITS: usize = 3;

#[derive(Clone)]
pub(super) struct Page {
    /// The index of the last entry that changed it.
    pub changed: u64,
    content: OnceLock<Content>,
}

#[derive(Clone)]
pub(super) enum Content {
    Run(Run),
    Split(Arc<Fan<Part, { 1 << SPLIT_BITS }>>),
}

#[derive(Clone)]
pub(super) struct Part {
    content: Content,
    changed: u64,
}

impl Page {
    pub fn empty() -> Self {
        Self { changed: 0, content: Content::Run(Run::default()).into() }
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

    fn of(slots: &[Slot], depth: usize) -> Self {
        if slots.len() <= RUN_LEAVES_MAX {
            return Self::Run(Run::of(slots, depth));
        }
        let mut parts = Fan::of_empty(Part { content: Self::Run(Run::default()), changed: 0 });
        let part_of = |slot: &Slot| bits(&slot.leaf.key, depth, SPLIT_BITS);
        let below = depth + SPLIT_BITS;
        for slots in slots.chunk_by(|left, right| part_of(left) == part_of(right)) {
            let changed = slots.iter().map(|slot| slot.leaf.last).max().unwrap_or(0);
            let part = Part { content: Self::of(slots, below), changed };
            parts.place(part_of(&slots[0]), part, run::node(slots, below));
        }
        parts.rehash();
        Self::Split(Arc::new(parts))
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Run(run) if run.slots.is_empty())
    }

    pub fn get(&self, key: &Key) -> Option<&Leaf> {
        let mut content = self;
        let mut depth = PAGE_BITS;
        loop {
            match content {
                Self::Run(run) => return run.get(key, depth),
                Self::Split(parts) => content = &parts.children[bits(key, depth, SPLIT_BITS)].content,
            }
            depth += SPLIT_BITS;
        }
    }

    /// Adds the siblings on `key`'s way down from `depth`, and returns the lone leaf at which it ends, if any.
    pub fn prove(&self, key: &Key, mut depth: usize, siblings: &mut Vec<Hash>) -> Option<&Leaf> {
        let mut slots = match self {
            Self::Run(run) => &*run.slots,
            Self::Split(parts) => {
                let own = bits(key, depth, SPLIT_BITS);
                let part = match parts.descend(own, siblings) {
                    None => own,
                    Some(Node::Empty) => return None,
                    Some(_) => parts.lone_child(own)?,
                };
                return parts.children[part].content.prove(key, depth + SPLIT_BITS, siblings);
            }
        };
        while slots.len() > 1 {
            let sides = run::sides(slots, depth);
            let own = usize::from(goes_right(key, depth));
            slots = sides[own];
            depth += 1;
            siblings.push(run::node(sides[1 - own], depth).hash());
        }
        slots.first().map(|slot| &slot.leaf)
    }

    /// Adds the leaves whose last entry is at or after `index`, ascending by key.
    pub fn collect_since<'a>(&'a self, index: u64, leaves: &mut Vec<&'a Leaf>) {
        match self {
            Self::Run(run) => {
                leaves.extend(run.slots.iter().map(|slot| &slot.leaf).filter(|leaf| leaf.last >= index))
            }
            Self::Split(parts) => parts
                .children
                .iter()
                .filter(|part| part.changed >= index)
                .for_each(|part| part.content.collect_since(index, leaves)),
        }
    }

    fn set(&mut self, leaf: Leaf, depth: usize) -> Node {
        match self {
            Self::Run(run) => {
                let node = run.set(leaf, depth);
                if run.slots.len() > RUN_LEAVES_MAX {
                    *self = Self::of(&run.slots, depth);
                }
                node
            }
            Self::Split(parts) => {
                let parts = Arc::make_mut(parts);
                let own = bits(&leaf.key, depth, SPLIT_BITS);
                let part = &mut parts.children[own];
                part.changed = leaf.last;
                let root = part.content.set(leaf, depth + SPLIT_BITS);
                parts.set_root_of(own, root)
            }
        }
    }
}
