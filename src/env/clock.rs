//! Where the time comes from: a wall clock that dates things, and a monotonic one that measures periods.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant, SystemTime},
};

use lazaret_format::Timestamp;

/// A source of UTC time; the system's by default.
#[derive(Clone)]
pub struct Clock {
    wall: Arc<dyn Fn() -> Timestamp + Send + Sync>,
    monotonic: Monotonic,
}

/// One reading of both clocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub time: Timestamp,
    pub instant: Instant,
}

impl Clock {
    pub fn new(read: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self { wall: Arc::new(read), monotonic: Monotonic::default() }
    }

    pub fn now(&self) -> Timestamp {
        (self.wall)()
    }

    /// Clocks that stand still until somebody sleeps on them, or on a clone.
    #[cfg(test)]
    pub(crate) fn simulated(start: Timestamp) -> Self {
        let time = Arc::new(SimulatedTime { start: Instant::now(), elapsed_ns: 0.into() });
        let monotonic = Monotonic(Some(time.clone()));
        Self { wall: Arc::new(move || start.plus(time.elapsed().as_millis() as u64)), monotonic }
    }

    /// The same monotonic clock, beside a wall clock that is wrong by what `error_ms` gives.
    #[cfg(test)]
    pub(crate) fn wrong_by(&self, error_ms: impl Fn() -> i64 + Send + Sync + 'static) -> Self {
        let right = self.wall.clone();
        Self { wall: Arc::new(move || Timestamp(right().0 + error_ms())), monotonic: self.monotonic.clone() }
    }

    /// The monotonic clock's reading.
    pub(crate) fn instant(&self) -> Instant {
        self.monotonic.now()
    }

    pub(crate) fn moment(&self) -> Moment {
        Moment { time: self.now(), instant: self.instant() }
    }

    /// How long ago the monotonic clock read `earlier`.
    pub(crate) fn since(&self, earlier: Instant) -> Duration {
        self.instant().saturating_duration_since(earlier)
    }

    pub(crate) fn sleep(&self, period: Duration) {
        match &self.monotonic.0 {
            Some(time) => _ = time.elapsed_ns.fetch_add(period.as_nanos() as u64, Ordering::Relaxed),
            None => std::thread::sleep(period),
        }
    }

    /// `instant` must be a reading of this clock, or be reckoned from one.
    pub(crate) fn deadline(&self, instant: Instant) -> Deadline {
        Deadline { instant, clock: self.monotonic.clone() }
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

/// `None` is the system's clock. Each permit holds one of these, and cloning `None` costs nothing.
#[derive(Clone, Debug, Default)]
struct Monotonic(Option<Arc<SimulatedTime>>);

#[derive(Debug)]
struct SimulatedTime {
    start: Instant,
    elapsed_ns: AtomicU64,
}

impl SimulatedTime {
    fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.elapsed_ns.load(Ordering::Relaxed))
    }
}

impl Monotonic {
    fn now(&self) -> Instant {
        self.0.as_ref().map_or_else(Instant::now, |time| time.start + time.elapsed())
    }
}

/// A point on a monotonic clock.
#[derive(Clone, Debug)]
pub(crate) struct Deadline {
    instant: Instant,
    clock: Monotonic,
}

impl Deadline {
    pub fn remaining(&self) -> Duration {
        self.instant.saturating_duration_since(self.clock.now())
    }

    pub fn has_passed(&self) -> bool {
        self.clock.now() > self.instant
    }

    pub fn earlier(self, other: Self) -> Self {
        if other.instant < self.instant { other } else { self }
    }
}
