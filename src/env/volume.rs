//! One database of the second copy, behind a trait so that a simulation can stand in for sled.

use std::path::Path;

use crate::Result;

/// Values by key. Nothing here is durable.
pub(crate) trait Volume: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    fn put(&self, key: &[u8], value: Vec<u8>) -> Result<()>;

    /// Hands everything to the operating system.
    fn flush(&self) -> Result<()>;
}

/// Opens the volume in a folder that exists.
pub(crate) type OpenVolume = fn(&Path) -> Result<Box<dyn Volume>>;
