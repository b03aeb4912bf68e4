//! The commonest summary, of a lineage with one quarantine of everything, in 16 bytes and without a lock.
//!
//! A slot holds the quarantine's id, and that id mixed with the tag. Two threads that write one slot at once leave
//! a slot that matches no tag. Whatever is found here refuses, so no mishap here can allow anything.

use std::sync::{
    OnceLock,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use lazaret_format::internal::LineageSummary;

use super::caches::Tag;

const SHARDS: usize = 256;
const WAYS: usize = 8;

/// Its slots, newest first.
#[derive(Default)]
#[repr(align(64))]
struct Row([[AtomicU64; 2]; WAYS]);

pub(super) struct Soles {
    /// A command that asks about one key makes few of them.
    shards: [OnceLock<Box<[Row]>>; SHARDS],
    rows_per_shard: usize,
}

impl Soles {
    pub fn new(bytes: u64) -> Self {
        let rows_per_shard = (bytes as usize / SHARDS / size_of::<Row>()).max(1);
        Self { shards: std::array::from_fn(|_| OnceLock::new()), rows_per_shard }
    }

    fn place(&self, Tag([place, _]): Tag) -> (&OnceLock<Box<[Row]>>, usize) {
        (&self.shards[place as usize % SHARDS], (((place >> 32) * self.rows_per_shard as u64) >> 32) as usize)
    }

    pub fn get(&self, tag: Tag) -> Option<LineageSummary> {
        let (shard, row) = self.place(tag);
        let mut slots = shard.get()?[row].0.iter().map(|slot| slot.each_ref().map(|word| word.load(Relaxed)));
        let [id, _] = slots.find(|[id, mixed]| *id != 0 && id ^ mixed == tag.0[1])?;
        Some(LineageSummary::sole(id >> 32, (id as u32).to_le_bytes()))
    }

    /// Says whether the summary is of the kind that it keeps.
    pub fn insert(&self, tag: Tag, summary: &LineageSummary) -> bool {
        let Some((index, check)) = summary.as_sole().filter(|(index, _)| *index <= u32::MAX.into()) else {
            return false;
        };
        let (shard, row) = self.place(tag);
        let rows = shard.get_or_init(|| (0..self.rows_per_shard).map(|_| Row::default()).collect());
        let id = index << 32 | u64::from(u32::from_le_bytes(check));
        let mut moving = [id, id ^ tag.0[1]];
        for slot in &rows[row].0 {
            let older = slot.each_ref().map(|word| word.load(Relaxed));
            slot.iter().zip(moving).for_each(|(word, value)| word.store(value, Relaxed));
            moving = older;
        }
        true
    }

    #[cfg(test)]
    pub fn clear(&self) {
        let rows = self.shards.iter().filter_map(OnceLock::get).flatten();
        rows.flat_map(|row| row.0.as_flattened()).for_each(|word| word.store(0, Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_that_overfill_it_find_their_own_summary_or_none() {
        let soles = Soles::new(0);
        let tag = |number: u64| {
            let mut random = fastrand::Rng::with_seed(number);
            Tag([random.u64(..), random.u64(..)])
        };
        let id = |number: u64| (number, (number as u32).to_be_bytes());
        let fill = |first: u64| {
            let mut found = 0;
            for number in first..first + 50_000 {
                assert!(soles.insert(tag(number), &LineageSummary::sole(id(number).0, id(number).1)));
                if let Some(summary) = soles.get(tag(number - 500)) {
                    assert_eq!(summary.as_sole(), Some(id(number - 500)));
                    found += 1;
                }
                assert!(soles.get(tag(number + 1)).is_none());
            }
            found
        };
        std::thread::scope(|scope| {
            for thread in [1 << 20, 1 << 21].map(|first| scope.spawn(move || fill(first))) {
                assert!(thread.join().unwrap() > 25_000);
            }
        });
        assert!(!soles.insert(tag(1), &LineageSummary::CLEAR));
        assert!(!soles.insert(tag(1), &LineageSummary::sole(1 << 32, [0; 4])));
    }
}
