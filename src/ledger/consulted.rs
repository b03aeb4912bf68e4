//! The other ledgers whose quarantines bind in a folder, and the folder's copies of them.

use std::{collections::BTreeMap, io::ErrorKind};

use lazaret_format::Hash;
use parking_lot::Mutex;

use super::{Ledger, Role};
use crate::{Error, Options, Result, base::at_path::AtPath, env::files, store::Folder};

/// Lists their ids, one a line. The folder's server writes it, so that commands and programs obey them too.
const LIST: &str = "consulted";

/// The copies that one open ledger has opened. A copy can be open only once, so its authorizers share them.
#[derive(Default)]
pub(super) struct Copies(Mutex<BTreeMap<Hash, Ledger>>);

impl Folder {
    /// Records which other ledgers bind here, and gives each the folder for its copy.
    pub fn set_consulted(&self, ids: &[Hash]) -> Result<Vec<Folder>> {
        if let Some((_, id)) = ids.iter().enumerate().find(|(position, id)| ids[..*position].contains(id)) {
            return Err(Error::input(format!("the ledger {id} is under [[consult]] twice; keep one")));
        }
        // An unchanged list is left alone, so that a full disk stops no start.
        if self.consulted().ok().as_deref() != Some(ids) {
            let lines: String = ids.iter().map(|id| format!("{id}\n")).collect();
            files::write(&self.join(LIST), files::SECRET, lines.as_bytes())?;
        }
        Ok(ids.iter().map(|id| self.copy_of(id)).collect())
    }

    pub fn consulted(&self) -> Result<Vec<Hash>> {
        let path = self.join(LIST);
        let listed = match std::fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            listed => listed.storing(&path)?,
        };
        listed.lines().map(str::parse).collect::<Result<_, _>>().map_err(|_| {
            Error::unavailable(format!(
                "{} is not a list of ledger ids; start the server with its configuration to write it again",
                path.display()
            ))
        })
    }

    pub fn copy_of(&self, id: &Hash) -> Folder {
        Folder::new(self.join(&format!("copy-{id:.32}")))
    }
}

impl Ledger {
    /// The folder's copy of the consulted ledger `id`. Only the folder's server keeps it fresh.
    pub(crate) fn consulted_copy(&self, id: &Hash) -> Result<Ledger> {
        let mut copies = self.0.copies.0.lock();
        if let Some(copy) = copies.get(id) {
            return Ok(copy.clone());
        }
        let folder = self.folder().copy_of(id);
        folder.require_ledger()?;
        let options = Options { disk: Options::default().disk, ..self.options().clone() };
        let copy = Ledger::open_locked(folder.lock()?, options, Role::Follower)?;
        copies.insert(*id, copy.clone());
        Ok(copy)
    }
}
