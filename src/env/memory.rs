//! How much memory a ledger or a verification may use, and how that is shared out.

use std::sync::atomic::{AtomicU64, Ordering};

static OF_PROCESS: AtomicU64 = AtomicU64::new(256_000_000);

/// A budget. What does not fit is read from the disk again, so a small one costs only speed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Memory(pub u64);

impl Memory {
    /// What the code, the threads and sled take, whatever the budget.
    const FIXED_BYTES: u64 = 56_000_000;
    pub const BYTES_MIN: u64 = 64_000_000;

    /// The budget of whatever is not given its own.
    pub fn of_process() -> Self {
        Self(OF_PROCESS.load(Ordering::Relaxed))
    }

    #[cfg(feature = "cli")]
    pub fn set_for_process(self) {
        OF_PROCESS.store(self.0, Ordering::Relaxed);
    }

    /// So many hundredths of the bytes that are left to share out.
    pub fn share(self, percent: u64) -> u64 {
        (self.0.max(Self::BYTES_MIN) - Self::FIXED_BYTES) / 100 * percent
    }

    /// How many entries a long job takes at once. Each is in memory in several forms, and keeps a part of the map there.
    pub fn batch_entries(self) -> usize {
        const ENTRY_BYTES: u64 = 8_000;
        (self.share(20) / ENTRY_BYTES).clamp(256, 4_096) as usize
    }
}
