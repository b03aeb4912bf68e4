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
    let differing = left.0.iter().zip(&right.0).enumerate().find(|(_, (left, right))| left != right);
    differing.map_or(255, |(byte, (left, right))| 8 * byte + (left ^ right).leading_zeros() as usize)
}
