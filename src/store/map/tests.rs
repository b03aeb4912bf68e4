//! The paged map against the format's plain one, and against a damaged index.

mod deferred;

use std::{collections::BTreeMap, fs};

use lazaret_format::internal::PlainMap;

use super::*;
use crate::{
    env::{disk::RealDisk, memory::Memory},
    store::{histories::clustered_keys, index::Sort},
};

fn new_index() -> Index {
    Index::temporary(Memory(0)).unwrap()
}

fn key_of(number: u64) -> Key {
    Key(Hash::of_content(&number.to_le_bytes()).0)
}

#[derive(Clone)]
struct Both {
    map: PagedMap,
    plain: PlainMap,
    /// Each key's tip and entries.
    lineages: BTreeMap<Key, (Hash, Vec<u64>)>,
    size: u64,
}

impl Both {
    fn of(first: Key) -> Self {
        let (tip, mut plain) = (Hash::of_content(b"first"), PlainMap::default());
        plain.set(first, tip);
        Self { map: PagedMap::of_one(first, tip), plain, lineages: [(first, (tip, vec![0]))].into(), size: 1 }
    }

    fn set(&mut self, index: &Index, key: Key) {
        self.set_to(index, key, Hash::of_content(&self.size.to_le_bytes()));
    }

    fn set_to(&mut self, index: &Index, key: Key, tip: Hash) {
        self.map.settle(index, self.size);
        self.map.set(index, key, tip, self.size).unwrap();
        let lineage = self.lineages.entry(key).or_default();
        lineage.0 = tip;
        lineage.1.push(self.size);
        self.size += 1;
        self.plain.set(key, tip);
        assert_eq!(self.map.root(), self.plain.root());
    }

    fn check(&self, index: &Index, keys: &[Key]) {
        for key in keys {
            let leaf = self.map.get(index, key).unwrap();
            let found = leaf.map(|leaf| (leaf.tip, self.map.indexes(index, &leaf).unwrap()));
            assert_eq!(found.as_ref(), self.lineages.get(key));
            assert_eq!(self.map.prove(index, key).unwrap(), self.plain.prove(key));
            if leaf.is_none() {
                self.map.note_absent(index, key).unwrap();
            }
        }
    }

    /// The same map, stored and opened again with nothing cached.
    fn reopened(&self, index: &Index) -> Self {
        self.map.store(index, self.size).unwrap();
        index.forget_cached();
        Self { map: PagedMap::open(index).unwrap(), ..self.clone() }
    }
}

/// Sets keys at random, and meanwhile stores, merges, evicts, reopens, takes snapshots and rolls back.
fn play(seed: u64, keys: &[Key], steps: usize) -> (Both, Index) {
    let (index, mut dice) = (new_index(), fastrand::Rng::with_seed(seed));
    let mut both = Both::of(keys[0]);
    let mut snapshots = vec![both.clone()];
    for _ in 0..steps {
        let key = keys[dice.usize(..keys.len())];
        match dice.u8(..100) {
            // The writer has gone on by the time that a state is stored.
            0..3 if snapshots.last().is_some_and(|last| last.size > index.latest().size) => {
                let last = &snapshots[snapshots.len() - 1];
                last.map.store(&index, last.size).unwrap();
            }
            3..7 => snapshots.push(both.clone()),
            7..10 => index.merge_exactly(dice.u64(..200)).unwrap(),
            10 => index.forget_cached(),
            11 => both = both.reopened(&index),
            12..15 => both.clone().set_to(&index, key, Hash::of_content(b"rolled back")),
            15..25 => snapshots[dice.usize(..snapshots.len())].check(&index, &[key]),
            25..35 => both.check(&index, &[key]),
            _ => both.set(&index, key),
        }
    }
    snapshots.iter().step_by(7).for_each(|snapshot| snapshot.check(&index, &keys[..keys.len().min(40)]));
    both.check(&index, keys);
    both = both.reopened(&index);
    index.merge(u64::MAX).unwrap();
    both.check(&index, keys);
    PagedMap::check_stored(&index).unwrap();
    (both, index)
}

#[test]
fn roots_proofs_and_lineages_agree_with_the_plain_map_whatever_is_stored_or_evicted() {
    for seed in 0..40 {
        play(seed, &clustered_keys(seed, 3 + seed as usize), 120);
    }
    play(40, &Vec::from_iter((0..900).map(key_of)), 2_000);
}

#[test]
fn buckets_split_below_the_fans_that_are_kept() {
    for seed in 0..4 {
        let crowded = |number: u64| {
            let mut key = key_of(number);
            // Half of them also share their next bytes, which leaves empty sides.
            key.0[..if number.is_multiple_of(2) { 2 } else { 3 + seed as usize }].fill(0);
            key
        };
        let (_, index) = play(seed, &Vec::from_iter((0..300).map(crowded)), 900);
        let mut deep = 0;
        index.latest().read(Sort::Roots(PAGE_BITS + 3 * FAN_BITS), 0..=u64::MAX, |_| deep += 1).unwrap();
        assert!(deep > 0);
    }
}

