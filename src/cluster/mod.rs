//! More than one machine: followers, witnesses, the public log and etcd.

pub(crate) mod cosigning;
pub(crate) mod etcd;
pub(crate) mod feed;
mod follower;
pub(crate) mod note;
pub(crate) mod publish;
pub(crate) mod tiles;
pub(crate) mod witness;

use std::time::Duration;

use lazaret_format::{Hash, Head};
use parking_lot::{Condvar, Mutex};

pub use follower::Follower;

use crate::{Result, error::AtPath, files, ledger::Folder};

/// Files of evidence kept in one folder; a misbehaving source must not fill the disk.
const EVIDENCE_FILES_MAX: usize = 100;
/// Lists, one id a line, the ledgers that the folder's server consults, so that commands obey them too.
const CONSULTED: &str = "consulted";

/// Tells background threads to finish.
#[derive(Default)]
pub(crate) struct Stop {
    is_raised: Mutex<bool>,
    raised: Condvar,
}

impl Stop {
    pub fn raise(&self) {
        *self.is_raised.lock() = true;
        self.raised.notify_all();
    }

    pub fn is_raised(&self) -> bool {
        *self.is_raised.lock()
    }

    /// Sleeps for `period`, or until it is raised. Returns whether it is.
    pub fn wait(&self, period: Duration) -> bool {
        let mut is_raised = self.is_raised.lock();
        self.raised.wait_while_for(&mut is_raised, |is_raised| !*is_raised, period);
        *is_raised
    }
}

/// Keeps what another node signed beside our own head, and says where.
fn keep_evidence(
    folder: &Folder,
    ours: &Head,
    name: &str,
    mut theirs: serde_json::Value,
) -> Result<std::path::PathBuf> {
    let evidence = folder.join("evidence");
    files::create_private_dir(&evidence)?;
    let path = evidence.join(format!("{name}.json"));
    if !path.exists() && std::fs::read_dir(&evidence).map_or(0, Iterator::count) < EVIDENCE_FILES_MAX {
        theirs["ours"] = lazaret_format::export::head_json(ours);
        files::write(&path, files::SHARED, format!("{theirs:#}\n").as_bytes())?;
    }
    Ok(path)
}

/// Records which other ledgers bind in `folder`, and gives each the folder for its copy.
pub(crate) fn set_consulted(folder: &Folder, ids: &[Hash]) -> Result<Vec<Folder>> {
    if !ids.is_empty() || folder.join(CONSULTED).exists() {
        files::write(
            &folder.join(CONSULTED),
            files::SECRET,
            ids.iter().map(|id| format!("{id}\n")).collect::<String>().as_bytes(),
        )?;
    }
    consulted_folders(folder)
}

pub(crate) fn consulted_folders(folder: &Folder) -> Result<Vec<Folder>> {
    match std::fs::read_to_string(folder.join(CONSULTED)) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Vec::new()),
        listed => Ok(listed
            .storing(folder.path())?
            .lines()
            .map(|id| Folder::new(folder.join(&format!("copy-{id:.32}"))))
            .collect()),
    }
}
