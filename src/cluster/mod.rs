//! More than one machine: followers, witnesses, the public log and etcd.

pub(crate) mod cosigning;
pub(crate) mod etcd;
pub(crate) mod feed;
mod follower;
mod misconduct;
pub(crate) mod note;
pub(crate) mod publish;
pub(crate) mod tiles;
pub(crate) mod upstream;
pub(crate) mod witness;

use std::time::Duration;

use lazaret_format::Hash;
use parking_lot::{Condvar, Mutex};

pub use follower::Follower;

use crate::{Error, Result, error::AtPath, files, ledger::Folder};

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

/// Records which other ledgers bind in `folder`, and gives each the folder for its copy.
pub(crate) fn set_consulted(folder: &Folder, ids: &[Hash]) -> Result<Vec<Folder>> {
    if let Some((_, id)) = ids.iter().enumerate().find(|(position, id)| ids[..*position].contains(id)) {
        return Err(Error::input(format!("the ledger {id} is under [[consult]] twice; keep one")));
    }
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
