//! Prometheus metrics.

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use super::{health::Health, notify::Delivery};
use crate::{Permit, Reason, Refusal};

const OUTCOMES: [&str; 4] = ["allowed", "quarantined", "stale-head", "undecided"];

pub(crate) struct Metrics {
    decisions: Family<[(&'static str, &'static str); 1], Counter>,
    /// The family's counters, in the order of `OUTCOMES`, so that counting takes no lock.
    outcomes: [Counter; 4],
    pub commit_seconds: Histogram,
    pub reload_incomplete: Gauge,
    pub compaction_delay_seconds: Gauge,
}

impl Metrics {
    pub fn new() -> Self {
        let decisions = Family::<_, Counter>::default();
        let outcomes = OUTCOMES.map(|outcome| decisions.get_or_create(&[("outcome", outcome)]).clone());
        Self {
            decisions,
            outcomes,
            commit_seconds: Histogram::new(exponential_buckets(0.000_25, 2.0, 14)),
            reload_incomplete: Gauge::default(),
            compaction_delay_seconds: Gauge::default(),
        }
    }

    pub fn count(&self, decided: &Result<Permit, Refusal>) {
        let outcome = match decided.as_ref().map_err(|refusal| &refusal.reason) {
            Ok(_) => 0,
            Err(Reason::Quarantined(_) | Reason::Marked(_)) => 1,
            Err(Reason::StaleHead(_)) => 2,
            Err(Reason::Undecided(_)) => 3,
        };
        self.outcomes[outcome].inc();
    }

    pub fn decisions(&self) -> u64 {
        self.outcomes.iter().map(Counter::get).sum()
    }

    pub fn render(&self, health: &Health, deliveries: &[Delivery]) -> String {
        let mut registry = Registry::with_prefix("lazaret");
        registry.register("decisions", "Decisions, by outcome", self.decisions.clone());
        registry.register(
            "commit_seconds",
            "Time from taking a batch to its sync",
            self.commit_seconds.clone(),
        );
        registry.register(
            "reload_incomplete",
            "Whether the last SIGHUP left a change out",
            self.reload_incomplete.clone(),
        );
        registry.register(
            "etcd_uncompacted_seconds",
            "For how long nothing has compacted etcd's history",
            self.compaction_delay_seconds.clone(),
        );
        let gauges = [
            ("ready", "Whether the readiness check passes", f64::from(health.problems.is_empty())),
            ("entries", "Entries in the ledger", health.size as f64),
            (
                "head_age_seconds",
                "Age of the newest acceptable head",
                health.head_age.map_or(f64::NAN, |age| age.as_secs_f64()),
            ),
            ("head_cosignatures", "Cosignatures on that head", health.cosigners.len() as f64),
            (
                "unrecorded_refusals",
                "Refusals that were answered and are not yet on the chain",
                health.unrecorded_refusals as f64,
            ),
            (
                "disk_free_bytes",
                "Free space where the ledger is stored",
                health.disk_free_bytes.map_or(f64::NAN, |bytes| bytes as f64),
            ),
        ];
        gauges
            .into_iter()
            .for_each(|(name, help, value)| registry.register(name, help, ConstGauge::new(value)));
        register_deliveries(&mut registry, deliveries);
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).ok();
        text
    }
}

fn register_deliveries(registry: &mut Registry, deliveries: &[Delivery]) {
    let [failing, behind] = <[Family<_, Gauge>; 2]>::default();
    let failures = Family::<_, Counter>::default();
    for delivery in deliveries {
        // The encoder escapes nothing.
        let label = [("receiver", delivery.name.replace(['"', '\\', '\n'], "_"))];
        failing.get_or_create(&label).set(delivery.failure.is_some().into());
        behind.get_or_create(&label).set(delivery.behind as i64);
        failures.get_or_create(&label).inc_by(delivery.failures);
    }
    if !deliveries.is_empty() {
        registry.register("notify_failing", "Whether the last try to notify the receiver failed", failing);
        registry.register(
            "notify_behind_entries",
            "Entries that the receiver has not been brought past",
            behind,
        );
        registry.register("notify_failures", "Tries to notify the receiver that failed", failures);
    }
}
