//! Passes let a cleared file be opened without a new decision.
//!
//! A pass cannot tell one actor or action from another, and the kernel's never expire. So there are passes only
//! while every file with no lineage is permitted to everyone, and all go before that can stop being so.

use std::{
    os::fd::BorrowedFd,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, MutexGuard};

use super::kernel::Listener;

/// Passes go this long before their permit ends, since the guard looks at the time only now and then.
const MARGIN: Duration = Duration::from_millis(200);

const GIVEN_MAX: usize = 8_192;

pub(super) struct Passes {
    listener: Arc<Listener>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// What was cleared in an earlier generation must be decided again.
    generation: u64,
    until: Option<Instant>,
    /// How often a ledger's lineages have changed.
    changes: u64,
    /// How many ledgers are publishing a change just now. There are no passes meanwhile.
    publishing: usize,
    /// Each keeps its file in the kernel's memory.
    given: usize,
}

impl Passes {
    pub fn new(listener: Arc<Listener>) -> Self {
        Self { listener, state: Mutex::default() }
    }

    /// The generation, if there are passes just now.
    pub fn in_force(&self) -> Option<u64> {
        let state = self.state.lock();
        state.until.filter(|until| Instant::now() < *until).map(|_| state.generation)
    }

    pub fn changes(&self) -> u64 {
        self.state.lock().changes
    }

    /// Revokes every pass, and only then lets `publish` show a ledger's new state.
    pub fn around_change(&self, publish: &dyn Fn()) {
        let mut state = self.state.lock();
        self.revoke(&mut state);
        state.publishing += 1;
        // Publishing may close the old state's files, which the reader must not wait for.
        MutexGuard::unlocked(&mut state, publish);
        state.publishing -= 1;
        state.changes += 1;
    }

    /// `life` says for how long everyone is permitted every file with no lineage, if they are.
    pub fn renew(&self, life: impl FnOnce() -> Option<Duration>) {
        let (changes, asked) = (self.changes(), Instant::now());
        let life = life().and_then(|life| life.checked_sub(MARGIN));
        let mut state = self.state.lock();
        match life.filter(|_| state.changes == changes && state.publishing == 0) {
            Some(life) => state.until = Some(asked + life),
            None => self.revoke(&mut state),
        }
    }

    pub fn revoke_if_spent(&self) {
        let mut state = self.state.lock();
        if state.until.is_some_and(|until| until <= Instant::now()) {
            self.revoke(&mut state);
        }
    }

    pub fn revoke_all(&self) {
        self.revoke(&mut self.state.lock());
    }

    /// Hands the kernel a pass for a file that was cleared in `generation`.
    pub fn give(&self, file: BorrowedFd, generation: u64) -> nix::Result<()> {
        let mut state = self.state.lock();
        if state.generation != generation {
            return Ok(());
        }
        if state.given >= GIVEN_MAX {
            self.drop_from_kernel(&mut state);
        }
        state.given += 1;
        self.listener.give_pass(file)
    }

    /// Files stay cleared, but the kernel asks about each once more.
    pub fn take_back(&self) {
        self.drop_from_kernel(&mut self.state.lock());
    }

    fn revoke(&self, state: &mut State) {
        state.generation += 1;
        state.until = None;
        self.drop_from_kernel(state);
    }

    fn drop_from_kernel(&self, state: &mut State) {
        if std::mem::take(&mut state.given) > 0 && self.listener.drop_passes().is_err() {
            // Going on would let held files through. The standby takes over, and tries again.
            std::process::abort();
        }
    }
}
