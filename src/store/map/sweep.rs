//! The root of a stored map after each of many changes, from one pass over its index.
//!
//! A subtree's nodes after each of its changes follow from those of its two sides. Its node before them all is worked
//! out in the same way, so one comparison at the top checks everything that was read.

use lazaret_format::{
    Hash, Key, Unavailable,
    internal::{Node, goes_right},
};
use rayon::slice::ParallelSliceMut;

use super::{
    BUCKET_LEAVES_MAX, FAN, FAN_BITS, Leaf, PagedMap, Prefix, Roots,
    deferred::Change,
    hashing::{Hashing, Later},
    lead,
    reading::{mismatch, sort_newest},
    storing,
};
use crate::{
    Result,
    store::index::{Excerpt, Tables},
};

/// A subtree with more changes than this is shared among the cores. One with fewer is hashed as a whole.
const TOGETHER_MAX: usize = if cfg!(test) { 24 } else { 256 };
/// Fewer changes than this are not worth starting threads for.
const SHARED_MIN: usize = if cfg!(test) { 100 } else { 8_192 };
/// One long read costs less than several short ones, while it takes at most so many leaves for each change.
const READ_LEAVES_PER_CHANGE_MAX: u64 = 64;
const READ_LEAVES_MAX: u64 = 4_096;

/// One change, and the node of some subtree after it.
#[derive(Clone, Copy)]
struct Step {
    lead: u64,
    position: u32,
    node: Later,
}

/// What a subtree held before the changes.
#[derive(Clone, Copy)]
enum Old<'a> {
    /// The children of a stored fan from this one on, as far as the subtree's depth lets it reach.
    Children(&'a Roots, usize),
    /// Its leaves, and whether it lies in a bucket that is becoming a fan, outside any smaller one that is not.
    Leaves(&'a [Leaf], bool),
}

/// Where a subtree is. Only the first 64 bits of the way there are kept.
#[derive(Clone, Copy)]
struct Place {
    depth: usize,
    first: u64,
}

impl Place {
    fn side(self, is_right: bool) -> Self {
        let bit = (u64::from(is_right) << 63).checked_shr(self.depth as u32).unwrap_or(0);
        Self { depth: self.depth + 1, first: self.first | bit }
    }

    fn prefix(self) -> Prefix {
        Prefix { depth: self.depth as u8, first: self.first }
    }

    /// How many of a fan's children lie under it, if it is inside that fan.
    fn children(self) -> usize {
        FAN >> (self.depth % usize::from(FAN_BITS))
    }
}

pub(super) struct Swept {
    steps: Vec<Step>,
    tables: Vec<Tables>,
}

impl Swept {
    pub fn root_after(&self, position: u32) -> Hash {
        match self.steps[position as usize].node {
            Later::Known(node) => node.hash(),
            _ => unreachable!("every pass ends with its hashes worked out"),
        }
    }

    /// The records that bring the index up to date, in the order of their keys.
    pub fn into_tables(self) -> Vec<Tables> {
        self.tables
    }
}

/// Makes `changes` to `map`, of which all must be stored. Without `keeps_records` it gives only the roots.
pub(super) fn all(map: &PagedMap, changes: &[Change], keeps_records: bool) -> Result<Swept, Unavailable> {
    let step =
        |(position, change): (u32, &Change)| Step { lead: lead(&change.key.0), position, node: Later::EMPTY };
    let mut steps = Vec::from_iter((0..).zip(changes).map(step));
    let whole = |step: &Step| (changes[step.position as usize].key, step.position);
    let order =
        |left: &Step, right: &Step| left.lead.cmp(&right.lead).then_with(|| whole(left).cmp(&whole(right)));
    let shares = steps.len() >= SHARED_MIN;
    if shares {
        steps.par_sort_unstable_by(order)
    } else {
        steps.sort_unstable_by(order)
    }
    let work = Work { map, changes, keeps_records, shares };
    let (before, tables) =
        work.pass(Place { depth: 0, first: 0 }, Old::Children(&map.top.roots, 0), &mut steps)?;
    if before == map.top.roots.own { Ok(Swept { steps, tables }) } else { Err(mismatch()) }
}

#[derive(Clone, Copy)]
struct Work<'a> {
    map: &'a PagedMap,
    changes: &'a [Change],
    keeps_records: bool,
    shares: bool,
}

