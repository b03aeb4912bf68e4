//! Measures what a state root in every entry costs, against one only where a head stands.
//!
//! Run it with `cargo run --release -p lazaret-format --example state_roots -- [ENTRIES]`.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use lazaret_format::{
    Body, Format, Hash, Key, PublicKey, Signature, SigningKey, Statement, Timestamp,
    internal::{Node, Unsigned, goes_right},
};

/// A map that hashes a branch only when a root is asked for.
#[derive(Default)]
enum Map {
    #[default]
    Empty,
    Leaf(Key, Node),
    Branch(Box<[Map; 2]>, Option<Node>),
}

impl Map {
    fn set(&mut self, depth: usize, key: Key, leaf: Node) {
        let mut sides = match std::mem::take(self) {
            Self::Empty => return *self = Self::Leaf(key, leaf),
            Self::Branch(sides, _) => sides,
            Self::Leaf(other, node) => {
                let mut sides = Box::<[Self; 2]>::default();
                sides[usize::from(goes_right(&other, depth))] = Self::Leaf(other, node);
                sides
            }
        };
        sides[usize::from(goes_right(&key, depth))].set(depth + 1, key, leaf);
        *self = Self::Branch(sides, None);
    }

    fn root(&mut self) -> Node {
        match self {
            Self::Empty => Node::Empty,
            Self::Leaf(_, node) => *node,
            Self::Branch(sides, known) => {
                *known.get_or_insert_with(|| Node::join(&sides[0].root(), &sides[1].root()))
            }
        }
    }
}

/// Adds a key for each entry, and works out the root after every `stride` of them.
fn fill(keys: &[Key], stride: usize) -> (Duration, Hash) {
    let (mut map, started) = (Map::default(), Instant::now());
    for commit in keys.chunks(stride) {
        commit.iter().for_each(|key| map.set(0, *key, Node::leaf(key, &Hash(key.0))));
        black_box(map.root());
    }
    (started.elapsed(), map.root().hash())
}

/// The time for each statement to check its signature, when `together` of them share one.
fn check_signatures(together: usize) -> Duration {
    const COUNT: usize = 16_384;
    let key = SigningKey::from_bytes(&[7; 32]);
    let unsigned = |number: usize| {
        let body = Body::Noted { topic: "measured".into(), content: Hash::ZERO };
        Unsigned::new(
            Format::Two,
            PublicKey::of(&key),
            Hash::ZERO,
            (number as u128).to_be_bytes(),
            Timestamp(0),
            body.into(),
        )
    };
    let sign = |first| {
        let Ok(signed) = Unsigned::sign_all((first..first + together).map(unsigned).collect(), |message| {
            Ok::<_, std::convert::Infallible>(Signature::sign(&key, message).into())
        });
        signed
    };
    let statements: Vec<_> = (0..COUNT).step_by(together).flat_map(sign).collect();
    let batches: Vec<_> = statements.chunks(512).map(Vec::from).collect();
    let started = Instant::now();
    assert!(batches.into_iter().flat_map(Statement::authenticate).all(|checked| checked.is_some()));
    started.elapsed() / COUNT as u32
}

fn main() -> Result<(), std::num::ParseIntError> {
    let count: u32 = std::env::args().nth(1).map_or(Ok(1_000_000), |typed| typed.parse())?;
    let keys: Vec<_> =
        (0..count.max(1)).map(|number| Key(Hash::of_content(&number.to_le_bytes()).0)).collect();
    let (every, root) = fill(&keys, 1);
    for stride in [1, 64, 4_096, keys.len()] {
        let (taken, last) = if stride == 1 { (every, root) } else { fill(&keys, stride) };
        assert_eq!(last, root);
        let share = taken.as_secs_f64() / every.as_secs_f64();
        println!(
            "a root every {stride} entries: {:.2?} for each entry, {share:.2} of the first",
            taken / count.max(1)
        );
    }
    for together in [1, 32, 4_096] {
        println!(
            "a signature for every {together} statements: {:.2?} to check each",
            check_signatures(together)
        );
    }
    Ok(())
}
