//! The plain map against the specification's three lines.

use std::collections::BTreeMap;

use lazaret_format::{internal::*, *};

use crate::support::clustered_keys;

fn keyed(label: &str, left: [u8; 32], right: [u8; 32]) -> Hash {
    let key = format!("lazaret v1 {label:\0<21}");
    Hash(blake3::keyed_hash(key.as_bytes().try_into().unwrap(), [left, right].as_flattened()).into())
}

fn naive_root(tips: Vec<(&Key, &Hash)>, depth: usize) -> Hash {
    match tips[..] {
        [] => Hash::ZERO,
        [(key, tip)] => keyed("map leaf", key.0, tip.0),
        _ => {
            let (left, right) =
                tips.into_iter().partition(|(key, _)| key.0[depth / 8] << (depth % 8) & 0x80 == 0);
            keyed("map branch", naive_root(left, depth + 1).0, naive_root(right, depth + 1).0)
        }
    }
}

#[test]
fn roots_and_proofs_agree_with_a_naive_map() {
    for seed in 0..40 {
        let keys = clustered_keys(seed, 3 + seed as usize);
        let mut map = PlainMap::default();
        let mut tips = BTreeMap::new();
        assert!(map.prove(&keys[0]).proves(&Hash::ZERO, &keys[0], None));
        // Some keys are set twice, and some never.
        for (serial, key) in keys[..keys.len() / 2].iter().chain(keys.iter().step_by(2)).enumerate() {
            let tip = Hash::of_content(&serial.to_le_bytes());
            map.set(*key, tip);
            tips.insert(*key, tip);
            assert_eq!(map.root(), naive_root(tips.iter().collect(), 0));
        }
        let root = map.root();
        for key in &keys {
            let proof = map.prove(key);
            assert!(proof.proves(&root, key, tips.get(key)));
            assert!(!proof.proves(&root, key, Some(&Hash([1; 32]))));
            assert!(!proof.proves(&Hash([1; 32]), key, tips.get(key)));
            // No proof, whichever key it was made for, shows that a key with a lineage has none.
            assert!(tips.keys().all(|present| !proof.proves(&root, present, None)));
        }
    }
}
