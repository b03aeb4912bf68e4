//! DNS anomalies: reported at a route, or found in a resolver's query log.

mod detect;
mod log;

use std::{collections::BTreeMap, ops::ControlFlow, path::PathBuf, time::Duration};

use chrono::{DateTime, FixedOffset};
use lazaret_format::{Body, Hash, History, Kind, Subject, fold_actor};
use parking_lot::Mutex;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

pub(crate) use log::scan;

use super::notes::Notary;
use crate::{
    Error, Ledger, Result,
    env::dates,
    ledger::log::{Log, Order},
    node::{Node, Task},
};

pub(crate) const ROUTE: &str = "/api/v1/guards/dns";
pub(super) const TOPIC: &str = "dns.anomaly";
/// The name under which the server reports what it finds itself.
const LOG_READER: &str = "local:dns-log";
const FOLLOW_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reason {
    QpsSpike,
    EntropyBurst,
    SuspiciousTld,
    BlockedDoh,
}

impl Reason {
    pub fn name(self) -> &'static str {
        ["qps_spike", "entropy_burst", "suspicious_tld", "blocked_doh"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    Info,
    Warn,
    Error,
}

/// One event, as ARW's schema has it.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Anomaly {
    #[schema(value_type = String, format = DateTime)]
    pub time: DateTime<FixedOffset>,
    #[schema(inline)]
    pub reason: Reason,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub project_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub episode_id: Option<String>,
    /// The machine that asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub process: Option<serde_json::Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub qps: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(inline)]
    pub severity: Option<Severity>,
}

/// `[dns]` in the server's configuration.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// A query log for the server to follow.
    pub log: Option<PathBuf>,
    #[serde(deserialize_with = "period")]
    window: u64,
    /// One client's anomalies of one reason are at least this far apart.
    #[serde(deserialize_with = "period")]
    pause: u64,
    qps: std::num::NonZeroU16,
    /// Distinct random-looking names in a window.
    burst: std::num::NonZeroU16,
    #[serde(deserialize_with = "domains")]
    suspicious_tlds: Vec<String>,
    #[serde(deserialize_with = "domains")]
    doh_hosts: Vec<String>,
    /// Domains whose names count only towards `qps`.
    #[serde(deserialize_with = "domains")]
    ignore: Vec<String>,
    /// The reasons that are also violations.
    violations: Vec<Reason>,
    /// Feedback counts a violation from when it is recorded, so an old anomaly must not become one.
    #[serde(deserialize_with = "period")]
    violations_within: u64,
    /// The actor behind each `node_id`, where the two differ.
    actors: BTreeMap<String, String>,
}

fn period<'de, D: Deserializer<'de>>(source: D) -> Result<u64, D::Error> {
    dates::parse_period(&String::deserialize(source)?).map_err(serde::de::Error::custom)
}

/// No name has a comma or a space, so `["zip, onion"]` can only be a list.
fn domains<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<String>, D::Error> {
    let listed = Vec::<String>::deserialize(source)?;
    Ok(listed
        .iter()
        .flat_map(|text| text.split([',', ' ']))
        .filter(|name| !name.is_empty())
        .map(Into::into)
        .collect())
}

impl Default for Settings {
    fn default() -> Self {
        let words = |list: &str| list.split(' ').map(String::from).collect();
        Self {
            log: None,
            window: 10_000,
            pause: 60_000,
            qps: const { std::num::NonZeroU16::new(50).unwrap() },
            burst: const { std::num::NonZeroU16::new(10).unwrap() },
            suspicious_tlds: words("cf ga gq ml mov onion tk top xyz zip"),
            doh_hosts: words(
                "cloudflare-dns.com dns.adguard-dns.com dns.google dns.nextdns.io dns.quad9.net doh.opendns.com",
            ),
            ignore: Vec::new(),
            violations: Vec::new(),
            violations_within: 3_600_000,
            actors: BTreeMap::new(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct AnomalyReceipt {
    pub index: u64,
    /// Whether the same event had been recorded before. It then counts no second time.
    pub repeat: bool,
    /// The actor against whom a violation was recorded with it.
    #[schema(value_type = Option<String>)]
    pub violation: Option<Subject>,
}

impl Anomaly {
    pub fn record(&self, notary: Notary, settings: &Settings) -> Result<AnomalyReceipt> {
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        self.check()?;
        let content = notary.content(self)?;
        let _turn = ONE_AT_A_TIME.lock();
        if let Some(index) = find_note(notary.ledger, Hash::of_content(&content))? {
            return Ok(AnomalyReceipt { index, repeat: true, violation: None });
        }
        let actor = self.violator(notary, settings)?;
        let violation = actor.clone().map(|subject| Body::Violation {
            subject,
            reason: format!("DNS anomaly: {}", self.reason.name()),
            evidence: Vec::new(),
            vouched_for: Some(notary.reporter.into()),
        });
        Ok(AnomalyReceipt {
            index: notary.note(TOPIC, &content, violation)?,
            repeat: false,
            violation: actor,
        })
    }

    fn check(&self) -> Result<()> {
        let process = |member| self.process.as_ref().and_then(|process| process.get(member));
        if self.qps.is_some_and(|qps| qps < 0.0) {
            Err(Error::input("qps must be at least 0"))
        } else if process("pid").is_some_and(|pid| !pid.is_i64())
            || process("exe").is_some_and(|exe| !exe.is_string())
        {
            Err(Error::input("process.pid must be an integer, and process.exe a string"))
        } else {
            Ok(())
        }
    }

    fn violator(&self, notary: Notary, settings: &Settings) -> Result<Option<Subject>> {
        let age_ms = notary.ledger.clock().now().0 - self.time.timestamp_millis();
        let counts =
            settings.violations.contains(&self.reason) && age_ms.unsigned_abs() <= settings.violations_within;
        let Some(node) = self.node_id.as_ref().filter(|node| counts && !node.trim().is_empty()) else {
            return Ok(None);
        };
        let actor = settings.actors.get(node).cloned().unwrap_or_else(|| notary.redactor.redact(node));
        Ok(Some(Subject::Actor(fold_actor(&actor)?)))
    }
}

/// Content is stored before its entry, so only the chain can say that the entry followed.
fn find_note(ledger: &Ledger, digest: Hash) -> Result<Option<u64>> {
    if !ledger.content().has(&digest) {
        return Ok(None);
    }
    ledger.read(|view| {
        let mut found = None;
        view.scan(0..view.size(), &[Kind::Noted], Order::NewestFirst, &mut |entry| {
            found = entry.body().content().any(|cited| cited == digest).then(|| entry.index());
            Ok(if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(found)
    })
}

/// Reads the configured log as it grows. It starts at the top, so that nothing logged while the server was down is missed.
pub(crate) fn task<'a>(node: &'a Node, settings: &'a Settings) -> Option<Task<'a>> {
    let mut tail = log::Tail::new(settings.log.as_ref()?, settings);
    let mut waiting = std::collections::VecDeque::new();
    Some(Task::new("guards", FOLLOW_INTERVAL, move || {
        while !node.is_stopping() {
            if let Some(anomaly) = waiting.front() {
                Anomaly::record(anomaly, Notary::of(node, LOG_READER), settings)?;
                waiting.pop_front();
            } else if !tail.read_on(&mut waiting)? && waiting.is_empty() {
                break;
            }
        }
        Ok(())
    }))
}
