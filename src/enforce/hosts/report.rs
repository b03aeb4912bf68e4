//! What a host's guard reports. All but its heartbeats become notes on the chain.

use lazaret_format::fold_word;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Roster;
use crate::{
    Error, Result,
    base::text::{counted, joined},
    enforce::notes::Notary,
    env::dates,
    node::Node,
};

pub(crate) const ROUTE: &str = "/api/v1/guards/hosts";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum HostEvent {
    Started,
    Stopped,
    /// Running processes have held files open or mapped.
    InUse,
    #[default]
    Alive,
}

impl HostEvent {
    pub(super) fn topic(self) -> Option<&'static str> {
        match self {
            Self::Started => Some("guard.started"),
            Self::Stopped => Some("guard.stopped"),
            Self::InUse => Some("guard.in-use"),
            Self::Alive => None,
        }
    }
}

/// What came just before a guard's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum After {
    /// The host was unguarded.
    Nothing,
    /// A guard died, and opens waited until its standby had taken over.
    Crash,
    /// A guard handed over.
    Restart,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct HostReport {
    pub host: String,
    pub event: HostEvent,
    /// By the host's clock. A report may be recorded much later.
    pub time: String,
    /// The roots of the guarded file systems.
    pub guarded: Vec<String>,
    /// Set if the guard refuses nothing.
    pub audit: bool,
    #[serde(flatten)]
    pub counts: Counts,
    /// For a start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after: Option<After>,
    /// For a start: when the guard before it was last known to run, to within a minute.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_alive: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub processes: Vec<InUse>,
    /// How many more processes were found than are listed.
    #[serde(default)]
    pub unlisted: u64,
}

/// What a guard has let through or refused without a decision.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[schema(as = GuardCounts)]
pub(crate) struct Counts {
    /// Files that have passed unchecked since it started, because of their size.
    pub unchecked: u64,
    /// Opens that it has refused since it started because it could not decide. They are not among the refusals.
    pub undecided: u64,
    /// File systems that it was to guard, and does not just now. Its log names them.
    pub unguarded: u64,
}

impl Counts {
    /// Those that are not zero.
    pub fn in_words(&self) -> Option<String> {
        let all = [
            (self.unguarded, "file system", "not guarded"),
            (self.unchecked, "large file", "passed unchecked"),
            (self.undecided, "open", "refused undecided"),
        ];
        let some = all.iter().filter(|(count, ..)| *count > 0);
        Some(joined(some.map(|(count, noun, fate)| format!("{} {fate}", counted(*count, noun)))))
            .filter(|words| !words.is_empty())
    }
}

/// A running process, and a held file that it has open or mapped.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct InUse {
    pub process: i32,
    pub program: String,
    pub actor: Option<String>,
    pub path: String,
    pub mapped: bool,
    pub subject: String,
    pub quarantines: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct HostReceipt {
    /// The note's entry. A heartbeat has none.
    pub index: Option<u64>,
}

impl HostReport {
    /// A follower passes it on to its source.
    pub fn record(&self, node: &Node, roster: &Roster, reporter: &str) -> Result<HostReceipt> {
        fold_word(&self.host).map_err(|error| Error::from(error).within("the host's name"))?;
        for time in [&self.time].into_iter().chain(&self.last_alive) {
            dates::parse_span(time)?;
        }
        if let Some(follower) = node.follower() {
            return follower.post(ROUTE, self);
        }
        let notary = Notary::of(node, reporter);
        let note = |topic| notary.note(topic, &notary.content(self)?, None);
        let index = self.event.topic().map(note).transpose()?;
        roster.hear(self, reporter, node.ledger().clock().now());
        Ok(HostReceipt { index })
    }
}
