//! Where the time comes from, and how a head's age is measured.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use lazaret_format::{Cosignature, Head, Timestamp};

/// How far ahead of our clock a head may be dated.
const HEAD_LEAD_MS_MAX: u64 = 5_000;

/// A source of UTC time; the system's by default.
#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> Timestamp + Send + Sync>);

impl Clock {
    pub fn new(read: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self(Arc::new(read))
    }

    pub fn now(&self) -> Timestamp {
        (self.0)()
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::new(now)
    }
}

/// The system's time.
pub(crate) fn now() -> Timestamp {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Timestamp(0).plus(elapsed.as_secs() * 1_000 + u64::from(elapsed.subsec_millis()))
}

/// The moment from which a head's age runs, on the wall clock and on a monotonic one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attestation {
    pub time: Timestamp,
    received: Instant,
    age_when_received: Duration,
}

impl Attestation {
    /// `None` for a head or a cosignature from the future, which would otherwise stay fresh until then.
    pub fn received(head: &Head, time: Timestamp, now: Timestamp) -> Option<Self> {
        let age_when_received = Duration::from_millis(now.since(time));
        let latest = head.cosignatures.iter().map(Cosignature::time).fold(time, Timestamp::max);
        (latest.since(now) <= HEAD_LEAD_MS_MAX).then(|| Self {
            time,
            received: Instant::now(),
            age_when_received,
        })
    }

    /// The greater of the two ages, so that setting a clock back renews nothing.
    pub fn age(&self, now: Timestamp, instant: Instant) -> Duration {
        let monotonic = self.age_when_received + instant.saturating_duration_since(self.received);
        monotonic.max(Duration::from_millis(now.since(self.time)))
    }
}
