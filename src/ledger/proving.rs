//! Building a bundle from a view.

use std::{cell::RefCell, collections::HashMap};

use lazaret_format::{
    Bundle, Entry, Hash, Key, Subject, Unavailable,
    internal::{MapProof, Prover},
    log_tree::{self, Subtrees},
};

use super::{
    View,
    log::{Log, forward_history},
};
use crate::{
    Error, Result, names,
    store::{
        entries::{BLOCK_HEIGHT, Hashed},
        lineages::Chain,
    },
};

impl View {
    /// Proves the lineages of `subjects`, in all of their spellings, under this view's head.
    pub fn bundle(&self, subjects: Vec<Subject>) -> Result<Bundle> {
        let prover = Remembering { view: self, block: RefCell::default(), subtrees: RefCell::default() };
        let bundle = Bundle::build(&prover, self.head(), names::needed_by(self, &subjects)?)?;
        Ok(Bundle { subjects, ..bundle })
    }
}

/// Reading one entry or one small subtree hashes its whole block, and a bundle's proofs share most of both.
struct Remembering<'a> {
    view: &'a View,
    /// The last block that was read, with its number. Entries are proven in order.
    block: RefCell<Option<(u64, Vec<Hashed>)>>,
    subtrees: RefCell<HashMap<(u8, u64), Hash>>,
}

forward_history!(Remembering<'_>, self => self.view);

impl Remembering<'_> {
    fn chain(&self) -> &Chain {
        self.view.chain()
    }

    /// Reads `count` entries from `first` on, which lie in one block.
    fn read<T>(&self, first: u64, count: usize, read: impl FnOnce(&[Hashed]) -> T) -> Result<T, Unavailable> {
        let number = first >> BLOCK_HEIGHT;
        let mut block = self.block.borrow_mut();
        let (_, entries) = match &mut *block {
            Some(kept) if kept.0 == number => kept,
            other => other.insert((number, self.view.block(number)?)),
        };
        let offset = (first - (number << BLOCK_HEIGHT)) as usize;
        entries.get(offset..offset + count).map(read).ok_or(Unavailable::Entry(first))
    }
}

impl Subtrees for Remembering<'_> {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        if let Some(root) = self.subtrees.borrow().get(&(height, number)) {
            return Ok(*root);
        }
        let root = if height < BLOCK_HEIGHT {
            let root_of = |entries: &[Hashed]| {
                log_tree::root_of(&Vec::from_iter(entries.iter().map(|(_, hash)| *hash)))
            };
            self.read(number << height, 1 << height, root_of)?
        } else {
            self.view.subtree(height, number)?
        };
        self.subtrees.borrow_mut().insert((height, number), root);
        Ok(root)
    }
}

impl Prover for Remembering<'_> {
    fn entry(&self, index: u64) -> Result<Entry, Unavailable> {
        Ok(self.read(index, 1, |entries| Entry::decode(&entries[0].0))?.map_err(Error::damaged)?)
    }

    fn prove_key(&self, key: &Key) -> Result<MapProof, Unavailable> {
        self.view.prove_key(key)
    }
}
