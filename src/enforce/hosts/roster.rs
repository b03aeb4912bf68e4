//! The list of guarded hosts: their notes on the chain, and when this node last heard each.

use std::collections::BTreeMap;

use lazaret_format::{Body, Hash, History, Kind, Timestamp};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{After, Counts, HEARTBEAT_INTERVAL, HostEvent, HostReport, InUse};
use crate::{ErrorKind, Log, Result, View, node::Node};

/// A guard counts as silent once it has missed this many heartbeats.
const MISSED_HEARTBEATS_MAX: u64 = 3;
const HEARD_MAX: usize = 100_000;
const IN_USE_KEPT: usize = 20;

/// A host's name, and who reported it. So no token can speak for another's host.
type Key = (String, String);

#[derive(Default)]
pub(crate) struct Roster {
    noted: Mutex<Noted>,
    /// Heartbeats are not on the chain. Each has its time and its counts.
    heard: Mutex<BTreeMap<Key, (Timestamp, Counts)>>,
}

#[derive(Default)]
struct Noted {
    /// How many entries have been read.
    size: u64,
    hosts: BTreeMap<Key, (GuardedHost, Timestamp)>,
    unread: u64,
}

#[derive(Deserialize)]
struct Note {
    #[serde(flatten)]
    report: HostReport,
    reported_by: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum HostState {
    /// It has not noted a stop, and its heartbeats have ended.
    Silent,
    #[default]
    Stopped,
    Auditing,
    Guarding,
}

impl HostState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Stopped => "stopped",
            Self::Auditing => "auditing",
            Self::Guarding => "guarding",
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct GuardedHost {
    pub host: String,
    /// The name of the token that reports for it.
    pub reported_by: String,
    pub state: HostState,
    pub guarded: Vec<String>,
    /// When the guard that enforces there started; or else since when none has.
    pub since: String,
    /// By this node's clock. Heartbeats from before this node started are forgotten.
    pub last_heard: String,
    #[serde(flatten)]
    pub counts: Counts,
    /// How often it has been unguarded between two guards.
    pub gaps: u64,
    pub last_gap: Option<Gap>,
    /// The latest processes that were found using held files since the guard started. They may have ended.
    pub in_use: Vec<InUse>,
}

/// A time in which a host was unguarded, or only audited.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Gap {
    pub from: String,
    pub to: String,
    /// If not, the guard was killed or the host lost power, and `from` is when it was last known to run.
    pub stop_noted: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct HostList {
    /// Those that need attention come first.
    pub hosts: Vec<GuardedHost>,
    /// How many notes of guards are left out, because their content is not on this node.
    pub unread_notes: u64,
}

impl GuardedHost {
    /// Its last gap, in words.
    pub fn gap_in_words(&self) -> Option<String> {
        let Gap { from, to, stop_noted } = self.last_gap.as_ref()?;
        let seconds = |time: &String| time.get(..19).map_or(time.clone(), |start| format!("{start}Z"));
        Some(format!(
            "{} to {}{}",
            seconds(from),
            seconds(to),
            if *stop_noted { "" } else { ", with no stop noted" }
        ))
    }

    fn take(&mut self, report: HostReport) {
        self.counts = report.counts;
        match report.event {
            HostEvent::Started => {
                let was_guarding = self.state == HostState::Guarding;
                let is_broken = was_guarding && report.after == Some(After::Nothing);
                if is_broken {
                    self.since = report.last_alive.unwrap_or_default().max(self.since.clone());
                }
                // An audit only makes a gap longer.
                let is_gap_over = !self.since.is_empty() && (is_broken || !was_guarding) && !report.audit;
                if is_gap_over {
                    self.last_gap = Some(Gap {
                        from: self.since.clone(),
                        to: report.time.clone(),
                        stop_noted: !is_broken,
                    });
                    self.gaps += 1;
                }
                if !report.audit || self.since.is_empty() || (was_guarding && !is_broken) {
                    self.since = report.time;
                }
                self.state = if report.audit { HostState::Auditing } else { HostState::Guarding };
                self.guarded = report.guarded;
                self.in_use.clear();
            }
            HostEvent::Stopped => {
                if self.state != HostState::Auditing {
                    self.since = report.time;
                }
                self.state = HostState::Stopped;
            }
            HostEvent::InUse | HostEvent::Alive => {
                self.in_use.splice(..0, report.processes);
                self.in_use.truncate(IN_USE_KEPT);
            }
        }
    }
}

impl Roster {
    pub(super) fn hear(&self, report: &HostReport, reporter: &str, now: Timestamp) {
        let mut heard = self.heard.lock();
        let key = (report.host.clone(), reporter.into());
        if heard.len() < HEARD_MAX || heard.contains_key(&key) {
            heard.insert(key, (now, report.counts));
        }
    }

    /// It blocks.
    pub fn list(&self, node: &Node) -> Result<HostList> {
        let mut noted = self.noted.lock();
        node.ledger().read(|view| noted.catch_up(view, &|digest| node.content(digest)))?;
        let (heard, now) = (self.heard.lock(), node.ledger().clock().now());
        let described = noted.hosts.iter().map(|(key, (host, noted_at))| {
            let (heard_at, counts) =
                heard.get(key).copied().filter(|(at, _)| at >= noted_at).unwrap_or((*noted_at, host.counts));
            let is_silent = host.state != HostState::Stopped
                && now.since(heard_at) > MISSED_HEARTBEATS_MAX * HEARTBEAT_INTERVAL.as_millis() as u64;
            let state = if is_silent { HostState::Silent } else { host.state };
            GuardedHost { state, last_heard: heard_at.to_string(), counts, ..host.clone() }
        });
        let mut hosts = Vec::from_iter(described);
        hosts.sort_by_key(|host| host.state);
        Ok(HostList { hosts, unread_notes: noted.unread })
    }
}

impl Noted {
    fn catch_up(&mut self, view: &View, content: &dyn Fn(&Hash) -> Result<Vec<u8>>) -> Result<()> {
        let topics = [HostEvent::Started, HostEvent::Stopped, HostEvent::InUse].map(HostEvent::topic);
        (view as &dyn Log).each(self.size, &[Kind::Noted], |entry| {
            let Body::Noted { topic, content: digest } = entry.body() else { return Ok(()) };
            if !topics.contains(&Some(topic)) {
                return Ok(());
            }
            let note = match content(digest) {
                Err(error) if error.kind() == ErrorKind::NotFound => None,
                found => serde_json::from_slice::<Note>(&found?).ok(),
            };
            self.size = entry.index() + 1;
            let Some(Note { report, reported_by }) = note else {
                self.unread += 1;
                return Ok(());
            };
            let new = GuardedHost {
                host: report.host.clone(),
                reported_by: reported_by.clone(),
                ..GuardedHost::default()
            };
            let (host, noted_at) =
                self.hosts.entry((report.host.clone(), reported_by)).or_insert((new, entry.time()));
            host.take(report);
            *noted_at = entry.time();
            Ok(())
        })?;
        self.size = view.size();
        Ok(())
    }
}
