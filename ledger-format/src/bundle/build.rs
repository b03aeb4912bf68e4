//! Proving what a bundle needs.

use super::{Bundle, CitedEntry, LineageProof, needs::Needs};
use crate::{Entry, Head, History, Key, MapProof, Subject, Unavailable, log_tree::Subtrees};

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
        let needs = Needs::of(prover, head.position.ledger, &subjects)?;
        let cite = |index| {
            Ok(CitedEntry {
                entry: prover.entry(index)?.bytes().to_vec(),
                proof: prover.prove_inclusion(index, head.size())?,
            })
        };
        let prove = |(key, indexes)| Ok(LineageProof { key, indexes, proof: prover.prove_key(&key)? });
        Ok(Self {
            subjects,
            head: head.to_bytes(),
            first: prover.entry(0)?.bytes().to_vec(),
            last: prover.entry(head.size() - 1)?.bytes().to_vec(),
            last_proof: prover.prove_inclusion(head.size() - 1, head.size())?,
            events: needs
                .states
                .into_iter()
                .chain(needs.events.iter().map(|event| event.to_bytes()))
                .collect(),
            cited: needs.cited.into_iter().map(cite).collect::<Result<_, Unavailable>>()?,
            lineages: needs.lineages.into_iter().map(prove).collect::<Result<_, Unavailable>>()?,
        })
    }
}
