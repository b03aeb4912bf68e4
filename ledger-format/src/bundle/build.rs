//! Gathering what a bundle needs.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{Bundle, CitedEntry, LineageProof, check};
use crate::{
    Entry, Event, Governance, Head, History, Key, Lineage, MapProof, Subject, Unavailable, log_tree::Subtrees,
};

/// A whole chain, which can prove things about itself.
pub trait Prover: History + Subtrees {
    fn entry(&self, index: u64) -> Result<Entry, Unavailable>;

    fn prove_key(&self, key: &Key) -> Result<MapProof, Unavailable>;
}

impl Bundle {
    /// Proves the lineages of `subjects`, their packages, classes and replacements, and of whatever
    /// else the rules read to judge those. `head` must be a head of the prover's state.
    #[doc(hidden)]
    pub fn build(prover: &impl Prover, head: &Head, subjects: Vec<Subject>) -> Result<Self, Unavailable> {
        let reads = Reads { history: prover, keys: RefCell::new([Key::policy()].into()) };
        check::read_subjects(&reads, &subjects)?;
        let (mut keys, mut cited) = (reads.keys.into_inner(), BTreeSet::new());
        let mut lineages = BTreeMap::new();
        // Replaying what is gathered so far shows what the rules miss.
        let events = loop {
            for key in std::mem::take(&mut keys) {
                lineages.insert(
                    key,
                    prover.lineage(&key)?.events().iter().map(|event| event.index).collect::<Vec<_>>(),
                );
            }
            let indexes: BTreeSet<_> = lineages.values().flatten().chain(&cited).copied().collect();
            let events = indexes
                .into_iter()
                .map(|index| Ok((index, prover.event(index)?)))
                .collect::<Result<BTreeMap<_, _>, Unavailable>>()?;
            let wanted = check::replay(head.position.ledger, head.size(), &events, &lineages);
            match wanted {
                Ok(_) => break events,
                Err(check::Halt::Wanted(Unavailable::Lineage(key)))
                    if keys.insert(key) && !lineages.contains_key(&key) => {}
                Err(check::Halt::Wanted(Unavailable::Entry(index))) if cited.insert(index) => {}
                Err(halt) => {
                    return Err(Unavailable::Damaged(format!("the stored lineages do not replay: {halt}")));
                }
            }
        };
        let in_lineages: BTreeSet<_> = lineages.values().flatten().copied().collect();
        let cite = |&index| {
            Ok(CitedEntry {
                entry: prover.entry(index)?.bytes().to_vec(),
                proof: prover.prove_inclusion(index, head.size())?,
            })
        };
        Ok(Self {
            subjects,
            head: head.to_bytes(),
            first: prover.entry(0)?.bytes().to_vec(),
            last: prover.entry(head.size() - 1)?.bytes().to_vec(),
            last_proof: prover.prove_inclusion(head.size() - 1, head.size())?,
            events: in_lineages.iter().skip(1).map(|index| events[index].to_bytes()).collect(),
            cited: cited.difference(&in_lineages).map(cite).collect::<Result<_, Unavailable>>()?,
            lineages: lineages
                .into_iter()
                .map(|(key, indexes)| Ok(LineageProof { key, indexes, proof: prover.prove_key(&key)? }))
                .collect::<Result<_, Unavailable>>()?,
        })
    }
}

/// Notes which lineages are read.
struct Reads<'a> {
    history: &'a dyn History,
    keys: RefCell<BTreeSet<Key>>,
}

impl History for Reads<'_> {
    fn size(&self) -> u64 {
        self.history.size()
    }

    fn governance(&self) -> &Governance {
        self.history.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.keys.borrow_mut().insert(*key);
        self.history.lineage(key)
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.history.event(index)
    }
}
