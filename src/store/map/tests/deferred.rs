//! Roots that are compared many at a time, against those of the plain map.

use std::collections::BTreeSet;

use super::*;

/// A verifier's map, beside the plain one.
struct Checking {
    both: Both,
    deferred: Deferred,
}

impl Checking {
    fn of(first: Key) -> Self {
        let mut both = Both::of(first);
        Self { deferred: Deferred::taking(&mut both.map), both }
    }

    /// One entry, which claims the right root unless it `lies`.
    fn enter(&mut self, keys: &[Key], lies: bool) {
        let Both { plain, lineages, size, .. } = &mut self.both;
        for key in keys {
            let (tip, entries) = lineages.entry(*key).or_default();
            *tip = Hash::of_content(&[&key.0[..], &size.to_le_bytes()].concat());
            self.deferred.set(*key, *tip, *size, entries.last().copied());
            entries.push(*size);
            plain.set(*key, *tip);
        }
        self.deferred.claim(if lies { Hash::of_content(&plain.root().0) } else { plain.root() });
        *size += 1;
    }

    /// So many entries, each about up to three of `keys`.
    fn enter_some(&mut self, dice: &mut fastrand::Rng, keys: &[Key], count: usize) {
        for _ in 0..count {
            let named = BTreeSet::from_iter((0..dice.u8(..4)).map(|_| keys[dice.usize(..keys.len())]));
            self.enter(&Vec::from_iter(named), false);
        }
    }

    fn store(&mut self, index: &Index) -> crate::Result<Option<u64>> {
        self.deferred.store(&mut self.both.map, index)
    }
}

fn key_sets() -> impl Iterator<Item = Vec<Key>> {
    let ending_in = |byte: u8| Key(std::array::from_fn(|position| if position == 31 { byte } else { 0 }));
    let crowded = |number: u64| {
        let mut key = key_of(number);
        key.0[..2 + 3 * (number % 3) as usize].fill(0);
        key
    };
    let others = [
        vec![key_of(0)],
        Vec::from_iter((0..900).map(key_of)),
        Vec::from_iter((0..300).map(crowded)),
        Vec::from_iter((0..60).chain([0x80, 0x90, 0xc0]).map(ending_in)),
        // One key has most of the changes.
        Vec::from_iter((0..400).map(|number: u64| key_of(number.saturating_sub(300)))),
    ];
    (0..12).map(|seed| clustered_keys(seed, 2 + 4 * seed as usize)).chain(others)
}

#[test]
fn true_roots_pass_and_leave_the_index_that_the_plain_map_describes() {
    for (seed, keys) in (0..).zip(key_sets()) {
        let (index, mut dice) = (new_index(), fastrand::Rng::with_seed(seed));
        let mut checking = Checking::of(keys[0]);
        let mut counts = [1, 1, 3, 20, 70, 300];
        dice.shuffle(&mut counts);
        for count in counts {
            checking.enter_some(&mut dice, &keys, count);
            assert_eq!(checking.deferred.first_wrong(&checking.both.map), Ok(None));
            assert_eq!(checking.store(&index), Ok(None));
            PagedMap::check_stored(&index).unwrap();
            assert_eq!(checking.both.map.root(), checking.both.plain.root());
        }
        checking.both.check(&index, &keys);
    }
}

#[test]
fn the_first_wrong_root_is_blamed_and_nothing_is_stored() {
    for (seed, keys) in (0..).zip(key_sets()) {
        let (index, mut dice) = (new_index(), fastrand::Rng::with_seed(seed));
        let mut checking = Checking::of(keys[0]);
        let [stored, before, between] = [(); 3].map(|()| dice.usize(..80));
        checking.enter_some(&mut dice, &keys, stored);
        assert_eq!(checking.store(&index), Ok(None));
        checking.enter_some(&mut dice, &keys, before);
        let wrong = checking.both.size;
        // An entry that joins no lineage has a root too.
        checking.enter(&keys[..seed as usize % 2], true);
        checking.enter_some(&mut dice, &keys, between);
        checking.enter(&keys[..1], seed % 3 == 0);
        assert_eq!(checking.deferred.first_wrong(&checking.both.map), Ok(Some(wrong)));
        assert_eq!(checking.store(&index), Ok(Some(wrong)));
        assert_eq!(index.latest().size, stored as u64 + 1);
    }
}

#[test]
fn damage_to_the_index_is_never_taken_for_a_wrong_root_and_never_hides_one() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::in_folder(folder.path().into(), Memory(0)).unwrap();
    let keys = clustered_keys(1, 8);
    let mut checking = Checking::of(keys[0]);
    keys[1..6].iter().for_each(|key| checking.enter(&[*key], false));
    assert_eq!(checking.store(&index), Ok(None));
    keys.iter().for_each(|key| checking.enter(&[*key], false));
    let wrong = checking.both.size;
    checking.enter(&keys[..1], true);

    let path = folder.path().join("0.index");
    let intact = fs::read(&path).unwrap();
    let mut noticed = 0;
    for position in 0..intact.len() {
        let mut bytes = intact.clone();
        bytes[position] ^= 0x81;
        fs::write(&path, bytes).unwrap();
        match checking.deferred.first_wrong(&checking.both.map) {
            Err(Unavailable::Damaged(_)) => noticed += 1,
            other => assert_eq!(other, Ok(Some(wrong))),
        }
    }
    assert!(noticed >= 6 * 64, "only {noticed} bytes were read");
}
