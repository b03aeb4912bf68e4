//! Lineage replay: from the entries about one key to its state. The rules have judged each entry.

use std::{collections::BTreeSet, sync::Arc};

use crate::{Body, Citation, Event, Hash, Key, Quarantine, Subject};

/// The state of one matching key.
#[derive(Clone, Debug)]
pub struct Lineage {
    key: Key,
    tip: Hash,
    events: Vec<Citation>,
    quarantines: Vec<Quarantine>,
    classes: BTreeSet<String>,
    replacement: Option<(u64, Subject)>,
}

impl Lineage {
    /// The lineage of a key that no entry is about.
    pub fn empty(key: Key) -> Self {
        Self {
            key,
            tip: Hash(key.0),
            events: Vec::new(),
            quarantines: Vec::new(),
            classes: BTreeSet::new(),
            replacement: None,
        }
    }

    /// Takes the next event.
    pub(crate) fn apply(&mut self, event: &Arc<Event>) {
        self.tip = event.extend_tip(&self.tip);
        self.events.push(event.citation());
        // An entry also joins the lineages of the other subjects of the quarantines that it affects.
        let is_named = event.named_keys().contains(&self.key);
        match event.body() {
            Body::Issued(issuance) => self.quarantines.push(Quarantine::issued(event, issuance)),
            Body::Classified { class, .. } => {
                self.classes.insert(class.clone());
            }
            Body::Violation { subject, .. } => {
                let keys: Vec<_> = subject.covering_keys().collect();
                self.quarantines
                    .iter_mut()
                    .filter(|quarantine| quarantine.is_violated_by(&keys))
                    .for_each(|quarantine| quarantine.apply(event));
            }
            Body::Superseded(supersession) => {
                if is_named {
                    self.replacement = Some((event.index(), supersession.new.clone()));
                }
                supersession.remedies.iter().for_each(|remedied| self.apply_to(remedied, event));
            }
            body => body.quarantine().into_iter().for_each(|cited| self.apply_to(cited, event)),
        }
    }

    fn apply_to(&mut self, cited: &Citation, event: &Arc<Event>) {
        if let Some(position) = self.position_of(cited.index) {
            self.quarantines[position].apply(event);
        }
    }

    fn position_of(&self, index: u64) -> Option<usize> {
        self.quarantines.binary_search_by_key(&index, |quarantine| quarantine.event().index()).ok()
    }

    pub fn key(&self) -> Key {
        self.key
    }

    /// The hash that commits to all of it.
    pub fn tip(&self) -> Hash {
        self.tip
    }

    /// Its entries, oldest first.
    pub fn events(&self) -> &[Citation] {
        &self.events
    }

    /// Every quarantine that has named the key, lifted or not, oldest first.
    pub fn quarantines(&self) -> &[Quarantine] {
        &self.quarantines
    }

    /// The quarantine issued at `index`.
    pub fn quarantine(&self, index: u64) -> Option<&Quarantine> {
        self.position_of(index).map(|position| &self.quarantines[position])
    }

    /// The classes recorded for it.
    pub fn classes(&self) -> &BTreeSet<String> {
        &self.classes
    }

    /// Its latest replacement, with the index of the entry that recorded it.
    pub fn replacement(&self) -> Option<&(u64, Subject)> {
        self.replacement.as_ref()
    }
}
