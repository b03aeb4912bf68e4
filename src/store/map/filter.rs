//! A few bits for each key, which show without a read that most absent keys are absent.
//!
//! It only ever gains keys, so all the states of a map that share it can trust it. It speaks for a page of
//! the keys only once all of that page's leaves have been checked and added.

use std::sync::{
    OnceLock,
    atomic::{AtomicU8, AtomicU64, Ordering},
};

use lazaret_format::Key;

use super::{PAGE_BITS, prefix::lead};

const SHARDS: usize = 256;
const BYTES_MIN: u64 = 64 << 10;
const BITS_PER_KEY: usize = 5;
const COMPLETE: u8 = u8::MAX;

pub(super) struct Filter {
    /// By a key's first byte. A command that asks about one key makes few of them.
    shards: [OnceLock<Box<[AtomicU64]>>; SHARDS],
    words_per_shard: usize,
    /// For each page, how often it was read in vain, or [`COMPLETE`].
    pages: Box<[AtomicU8]>,
    /// After so many such reads, they have cost about as much as completing the page does.
    patience: u8,
}

fn page_of(key: &Key) -> usize {
    (lead(&key.0) >> (64 - PAGE_BITS)) as usize
}

impl Filter {
    /// One for a map of about so many `keys`, with room for three times as many.
    pub fn new(keys: u64, bytes_max: u64) -> Self {
        let bytes = keys.saturating_mul(3).min(bytes_max).max(BYTES_MIN);
        Self {
            shards: std::array::from_fn(|_| OnceLock::new()),
            words_per_shard: bytes as usize / SHARDS / 8,
            pages: (0..1 << PAGE_BITS).map(|_| AtomicU8::new(0)).collect(),
            patience: ((keys >> PAGE_BITS) / 24).min(u64::from(COMPLETE) - 2) as u8,
        }
    }

    /// The same, for a map of which it will be given every key.
    pub fn complete(keys: u64, bytes_max: u64) -> Self {
        let filter = Self::new(keys, bytes_max);
        filter.pages.iter().for_each(|page| page.store(COMPLETE, Ordering::Relaxed));
        filter
    }

    /// Whether a new one would be much better for so many `keys`.
    pub fn is_outgrown(&self, keys: u64, bytes_max: u64) -> bool {
        let bytes = (self.words_per_shard * SHARDS * 8) as u64;
        keys > bytes && bytes_max > bytes + bytes / 4
    }

    /// Whether the map is so large that a page takes several misses to complete.
    pub fn is_slow_to_fill(&self) -> bool {
        self.patience > 0
    }

    /// A key's word and its bits there. A page's words lie together.
    fn place(&self, key: &Key) -> (usize, u64) {
        let word = (u128::from(lead(&key.0[1..])) * self.words_per_shard as u128) >> 64;
        (word as usize, key.0[32 - BITS_PER_KEY..].iter().fold(0, |bits, byte| bits | 1 << (byte % 64)))
    }

    pub fn add(&self, key: &Key) {
        let (word, bits) = self.place(key);
        let zeros = || (0..self.words_per_shard).map(|_| AtomicU64::new(0)).collect();
        self.shards[usize::from(key.0[0])].get_or_init(zeros)[word].fetch_or(bits, Ordering::Relaxed);
    }

    /// If so, no state of the map has `key`.
    pub fn lacks(&self, key: &Key) -> bool {
        let (word, bits) = self.place(key);
        let lacks_a_bit = |words: &[AtomicU64]| words[word].load(Ordering::Relaxed) & bits != bits;
        self.is_complete_for(key)
            && self.shards[usize::from(key.0[0])].get().is_none_or(|words| lacks_a_bit(words))
    }

    pub fn is_complete_for(&self, key: &Key) -> bool {
        self.pages[page_of(key)].load(Ordering::Acquire) == COMPLETE
    }

    /// Counts a read that did not find `key`, and says whether its page should now be completed.
    pub fn is_due_after_miss(&self, key: &Key) -> bool {
        let count = |misses| (misses < self.patience).then(|| misses + 1);
        let counted = self.pages[page_of(key)].fetch_update(Ordering::Relaxed, Ordering::Relaxed, count);
        counted.is_err_and(|misses| misses != COMPLETE)
    }

    /// Every key of the page that `key` is in has been added.
    pub fn set_complete_for(&self, key: &Key) {
        self.pages[page_of(key)].store(COMPLETE, Ordering::Release);
    }
}
