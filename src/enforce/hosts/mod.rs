//! Guarded hosts as a ledger knows them: what their guards report, and the list that follows from that.

mod report;
mod roster;

use std::time::Duration;

pub(crate) use report::{After, Counts, HostEvent, HostReceipt, HostReport, InUse, ROUTE};
pub(crate) use roster::{GuardedHost, HostList, HostState, Roster};

/// How often a guard says that it is alive.
pub(crate) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(10);
