//! The guard's reports, kept in its folder until the ledger has them.

use std::{collections::VecDeque, path::PathBuf};

use parking_lot::Mutex;

use crate::{
    Error, Result,
    enforce::hosts::{HostEvent, HostReport, Roster},
    env::{files, owner},
    node::{Node, tokens::Holder},
    store::Folder,
};

const WAITING_MAX: usize = 200;
const FILE_BYTES_MAX: usize = 16 << 20;

pub(super) struct Outbox {
    path: PathBuf,
    /// Locked while any is being sent, so that they arrive in order.
    waiting: Mutex<VecDeque<HostReport>>,
}

impl Outbox {
    pub fn load(folder: &Folder) -> Self {
        let path = folder.join("guard-reports");
        let read =
            || serde_json::from_slice(&files::read(&path, FILE_BYTES_MAX)?).map_err(Error::unavailable);
        let waiting = path.exists().then(read).transpose().unwrap_or_else(|error| {
            tracing::warn!("the unsent reports in {} are lost: {error}", path.display());
            None
        });
        Self { path, waiting: Mutex::new(waiting.unwrap_or_default()) }
    }

    pub fn add(&self, report: HostReport) {
        let mut waiting = self.waiting.lock();
        if waiting.len() >= WAITING_MAX {
            // Starts and stops are what shows a gap, so they go last.
            let least = waiting.iter().position(|report| report.event == HostEvent::InUse).unwrap_or(0);
            waiting.remove(least);
            tracing::warn!("an old report is dropped, since {WAITING_MAX} wait for the ledger");
        }
        waiting.push_back(report);
        self.save(&waiting);
    }

    pub fn send(&self, node: &Node, roster: &Roster) -> Result<()> {
        let mut waiting = self.waiting.lock();
        while let Some(report) = waiting.front() {
            report
                .record(node, roster, &Holder::folder_owner().name)
                .map_err(|error| error.within("the guard's reports wait"))?;
            waiting.pop_front();
            self.save(&waiting);
        }
        Ok(())
    }

    fn save(&self, waiting: &VecDeque<HostReport>) {
        let _acting = owner::act_in(&self.path);
        // Removing works on a full disk too, where a list that stayed would be sent twice.
        let saved = match waiting.is_empty() {
            true if !self.path.exists() => Ok(()),
            true => std::fs::remove_file(&self.path).map_err(|error| Error::storage(&self.path, &error)),
            false => {
                files::write(&self.path, files::SECRET, serde_json::json!(waiting).to_string().as_bytes())
            }
        };
        if let Err(error) = saved {
            tracing::warn!("the guard's reports wait in memory only: {error}");
        }
    }
}
