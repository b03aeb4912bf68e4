//! An estimate of the large pages that sled keeps in memory.
//!
//! Each of its 256 cache shards keeps one page, whatever its size. Under a flood of refusals a page runs
//! to megabytes, so the cache would grow to gigabytes.

use std::collections::HashMap;

use parking_lot::Mutex;

/// A page splits in two at sixteen values.
const RUNS_PER_PAGE: u64 = 8;
/// A page of smaller runs in every shard is within the limit below.
const LARGE_RUN_BYTES: usize = 16 << 10;
const PINNED_BYTES_MAX: u64 = 48 << 20;

/// Bytes by page.
#[derive(Default)]
pub(super) struct Pinned(Mutex<HashMap<u64, u64>>);

impl Pinned {
    /// Notes that the run `number` was read or written.
    pub fn add(&self, number: u64, bytes: usize) {
        if bytes > LARGE_RUN_BYTES {
            let mut pages = self.0.lock();
            let page = pages.entry(number / RUNS_PER_PAGE).or_default();
            *page = (*page).max(RUNS_PER_PAGE * bytes as u64);
        }
    }

    pub fn is_excessive(&self) -> bool {
        self.0.lock().values().sum::<u64>() > PINNED_BYTES_MAX
    }

    pub fn clear(&self) {
        self.0.lock().clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_many_distinct_large_runs_are_excessive() {
        let pinned = Pinned::default();
        for number in 0..10_000 {
            pinned.add(number, LARGE_RUN_BYTES);
            pinned.add(0, 1 << 20);
        }
        assert!(!pinned.is_excessive());
        (0..64).for_each(|number| pinned.add(number, 1 << 20));
        assert!(pinned.is_excessive());
        pinned.clear();
        assert!(!pinned.is_excessive());
    }
}
