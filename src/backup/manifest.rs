//! The list of what a backup holds. It is written last, and marks the folder as a backup.

use std::{
    collections::BTreeMap,
    path::{Component, Path},
};

use lazaret_format::{Hash, Head};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, env::files, store::Folder};

const VERSION: u16 = 1;
const MANIFEST_BYTES_MAX: usize = 64 << 20;

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    version: u16,
    pub ledger: Hash,
    pub size: u64,
    /// The BLAKE3 digest of each file besides the store and the content, by its path.
    pub files: BTreeMap<String, Hash>,
    /// The folders of consulted ledgers, each a backup itself.
    pub copies: Vec<String>,
}

impl Manifest {
    pub fn new(head: &Head, files: BTreeMap<String, Hash>, copies: Vec<String>) -> Self {
        Self { version: VERSION, ledger: head.position.ledger, size: head.size(), files, copies }
    }

    pub fn write(&self, backup: &Folder) -> Result<()> {
        let text = serde_json::to_vec_pretty(self).map_err(Error::unavailable)?;
        files::write(&backup.join(Folder::BACKUP_MANIFEST), files::SECRET, &text)
    }

    pub fn read(backup: &Folder) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u16,
        }
        let path = backup.join(Folder::BACKUP_MANIFEST);
        if backup.path().is_file() || path.try_exists().is_ok_and(|exists| !exists) {
            return Err(Error::input(format!(
                "{} is not a finished backup; give a folder that `lazaret backup` wrote, or use `lazaret repair --from` for an export",
                backup.path().display()
            )));
        }
        let text = files::read(&path, MANIFEST_BYTES_MAX)?;
        if serde_json::from_slice(&text).is_ok_and(|Versioned { version }| version > VERSION) {
            return Err(Error::newer_release(format!(
                "a newer release of Lazaret wrote the backup {}; restore it with that release",
                backup.path().display()
            )));
        }
        let is_inside = |path: &String| {
            !path.is_empty() && Path::new(path).components().all(|part| matches!(part, Component::Normal(_)))
        };
        let manifest = serde_json::from_slice::<Self>(&text).ok();
        manifest.filter(|found| found.files.keys().chain(&found.copies).all(is_inside)).ok_or_else(|| {
            Error::input(format!(
                "{} is damaged; restore another backup, then add this one's entries with `lazaret repair --from`",
                path.display()
            ))
        })
    }
}