#[test]
fn keys_that_differ_only_in_their_last_bits_share_the_deepest_bucket() {
    let ending_in = |byte: u8| Key(std::array::from_fn(|position| if position == 31 { byte } else { 0 }));
    play(0, &Vec::from_iter((0..60).chain([0x80, 0x90, 0xc0]).map(ending_in)), 300);
}

#[test]
fn a_map_keeps_only_what_is_unstored_and_a_snapshot_keeps_its_files() {
    fn kept(fan: &Fan) -> usize {
        fan.fresh.len()
            + fan.fans.iter().filter_map(|below| below.get()).map(|below| kept(below)).sum::<usize>()
    }
    let folder = tempfile::tempdir().unwrap();
    let index = Index::in_folder(folder.path().into(), Memory(0)).unwrap();
    let keys = Vec::from_iter((0..1_600).map(key_of));
    let mut both = Both::of(keys[0]);
    let mut snapshot = both.clone();
    for (round, keys) in keys.chunks(100).enumerate() {
        keys.iter().for_each(|key| both.set(&index, *key));
        assert_eq!((kept(&both.map.top), both.map.unstored(&index)), (100, 100 + u64::from(round == 0)));
        if round == 1 {
            snapshot = both.clone();
        }
        both.map.store(&index, both.size).unwrap();
        index.merge(0).and_then(|()| index.record(&RealDisk, |_| Ok(()))).unwrap();
        assert!(fs::read_dir(&folder).unwrap().count() <= 4);
    }
    assert!(!folder.path().join("0.index").exists());
    index.forget_cached();
    snapshot.check(&index, &keys[..300]);
}

#[test]
fn the_filter_speaks_only_for_pages_that_it_has_read_and_never_hides_a_key() {
    let index = new_index();
    let neighbour = |number: u64| {
        let mut key = key_of(number);
        key.0[..2].fill(7);
        key
    };
    let mut both = Both::of(neighbour(0));
    (1..50).for_each(|number| both.set(&index, neighbour(number)));
    both = both.reopened(&index);
    let earlier = both.clone();
    both.set(&index, neighbour(50));
    assert!(!both.map.surely_lacks(&neighbour(51)));
    // The page is completed from a state that lacks the newest key.
    earlier.check(&index, &[neighbour(51)]);
    assert!((0..=50).all(|number| !both.map.surely_lacks(&neighbour(number))));
    assert!(!both.map.surely_lacks(&key_of(0)));
    assert!(both.map.filter.is_complete_for(&neighbour(51)));
}

#[test]
fn damage_to_any_byte_of_the_index_changes_no_tip_and_is_found() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::in_folder(folder.path().into(), Memory(0)).unwrap();
    let keys = clustered_keys(1, 8);
    let mut both = Both::of(keys[0]);
    keys[..6].iter().for_each(|key| both.set(&index, *key));
    both.map.store(&index, both.size).unwrap();
    let mut described = Vec::new();
    index
        .record(&RealDisk, |found| {
            described.extend(found);
            Ok(())
        })
        .unwrap();
    let path = folder.path().join("0.index");
    let intact = fs::read(&path).unwrap();
    for (position, flip) in (0..intact.len()).flat_map(|position| [(position, 1), (position, 0x82)]) {
        let mut bytes = intact.clone();
        bytes[position] ^= flip;
        fs::write(&path, bytes).unwrap();
        index.forget_cached();
        index.resume(both.size, described.clone()).unwrap();
        assert!(PagedMap::check_stored(&index).is_err());
        let Some(map) = PagedMap::open(&index).ok().filter(|map| map.root() == both.map.root()) else {
            continue;
        };
        for key in &keys {
            match map.get(&index, key) {
                Ok(leaf) => {
                    assert_eq!(leaf.map(|leaf| leaf.tip), both.lineages.get(key).map(|(tip, _)| *tip))
                }
                Err(cause) => assert!(matches!(cause, Unavailable::Damaged(_))),
            }
        }
    }
}

#[test]
fn an_index_that_calls_the_whole_map_one_leaf_hides_no_key() {
    let (honest, keys) = (new_index(), clustered_keys(1, 20));
    let mut both = Both::of(keys[0]);
    keys.iter().for_each(|key| both.set(&honest, *key));
    for child in 0..FAN {
        let index = new_index();
        let record = [&Prefix::ROOT.child(child).first.to_be_bytes()[..], &both.map.root().0, &[1]].concat();
        index.add(vec![[(Sort::Roots(FAN_BITS), record)].into()], both.size, 0).unwrap();
        let mut forged = PagedMap::open(&index).unwrap();
        assert_eq!(forged.root(), both.map.root());
        for key in &keys {
            assert!(matches!(forged.get(&index, key), Err(Unavailable::Damaged(_))));
            assert!(matches!(forged.set(&index, *key, Hash::ZERO, both.size), Err(Unavailable::Damaged(_))));
        }
    }
}
