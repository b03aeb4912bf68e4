//! The paged map against the format's plain one, and against damaged pages.

use std::collections::BTreeMap;

use lazaret_format::internal::PlainMap;

use super::*;
use crate::store::histories::clustered_keys;

#[derive(Default)]
struct Stored(Vec<Leaf>);

impl PageSource for Stored {
    fn page(&self, number: u16) -> Result<Vec<Leaf>, Unavailable> {
        Ok(self.0.iter().filter(|leaf| leaf.page() == number).cloned().collect())
    }
}

#[derive(Clone, Default)]
struct Both {
    map: PagedMap,
    plain: PlainMap,
    tips: BTreeMap<Key, Hash>,
    updates: u64,
}

impl Both {
    fn set(&mut self, source: &Stored, key: Key) {
        self.updates += 1;
        let tip = Hash::of_content(&self.updates.to_le_bytes());
        self.map.set(source, Leaf::new(key, tip, self.updates)).unwrap();
        self.tips.insert(key, tip);
        self.plain.set(key, tip);
        assert_eq!(self.map.root(), self.plain.root());
    }

    fn check_proofs(&self, source: &Stored, keys: &[Key]) {
        for key in keys {
            assert_eq!(self.map.get(source, key).unwrap().map(|leaf| &leaf.tip), self.tips.get(key));
            assert_eq!(self.map.prove(source, key).unwrap(), self.plain.prove(key));
        }
    }

    /// The same map with no page loaded, and its pages.
    fn reopened(&self) -> (Self, Stored) {
        let leaves =
            self.tips.keys().map(|key| self.map.get(&Stored::default(), key).unwrap().unwrap().clone());
        (
            Self { map: PagedMap::from_summaries(self.map.changed_since(0)), ..self.clone() },
            Stored(leaves.collect()),
        )
    }
}

#[test]
fn roots_and_proofs_agree_with_the_plain_map() {
    for seed in 0..40 {
        let keys = clustered_keys(seed, 3 + seed as usize);
        let nothing = Stored::default();
        let (early, late) = keys.split_at(keys.len() / 2);
        let mut both = Both::default();
        both.check_proofs(&nothing, early);
        early.iter().for_each(|key| both.set(&nothing, *key));
        let snapshot = both.clone();
        let (mut reopened, stored) = both.reopened();
        reopened.check_proofs(&stored, &keys);

        (reopened, _) = both.reopened();
        for key in late.iter().chain(early).step_by(2) {
            both.set(&nothing, *key);
            reopened.set(&stored, *key);
        }
        reopened.check_proofs(&stored, &keys);
        snapshot.check_proofs(&nothing, &keys);
    }
}

#[test]
fn a_page_that_splits_keeps_its_roots_proofs_and_changes() {
    let crowded = |number: u64| {
        let mut key = Key(Hash::of_content(&number.to_le_bytes()).0);
        // Half of them also share their next six bytes, which leaves empty sides.
        key.0[..if number.is_multiple_of(2) { 2 } else { 8 }].fill(0);
        key
    };
    let keys: Vec<_> = (0..140).map(crowded).collect();
    let nothing = Stored::default();
    let mut both = Both::default();
    keys[..100].iter().for_each(|key| both.set(&nothing, *key));
    let snapshot = both.clone();
    let (mut reopened, stored) = both.reopened();
    for key in &keys[90..130] {
        both.set(&nothing, *key);
        reopened.set(&stored, *key);
    }
    let mut changed = keys[90..130].to_vec();
    changed.sort();
    for map in [&both.map, &reopened.map] {
        let found = map.leaves_since(&nothing, 0, snapshot.updates + 1).unwrap();
        assert_eq!(found.iter().map(|leaf| leaf.key).collect::<Vec<_>>(), changed);
    }
    reopened.check_proofs(&stored, &keys);
    snapshot.check_proofs(&nothing, &keys[80..120]);
}

#[test]
fn a_page_splits_down_to_the_last_bits_of_its_keys() {
    let ending_in = |byte: u8| Key(std::array::from_fn(|position| if position == 31 { byte } else { 0 }));
    let mut keys: Vec<_> = (0..40).map(ending_in).collect();
    // These pass by a part with one leaf, parts with none, and a mark that another key has set.
    keys.extend([0x80, 0x90, 0xc0, 0x40, 41].map(ending_in));
    let mut both = Both::default();
    let nothing = Stored::default();
    keys[..30].iter().chain([&keys[40]]).for_each(|key| both.set(&nothing, *key));
    both.check_proofs(&nothing, &keys);
    let (reopened, stored) = both.reopened();
    reopened.check_proofs(&stored, &keys);
}

#[test]
fn a_stored_page_that_lost_or_changed_a_leaf_is_damage() {
    let mut both = Both::default();
    clustered_keys(1, 20).into_iter().for_each(|key| both.set(&Stored::default(), key));
    let damages: [fn(&mut Vec<Leaf>, usize); 3] = [
        |leaves, position| drop(leaves.remove(position)),
        |leaves, position| leaves[position].tip.0[0] ^= 1,
        |leaves, position| leaves.insert(position, leaves[position].clone()),
    ];
    for (position, key) in both.tips.keys().enumerate() {
        for damage in damages {
            let (reopened, mut stored) = both.reopened();
            damage(&mut stored.0, position);
            assert!(matches!(reopened.map.get(&stored, key), Err(Unavailable::Damaged(_))));
        }
    }
}

#[test]
fn a_summary_that_calls_the_whole_map_one_leaf_hides_no_key() {
    let mut both = Both::default();
    clustered_keys(1, 20).into_iter().for_each(|key| both.set(&Stored::default(), key));
    let (_, stored) = both.reopened();
    for number in [0, 1, 129, PAGES - 1] {
        let summary = PageSummary { number, root: Node::Leaf(both.map.root()), changed: 0 };
        let mut forged = PagedMap::from_summaries([summary]);
        assert_eq!(forged.root(), both.map.root());
        for leaf in &stored.0 {
            assert!(matches!(forged.get(&stored, &leaf.key), Err(Unavailable::Damaged(_))));
            assert!(matches!(forged.set(&stored, leaf.clone()), Err(Unavailable::Damaged(_))));
        }
    }
}
