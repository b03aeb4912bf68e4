//! The surroundings: clocks, randomness, files and the network. A simulation can stand in for each.

pub(crate) mod clock;
pub(crate) mod dates;
pub(crate) mod disk;
pub(crate) mod files;
pub mod keys;
pub(crate) mod memory;
pub(crate) mod options;
pub(crate) mod owner;
pub(crate) mod random;
pub(crate) mod scratch;
mod stop;
#[cfg(feature = "client")]
pub(crate) mod transport;
pub(crate) mod volume;

pub(crate) use stop::Stop;
