//! Whether everyone may use every file that has no lineage, as passes require.

use std::{collections::BTreeSet, time::Duration};

use lazaret_format::{History, Kind, Subject};

use super::judge::Settings;
use crate::{Authorizer, Log, Result, View, env::clock, inspect::holds_at};

/// The actors that may be held. No lineage lists them, so the log is read for them once.
#[derive(Default)]
pub(super) struct Everyone {
    /// How many entries of each ledger have been read.
    sizes: Vec<u64>,
    actors: BTreeSet<String>,
}

/// Stands for any file that has no lineage.
pub(super) fn unheard_of() -> Subject {
    crate::subject_of(&b"any file that has no lineage"[..]).expect("reading from memory cannot fail")
}

impl Everyone {
    /// For how long they may, if they may now.
    pub fn permitted_for(
        &mut self,
        authorizer: &Authorizer,
        settings: &Settings,
    ) -> Result<Option<Duration>> {
        self.catch_up(authorizer)?;
        let file = unheard_of();
        // An exception for this very name would say nothing of other files.
        if authorizer.has_lineage(&file)? {
            return Ok(None);
        }
        let mut life = Duration::MAX;
        for actor in [None].into_iter().chain(self.actors.iter().map(Some)) {
            for action in settings.coverage.actions() {
                match authorizer.permit_at_once(&settings.request(action, &file, actor.cloned())?) {
                    Some(permit) => life = life.min(permit.remaining()),
                    None => return Ok(None),
                }
            }
        }
        self.forget_released(authorizer).map(|()| Some(life))
    }

    fn catch_up(&mut self, authorizer: &Authorizer) -> Result<()> {
        for (position, ledger) in authorizer.ledgers()?.enumerate() {
            self.sizes.resize(self.sizes.len().max(position + 1), 0);
            self.sizes[position] = ledger.read(|view| {
                (view as &dyn Log).each(self.sizes[position], &[Kind::Issued], |entry| {
                    let actor = |subject: &Subject| {
                        if let Subject::Actor(name) = subject { Some(name.clone()) } else { None }
                    };
                    self.actors.extend(entry.body().subjects().iter().filter_map(actor));
                    Ok(())
                })?;
                Ok(view.size())
            })?;
        }
        Ok(())
    }

    /// Only a new issuance can hold them again.
    fn forget_released(&mut self, authorizer: &Authorizer) -> Result<()> {
        let now = clock::now();
        for actor in self.actors.clone() {
            let subject = Subject::Actor(actor.clone());
            let is_held = |view: &View| {
                let lineages = view.bearing_lineages(&subject)?;
                Ok(lineages
                    .iter()
                    .flat_map(|lineage| lineage.quarantines())
                    .any(|found| holds_at(found, now)))
            };
            if !authorizer.any_state(is_held)? {
                self.actors.remove(&actor);
            }
        }
        Ok(())
    }
}
