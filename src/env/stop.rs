//! Telling background work to finish.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// Tells background threads to finish.
#[derive(Default)]
pub(crate) struct Stop {
    is_raised: Mutex<bool>,
    raised: Condvar,
}

impl Stop {
    pub fn raise(&self) {
        *self.is_raised.lock() = true;
        self.raised.notify_all();
    }

    pub fn is_raised(&self) -> bool {
        *self.is_raised.lock()
    }

    /// Sleeps for `period`, or until it is raised. Returns whether it is.
    pub fn wait(&self, period: Duration) -> bool {
        let mut is_raised = self.is_raised.lock();
        self.raised.wait_while_for(&mut is_raised, |is_raised| !*is_raised, period);
        *is_raised
    }
}
