//! Several levels of the trie in one piece, so that a lookup crosses them in one step.

use lazaret_format::{Hash, internal::Node};

/// The levels above `WIDTH` children. `WIDTH` is a power of two.
#[derive(Clone)]
pub(super) struct Fan<T, const WIDTH: usize> {
    pub children: [T; WIDTH],
    /// Together a binary heap: the root at 1, and the children's own roots from `WIDTH`.
    nodes: [[Node; WIDTH]; 2],
}

impl<T, const WIDTH: usize> Fan<T, WIDTH> {
    pub fn of_empty(child: T) -> Self
    where
        T: Clone,
    {
        Self { children: std::array::from_fn(|_| child.clone()), nodes: [[Node::Empty; WIDTH]; 2] }
    }

    pub fn root(&self) -> Node {
        self.nodes[0][1]
    }

    pub fn root_of(&self, child: usize) -> &Node {
        &self.nodes[1][child]
    }

    /// Takes a child's new root, and returns its own.
    pub fn set_root_of(&mut self, child: usize, root: Node) -> Node {
        self.nodes[1][child] = root;
        (1..=WIDTH.ilog2()).for_each(|above| self.join((WIDTH + child) >> above));
        self.root()
    }

    /// Replaces a child. [`rehash`](Self::rehash) must follow the last of these.
    pub fn place(&mut self, child: usize, value: T, root: Node) {
        self.children[child] = value;
        self.nodes[1][child] = root;
    }

    pub fn rehash(&mut self) {
        (1..WIDTH).rev().for_each(|slot| self.join(slot));
    }

    fn join(&mut self, slot: usize) {
        let heap = self.nodes.as_flattened_mut();
        heap[slot] = Node::join(&heap[2 * slot], &heap[2 * slot + 1]);
    }

    /// If the smallest occupied subtree around `child` claims to hold one key, the child that has that key.
    pub fn lone_child(&self, child: usize) -> Option<usize> {
        let heap = self.nodes.as_flattened();
        let is_empty = |slot: usize| matches!(heap[slot], Node::Empty);
        let mut slot = WIDTH + child;
        while slot > 1 && is_empty(slot) {
            slot /= 2;
        }
        matches!(heap[slot], Node::Leaf(_)).then(|| {
            while slot < WIDTH {
                slot = 2 * slot + usize::from(is_empty(2 * slot));
            }
            slot - WIDTH
        })
    }

    /// Adds the siblings on the way to `child`. Returns the subtree at which the way ends early, if it does.
    pub fn descend(&self, child: usize, siblings: &mut Vec<Hash>) -> Option<Node> {
        let heap = self.nodes.as_flattened();
        for below in (0..WIDTH.ilog2()).rev() {
            let slot = (WIDTH + child) >> below;
            if !matches!(heap[slot / 2], Node::Branch(_)) {
                return Some(heap[slot / 2]);
            }
            siblings.push(heap[slot ^ 1].hash());
        }
        None
    }
}
