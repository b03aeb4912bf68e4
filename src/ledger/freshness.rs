//! Whether a head is fresh. Decisions, readiness and clients all ask here, and nowhere else.

use std::time::{Duration, Instant};

use lazaret_format::{Head, History, Policy, Settings, Timestamp};

use super::{Ledger, View, log::Log};
use crate::{Clock, env::clock::Moment};

/// No vocabulary can hold a comma, so this action meets every scope and the strictest freshness.
pub(crate) const ANY_ACTION: &str = "unstated, so any";

/// How far ahead of our clock a head may be dated.
const HEAD_LEAD_MS_MAX: u64 = 5_000;
/// Freshness `0s` means asking the source for each decision; its answer may then be this old.
const ASKED_HEAD_AGE_MAX: Duration = Duration::from_secs(1);

/// The moment from which a head's age runs, on the wall clock and on a monotonic one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attestation {
    pub time: Timestamp,
    received: Instant,
    age_when_received: Duration,
}

impl Attestation {
    /// `None` for a head or a cosignature from the future, which would otherwise stay fresh until then.
    pub fn received(head: &Head, time: Timestamp, now: Moment) -> Option<Self> {
        let age_when_received = Duration::from_millis(now.time.since(time));
        let latest = head.witnessed().map(|(_, time)| time).fold(time, Timestamp::max);
        (latest.since(now.time) <= HEAD_LEAD_MS_MAX).then_some(Self {
            time,
            received: now.instant,
            age_when_received,
        })
    }

    /// The greater of the two ages, so that setting a clock back renews nothing.
    pub fn age(&self, now: Moment) -> Duration {
        let monotonic = self.age_when_received + now.instant.saturating_duration_since(self.received);
        monotonic.max(Duration::from_millis(now.time.since(self.time)))
    }

    /// How much longer the head is fresh for `action`, or `None` if it is stale.
    /// `has_asked` says that the head was fetched for this very question.
    pub fn life(&self, policy: &Policy, action: &str, has_asked: bool, now: Moment) -> Option<Duration> {
        let age_max = match policy.freshness_ms(action) {
            0 => has_asked.then_some(ASKED_HEAD_AGE_MAX)?,
            bound_ms => Duration::from_millis(bound_ms),
        };
        age_max.checked_sub(self.age(now))
    }

    /// How much longer a host may go on allowing the files that it had cleared, if the policy lets it at all.
    pub fn grace(&self, settings: &Settings, now: Moment) -> Option<Duration> {
        Duration::from_millis(settings.known_ms?).checked_sub(self.age(now))
    }
}

impl View {
    /// Whether its acceptable head is fresh enough for every action.
    pub(crate) fn is_fresh(&self, clock: &Clock) -> bool {
        let policy = self.governance().policy();
        self.attested().is_some_and(|(_, attestation)| {
            attestation.life(policy, ANY_ACTION, true, clock.moment()).is_some()
        })
    }
}

impl Ledger {
    /// What a list that is read here may lack, if other nodes write the ledger and this one has lost touch.
    pub(crate) fn staleness(&self) -> Option<String> {
        let view = self.view().ok().filter(|view| !self.is_only_writer() && !view.is_fresh(self.clock()))?;
        Some(left_out_after(view.head()))
    }
}

/// Words for an answer that ends at a head which is not known to be fresh.
pub(crate) fn left_out_after(head: &Head) -> String {
    format!(
        "this copy of the ledger has no fresh head, so whatever was recorded after {} is left out",
        head.time
    )
}
