//! One volume of the sled log, in which every value is checksummed.

use std::path::Path;

use crate::{
    Error, Result,
    env::volume::{OpenVolume, Volume},
    store::record,
};

/// The first byte of a run's key.
pub(super) const RUNS: u8 = 0;

/// A value's name. Runs are written in ascending order, since sled is slow under random keys.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Run(u64),
    Head,
    /// How many bytes of entries are here.
    Filled,
}

impl Place {
    fn key(self) -> Vec<u8> {
        let (table, group, number): (u8, u64, u32) = match self {
            Self::Run(number) => (RUNS, number, 0),
            Self::Head => (3, 0, 0),
            Self::Filled => (3, 0, 2),
        };
        [&[table][..], &group.to_be_bytes(), &number.to_be_bytes()].concat()
    }
}

pub(super) struct Database(Box<dyn Volume>);

impl Database {
    pub fn open(path: &Path, open: OpenVolume) -> Result<Self> {
        open(path).map(Self)
    }

    /// `None` if it is absent.
    pub fn get<T>(&self, place: Place, decode: impl FnOnce(&[u8]) -> Option<T>) -> Result<Option<T>> {
        let key = place.key();
        let Some(sealed) = self.0.get(&key)? else { return Ok(None) };
        let decoded = record::unseal(&key, &sealed).and_then(decode).map(Some);
        decoded
            .ok_or_else(|| Error::damaged(format!("the sled log's record {} is damaged", hex::encode(key))))
    }

    pub fn put(&self, place: Place, payload: &[u8]) -> Result<()> {
        let key = place.key();
        self.0.put(&key, record::seal(&key, payload))
    }

    /// Hands everything to the operating system. It is no sync: only the journal is durable.
    pub fn flush(&self) -> Result<()> {
        self.0.flush()
    }
}