impl Work<'_> {
    /// Does one subtree by itself. It gives its node before the changes, and its records.
    fn pass(self, at: Place, old: Old, steps: &mut [Step]) -> Result<(Node, Vec<Tables>)> {
        let mut pass = Pass {
            work: self,
            excerpt: Excerpt::of(&self.map.stored),
            hashing: Hashing::default(),
            roots: Vec::new(),
            tables: Vec::new(),
        };
        let mut before = pass.subtree(at, old, steps)?;
        pass.settle(steps, [&mut before]);
        let Later::Known(before) = before else { unreachable!("it has just been worked out") };
        Ok((before, pass.tables))
    }
}

struct Pass<'a> {
    work: Work<'a>,
    excerpt: Excerpt<'a>,
    hashing: Hashing,
    /// The fans and buckets whose roots are to be recorded, and which of them are fans.
    roots: Vec<(Prefix, Later, bool)>,
    tables: Vec<Tables>,
}

impl Pass<'_> {
    fn change(&self, step: &Step) -> &Change {
        &self.work.changes[step.position as usize]
    }

    fn newest_tables(&mut self) -> &mut Tables {
        if self.tables.is_empty() {
            self.tables.push(Tables::new());
        }
        let last = self.tables.len() - 1;
        &mut self.tables[last]
    }

    /// Works out every hash that is planned. No other nodes than these may be waiting for one.
    fn settle<const N: usize>(&mut self, steps: &mut [Step], others: [&mut Later; N]) {
        let roots = std::mem::take(&mut self.roots);
        let roots = self.hashing.run(|worked| {
            steps.iter_mut().map(|step| &mut step.node).chain(others).for_each(|node| worked.settle(node));
            Vec::from_iter(roots.iter().map(|(at, root, is_fan)| (*at, worked.node(root), *is_fan)))
        });
        roots
            .iter()
            .for_each(|(at, root, is_fan)| storing::add_root(self.newest_tables(), *at, root, *is_fan));
    }

    /// Takes `steps` in the order of their keys, and leaves them in the order of their making, with this subtree's
    /// node after each. It gives its node before them.
    fn subtree(&mut self, at: Place, old: Old, steps: &mut [Step]) -> Result<Later> {
        match old {
            Old::Children(roots, child) if at.depth > 0 && at.children() == FAN => {
                self.stored_child(at, roots, child, steps)
            }
            Old::Leaves(leaves, true) if at.children() == FAN => self.bucket(at, leaves, steps, true),
            Old::Leaves(leaves, false) if self.is_one_key(leaves, steps) => {
                Ok(self.lineage(leaves.first(), steps))
            }
            _ => self.sides(at, old, steps),
        }
    }

    fn stored_child(&mut self, at: Place, roots: &Roots, child: usize, steps: &mut [Step]) -> Result<Later> {
        let root = roots.children[child];
        // A lone leaf rises unhashed, so only its key and tip show that it is one.
        if steps.is_empty() && !matches!(root, Node::Leaf(_)) {
            return Ok(Later::Known(root));
        }
        let prefix = at.prefix();
        let expected = self.work.map.stored.leaves() >> prefix.depth;
        if expected <= READ_LEAVES_MAX.min(READ_LEAVES_PER_CHANGE_MAX * steps.len() as u64) {
            self.excerpt.cover(prefix.first..=prefix.last());
        }
        if roots.is_split(child) {
            let roots = storing::roots_at(&mut self.excerpt, prefix)?;
            let before = self.sides(at, Old::Children(&roots, 0), steps)?;
            self.record(prefix, steps.last().map(|last| last.node), true);
            return Ok(before);
        }
        let mut leaves = Vec::with_capacity(BUCKET_LEAVES_MAX);
        if root != Node::Empty {
            storing::add_leaves_under(&mut self.excerpt, prefix, &mut leaves)?;
        }
        sort_newest(&mut leaves);
        self.bucket(at, &leaves, steps, false)
    }

    /// The child of a fan, which becomes a fan itself if it grows too large. The index has no record of it if it `is_new`.
    fn bucket(&mut self, at: Place, leaves: &[Leaf], steps: &mut [Step], is_new: bool) -> Result<Later> {
        let count = leaves.len() + steps.iter().filter(|step| self.change(step).earlier().is_none()).count();
        let is_fan = count > BUCKET_LEAVES_MAX && at.prefix().can_split();
        let before = match is_fan {
            true => self.sides(at, Old::Leaves(leaves, true), steps)?,
            false => self.subtree(at, Old::Leaves(leaves, false), steps)?,
        };
        let after = steps.last().map(|last| last.node).or((is_new && count > 0).then_some(before));
        self.record(at.prefix(), after, is_fan);
        Ok(before)
    }

    fn record(&mut self, at: Prefix, root: Option<Later>, is_fan: bool) {
        self.roots.extend(root.filter(|_| self.work.keeps_records).map(|root| (at, root, is_fan)));
    }

    fn is_one_key(&self, leaves: &[Leaf], steps: &[Step]) -> bool {
        let key_of = |step: &Step| &self.change(step).key;
        let is_same = |left: &Key, right: &Key| lead(&left.0) == lead(&right.0) && left == right;
        match (leaves, steps) {
            ([] | [_], []) | ([], [_]) => true,
            ([], [first, .., last]) => is_same(key_of(first), key_of(last)),
            ([leaf], _) => [0, steps.len() - 1].iter().all(|end| is_same(key_of(&steps[*end]), &leaf.key)),
            _ => false,
        }
    }

    /// The subtree of at most one key.
    fn lineage(&mut self, old: Option<&Leaf>, steps: &mut [Step]) -> Later {
        let changes = self.work.changes;
        for some in steps.chunks_mut(TOGETHER_MAX + 1) {
            for step in &mut *some {
                let Change { key, tip, .. } = &changes[step.position as usize];
                step.node = self.hashing.leaf(key, tip);
            }
            if some.len() > TOGETHER_MAX {
                self.settle(some, []);
            }
        }
        if let Some(last) = steps.last().filter(|_| self.work.keeps_records) {
            let earlier = steps.iter().filter_map(|step| changes[step.position as usize].earlier());
            storing::add_leaf(self.newest_tables(), &changes[last.position as usize].leaf(), earlier);
        }
        old.map_or(Later::EMPTY, |leaf| self.hashing.leaf(&leaf.key, &leaf.tip))
    }

    /// Does both sides of a subtree, and joins them.
    fn sides(&mut self, at: Place, old: Old, steps: &mut [Step]) -> Result<Later> {
        let old = match old {
            Old::Children(roots, first) => {
                [first, first + at.children() / 2].map(|first| Old::Children(roots, first))
            }
            Old::Leaves(leaves, splits) => {
                let sides = leaves.split_at(leaves.partition_point(|leaf| !goes_right(&leaf.key, at.depth)));
                [sides.0, sides.1].map(|leaves| Old::Leaves(leaves, splits))
            }
        };
        let right = at.side(true);
        let middle = steps.partition_point(|step| match at.depth {
            ..64 => step.lead < right.first,
            depth => !goes_right(&self.change(step).key, depth),
        });
        let is_large = steps.len() > TOGETHER_MAX;
        let (left_steps, right_steps) = steps.split_at_mut(middle);
        let before = if is_large {
            let work = self.work;
            let mut left = || work.pass(at.side(false), old[0], left_steps);
            let mut right = || work.pass(right, old[1], right_steps);
            let (left, right) = if work.shares { rayon::join(left, right) } else { (left(), right()) };
            [left?, right?].map(|(before, tables)| {
                self.tables.extend(tables);
                Later::Known(before)
            })
        } else {
            [self.subtree(at.side(false), old[0], left_steps)?, self.subtree(right, old[1], right_steps)?]
        };
        self.join_steps(steps, middle, before);
        Ok(self.hashing.join(&before[0], &before[1]))
    }

    /// Merges the steps of two sides, which were `before` so, and joins each one's node with the other side's at that time.
    fn join_steps(&mut self, steps: &mut [Step], middle: usize, before: [Later; 2]) {
        let is_large = steps.len() > TOGETHER_MAX;
        let [mut left, mut right] = before;
        // The merged steps never overtake those of the right side, so only the left one is set aside, if they mix at all.
        let waiting = if middle < steps.len() { steps[..middle].to_vec() } else { Vec::new() };
        let (mut taken, mut next, mut settled) = (0, middle, 0);
        for filled in 0..steps.len() {
            let on_left = waiting.get(taken).or(steps.get(filled).filter(|_| middle == steps.len()));
            let step = match (on_left, steps.get(next)) {
                (Some(step), other) if other.is_none_or(|other| step.position < other.position) => {
                    (left, taken) = (step.node, taken + 1);
                    *step
                }
                _ => {
                    (right, next) = (steps[next].node, next + 1);
                    steps[next - 1]
                }
            };
            steps[filled] = Step { node: self.hashing.join(&left, &right), ..step };
            if is_large && filled + 1 - settled == TOGETHER_MAX {
                self.settle(&mut steps[settled..=filled], []);
                settled = filled + 1;
            }
        }
    }
}
