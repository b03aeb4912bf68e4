//! Reading a key as a path through the trie.

use lazaret_format::Key;

use super::{FAN, FAN_BITS};

/// Fans reach no deeper, so a prefix fits a number. Nobody can find many keys that share so many bits.
const FAN_DEPTH_MAX: u8 = 56;

/// The way from the root to a subtree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Prefix {
    pub depth: u8,
    /// The least [`lead`] of a key in it.
    pub first: u64,
}

/// The first eight bytes of a key, or of a record that starts with one.
pub(crate) fn lead(bytes: &[u8]) -> u64 {
    bytes.first_chunk().map_or(0, |lead| u64::from_be_bytes(*lead))
}

impl Prefix {
    pub const ROOT: Self = Self { depth: 0, first: 0 };

    /// The greatest [`lead`] of a key in it.
    pub fn last(self) -> u64 {
        self.first | u64::MAX >> self.depth
    }

    fn shift(self) -> u8 {
        64 - FAN_BITS - self.depth
    }

    pub fn child(self, child: usize) -> Self {
        Self { depth: self.depth + FAN_BITS, first: self.first | (child as u64) << self.shift() }
    }

    /// Which child leads on to `lead`.
    pub fn towards(self, lead: u64) -> usize {
        (lead >> self.shift()) as usize % FAN
    }

    pub fn can_split(self) -> bool {
        self.depth <= FAN_DEPTH_MAX
    }
}

/// The first depth at which two different keys part.
pub(super) fn parting_depth(left: &Key, right: &Key) -> usize {
    let words = left.0.as_chunks().0.iter().zip(right.0.as_chunks().0);
    let mut differences =
        words.map(|(left, right)| u64::from_be_bytes(*left) ^ u64::from_be_bytes(*right)).enumerate();
    differences
        .find(|(_, bits)| *bits != 0)
        .map_or(255, |(word, bits)| 64 * word + bits.leading_zeros() as usize)
}

/// The order of two keys. Their first bytes nearly always settle it, with no call to compare memory.
pub(super) fn key_order(left: &Key, right: &Key) -> std::cmp::Ordering {
    lead(&left.0).cmp(&lead(&right.0)).then_with(|| left.cmp(right))
}
