//! Randomness for ids. Keys, tokens and sessions never use this: a secret must not follow from a seed.

use std::sync::Arc;

use lazaret_format::Timestamp;
use parking_lot::Mutex;
use uuid::{Builder, Uuid};

use super::keys;
use crate::Result;

/// The system's randomness by default.
#[derive(Clone, Default)]
pub(crate) struct Random(Option<Arc<Mutex<blake3::OutputReader>>>);

impl Random {
    /// The same seed gives the same ids.
    #[cfg(test)]
    pub fn seeded(seed: u64) -> Self {
        Self(Some(Arc::new(blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().into())))
    }

    fn next_seeded<const N: usize>(&self) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.0.as_ref()?.lock().fill(&mut bytes);
        Some(bytes)
    }

    pub fn bytes(&self) -> Result<[u8; 32]> {
        self.next_seeded().map_or_else(keys::random_bytes, Ok)
    }

    pub fn uuid(&self) -> Uuid {
        self.next_seeded().map_or_else(Uuid::new_v4, |bytes| Builder::from_random_bytes(bytes).into_uuid())
    }

    /// The id of a statement that is signed at `time`.
    pub fn statement_id(&self, time: Timestamp) -> [u8; 16] {
        let seeded = |bytes| Builder::from_unix_timestamp_millis(time.0.unsigned_abs(), &bytes).into_uuid();
        self.next_seeded().map_or_else(Uuid::now_v7, seeded).into_bytes()
    }
}
