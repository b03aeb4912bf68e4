//! Several writing nodes, ordered by compare-and-swap in etcd. We write no consensus ourselves.
//!
//! Under `lazaret/LEDGER_ID/`: `head` is the size and last hash, `batch/FIRST` a commit's entries,
//! `part/FIRST/…` the pieces of a large commit, `node/URL` how much a node holds, `turn` names
//! a node that keeps losing the race to write, `secret` is what nodes show each other, `version` is that of
//! the latest format among them, `session-secret` seals the console's cookies, and `access/` has tokens and sign-outs.

mod board;
mod compaction;
mod gateway;
mod membership;
mod peers;
mod sequencer;

use std::time::Duration;

use lazaret_format::{Format, Hash};

pub(crate) use gateway::Access;
pub(crate) use membership::{is_member, join, leave, leave_by_force};
pub(crate) use peers::Peers;

use crate::Result;
use gateway::{Gateway, delete, get, put};

/// Long enough for an election.
const PATIENCE: Duration = Duration::from_secs(6);
/// Starts the value of `head` once the ledger has moved out.
const LEFT: &str = "left ";

/// One ledger's keys in etcd.
struct Space {
    gateway: Gateway,
    ledger: Hash,
}

impl Space {
    fn key(&self, name: &str) -> String {
        format!("lazaret/{}/{name}", self.ledger)
    }

    fn numbered(&self, folder: &str, first: u64) -> String {
        self.key(&format!("{folder}/{first:020}"))
    }

    /// Removes the commits that start before `size`.
    fn prune_before(&self, size: u64) -> [serde_json::Value; 2] {
        ["batch", "part"].map(|folder| delete(&self.numbered(folder, 0), &self.numbered(folder, size)))
    }

    /// Keeps a release that cannot read `format` from joining.
    fn note_format(&self, format: Format) -> serde_json::Value {
        put(&self.key("version"), format.version().to_string().as_bytes())
    }

    fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.gateway.transact(&[], &[get(&self.key(name))], &[], PATIENCE)?.value(0)
    }
}

fn position(size: u64, last: Hash) -> String {
    format!("{size} {last}")
}

fn parse_position(value: &[u8]) -> Option<(u64, Hash)> {
    let mut words = str::from_utf8(value).ok()?.split(' ');
    Some((words.next()?.parse().ok()?, words.next()?.parse().ok()?))
}
