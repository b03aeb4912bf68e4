//! From queries to anomalies.
//!
//! An anomaly is made at the query that crosses a threshold, from earlier queries only. So a log
//! that has grown gives the same events as before, and then more.

use std::collections::{HashMap, VecDeque};

use chrono::DateTime;

use super::{Anomaly, Reason, Settings, Severity};

const SAMPLES_MAX: usize = 5;
/// Past this many watches, idle ones are dropped.
const WATCHES_KEPT: usize = 10_000;
const RANDOM_RUN_LENGTH_MIN: usize = 16;
const RANDOM_BITS_MIN: f64 = 3.0;

pub(super) struct Query {
    pub time_ms: i64,
    pub client: String,
    /// In lower case, with no final dot.
    pub name: String,
}

/// One client's recent queries that bear on one reason.
#[derive(Default)]
struct Watch {
    times: VecDeque<i64>,
    /// The names of the last of them.
    names: VecDeque<String>,
    raised: Option<i64>,
}

pub(super) struct Detector<'a> {
    settings: &'a Settings,
    watches: HashMap<(String, Reason), Watch>,
    sweep_at: usize,
}

impl<'a> Detector<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self { settings, watches: HashMap::new(), sweep_at: WATCHES_KEPT }
    }

    pub fn observe(&mut self, query: &Query) -> Vec<Anomaly> {
        let settings = self.settings;
        let is_under = |domains: &[String]| domains.iter().any(|domain| is_within(&query.name, domain));
        let is_watched = !is_under(&settings.ignore);
        let in_window =
            (u64::from(settings.qps.get()).saturating_mul(settings.window) / 1_000).max(1) as usize;
        let thresholds = [
            (Reason::QpsSpike, true, in_window),
            (Reason::EntropyBurst, is_watched && looks_random(&query.name), settings.burst.get().into()),
            (Reason::SuspiciousTld, is_watched && is_under(&settings.suspicious_tlds), 1),
            (Reason::BlockedDoh, is_watched && is_under(&settings.doh_hosts), 1),
        ];
        self.sweep(query.time_ms);
        let bearing = thresholds.into_iter().filter(|(_, bears, _)| *bears);
        bearing.filter_map(|(reason, _, threshold)| self.count(query, reason, threshold)).collect()
    }

    fn count(&mut self, query: &Query, reason: Reason, threshold: usize) -> Option<Anomaly> {
        let settings = self.settings;
        let now = query.time_ms;
        let watch = self.watches.entry((query.client.clone(), reason)).or_default();
        while watch.times.front().is_some_and(|time| now.abs_diff(*time) >= settings.window) {
            watch.times.pop_front();
        }
        let names_max = if reason == Reason::EntropyBurst { threshold } else { SAMPLES_MAX };
        watch.names.drain(..watch.names.len().saturating_sub(watch.times.len().min(names_max)));
        let is_new = !watch.names.contains(&query.name);
        // A and AAAA for one name are one name.
        if reason == Reason::EntropyBurst && !is_new {
            return None;
        }
        watch.times.push_back(now);
        watch.names.extend(is_new.then(|| query.name.clone()));
        watch.times.drain(..watch.times.len().saturating_sub(threshold));
        if watch.times.len() < threshold
            || watch.raised.is_some_and(|raised| now.abs_diff(raised) < settings.pause)
        {
            return None;
        }
        watch.raised = Some(now);
        let seconds = (now.abs_diff(watch.times[0]) / 1_000 + 1) as f64;
        Some(Anomaly {
            time: DateTime::from_timestamp_millis(now)?.into(),
            reason,
            project_id: None,
            episode_id: None,
            node_id: Some(query.client.clone()),
            process: None,
            qps: (threshold > 1).then(|| (threshold as f64 / seconds * 100.0).round() / 100.0),
            samples: Some(watch.names.iter().rev().take(SAMPLES_MAX.min(threshold)).cloned().collect()),
            severity: Some(if reason == Reason::SuspiciousTld { Severity::Info } else { Severity::Warn }),
        })
    }

    fn sweep(&mut self, now: i64) {
        if self.watches.len() >= self.sweep_at {
            let memory = self.settings.window.max(self.settings.pause);
            self.watches
                .retain(|_, watch| watch.times.back().is_some_and(|time| now.abs_diff(*time) < memory));
            self.sweep_at = WATCHES_KEPT.max(2 * self.watches.len());
        }
    }
}

fn is_within(name: &str, domain: &str) -> bool {
    let domain = domain.trim().trim_matches('.');
    let split = name.len().checked_sub(domain.len()).and_then(|start| name.split_at_checked(start));
    split.is_some_and(|(before, end)| {
        end.eq_ignore_ascii_case(domain) && (before.is_empty() || before.ends_with('.'))
    })
}

/// Whether it has a long run of characters that are varied and, unlike words, unpronounceable.
fn looks_random(name: &str) -> bool {
    name.split(['.', '-', '_']).filter(|run| run.len() >= RANDOM_RUN_LENGTH_MIN).any(|run| {
        let mut counts = [0_u32; 256];
        run.bytes().for_each(|byte| counts[usize::from(byte)] += 1);
        let shares =
            counts.iter().filter(|count| **count > 0).map(|count| f64::from(*count) / run.len() as f64);
        let bits: f64 = shares.map(|share| -share * share.log2()).sum();
        let vowels = run.bytes().filter(|byte| b"aeiou".contains(byte)).count();
        bits >= RANDOM_BITS_MIN && vowels * 10 < run.len() * 3
    })
}
