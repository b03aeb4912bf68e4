//! Which facts their submitters have taken back.

use std::{collections::HashMap, hash::Hash};

use crate::Result;

/// Retractions by what they revise, so that a fact is checked without reading the others.
pub(super) struct Retractions<K, R>(HashMap<K, Revisions<R>>);

struct Revisions<R> {
    /// Oldest first, each with its entry's index. Whether they count has not been asked yet.
    unread: Vec<(u64, R)>,
    /// The index of the newest that counts.
    newest: Option<u64>,
}

impl<K: Eq + Hash, R> Retractions<K, R> {
    /// Takes what each revises, its entry's index and itself. Those that revise one thing come oldest first.
    pub fn new(retractions: impl IntoIterator<Item = (K, u64, R)>) -> Self {
        let mut all = HashMap::new();
        for (key, index, retraction) in retractions {
            let revisions = all.entry(key).or_insert_with(|| Revisions { unread: Vec::new(), newest: None });
            revisions.unread.push((index, retraction));
        }
        Self(all)
    }

    /// Whether a retraction that `counts` follows the entry at `index`. None is asked about twice.
    pub fn follow(&mut self, key: &K, index: u64, mut counts: impl FnMut(R) -> Result<bool>) -> Result<bool> {
        let Some(revisions) = self.0.get_mut(key) else { return Ok(false) };
        while revisions.newest.is_none()
            && let Some((later, retraction)) = revisions.unread.pop()
        {
            revisions.newest = counts(retraction)?.then_some(later);
        }
        Ok(revisions.newest.is_some_and(|newest| newest > index))
    }
}

#[cfg(test)]
mod tests {
    use super::Retractions;

    #[test]
    fn agrees_with_a_plain_search_and_reads_each_retraction_at_most_once() {
        let key_of = |index: u64| index % 7;
        let counts = |index: u64| index % 3 == 1 && index < 600 && key_of(index) != 0;
        let retracted: Vec<u64> = (0..1_000).filter(|index| index % 2 == 1).collect();
        let mut retractions =
            Retractions::new(retracted.iter().map(|index| (key_of(*index), *index, *index)));
        let mut reads = 0;
        for fact in (0..1_000).step_by(2) {
            let read = |index| {
                reads += 1;
                Ok(counts(index))
            };
            let expected = retracted
                .iter()
                .any(|later| *later > fact && key_of(*later) == key_of(fact) && counts(*later));
            assert_eq!(retractions.follow(&key_of(fact), fact, read).unwrap(), expected, "{fact}");
        }
        assert!(reads <= retracted.len(), "{reads}");
    }
}
