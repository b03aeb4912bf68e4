//! What a ledger takes from its surroundings.

use std::sync::Arc;

use lazaret_format::{
    Authentic, Format, Hash, PublicKey, Said, SigningKey, Statement, Timestamp, internal::Unsigned,
};

use super::{
    clock::Clock,
    disk::{Disk, RealDisk},
    memory::Memory,
    random::Random,
    volume::OpenVolume,
};
use crate::{Result, base::shortage};

/// What a ledger takes from its surroundings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    pub clock: Clock,
    /// About how much memory the open ledger may use. It is 256 MB by default, and at least 64 MB.
    pub memory_bytes: u64,
    #[doc(hidden)]
    pub disk: Arc<dyn Disk>,
    pub(crate) random: Random,
    /// Takes the place of sled.
    pub(crate) open_volume: Option<OpenVolume>,
    /// Takes the place of the network, for requests to a source, a peer or a witness.
    #[cfg(feature = "client")]
    pub(crate) transport: Option<Arc<dyn super::transport::Transport>>,
    /// If set, no thread is started. The caller steps the writer, any follower and the timed work.
    pub(crate) is_stepped: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            clock: Clock::default(),
            memory_bytes: Memory::of_process().0,
            disk: Arc::new(RealDisk),
            random: Random::default(),
            open_volume: None,
            #[cfg(feature = "client")]
            transport: None,
            is_stepped: false,
        }
    }
}

impl Options {
    /// Signs `body` as of `time`, under an id from these surroundings.
    pub(crate) fn sign(
        &self,
        key: &SigningKey,
        ledger: Hash,
        time: Timestamp,
        said: impl Into<Said>,
    ) -> Authentic<Statement> {
        let id = self.random.statement_id(time);
        Unsigned::new(Format::One, PublicKey::of(key), ledger, id, time, said.into()).sign(key)
    }

    /// Starts `work` on a thread of its own. If the caller steps everything, it runs at once instead.
    pub(crate) fn start(&self, work: impl FnOnce() + Send + 'static) -> Result<()> {
        if self.is_stepped {
            work();
            return Ok(());
        }
        std::thread::Builder::new().spawn(work).map(drop).map_err(|error| shortage::of_threads(&error))
    }
}
