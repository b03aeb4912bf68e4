//! Reading a key as a path through the trie.

use lazaret_format::Key;

/// Up to eight bits of `key` from `depth` on. Past its end they are zero.
pub(super) fn bits(key: &Key, depth: usize, count: usize) -> usize {
    let byte = |position: usize| key.0.get(position).copied().unwrap_or(0);
    usize::from(u16::from_be_bytes([byte(depth / 8), byte(depth / 8 + 1)]) << (depth % 8) >> (16 - count))
}

/// The first depth at which two different keys part.
pub(super) fn parting_depth(left: &Key, right: &Key) -> usize {
    let differing = left.0.iter().zip(&right.0).enumerate().find(|(_, (left, right))| left != right);
    differing.map_or(255, |(byte, (left, right))| 8 * byte + (left ^ right).leading_zeros() as usize)
}
