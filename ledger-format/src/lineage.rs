//! Sections 7 and 10: from the entries about one key to its state. The rules have judged each entry.

use std::{collections::BTreeSet, sync::Arc};

use crate::{Body, Citation, Event, Hash, Key, Quarantine, Subject, citation::Citations, listing::Listing};

/// The state of one matching key.
#[derive(Clone, Debug)]
pub struct Lineage {
    key: Key,
    tip: Hash,
    events: Citations,
    quarantines: Vec<Quarantine>,
    /// Each with its subject, and that one's covering keys. One can affect every quarantine, so they do not each list it.
    violations: Vec<(Citation, Subject, Vec<Key>)>,
    classes: BTreeSet<String>,
    replacement: Option<(u64, Subject)>,
    listing: Listing,
}

impl Lineage {
    /// The lineage of a key that no entry is about.
    pub fn empty(key: Key) -> Self {
        Self {
            key,
            tip: Hash(key.0),
            events: Citations::default(),
            quarantines: Vec::new(),
            violations: Vec::new(),
            classes: BTreeSet::new(),
            replacement: None,
            listing: Listing::default(),
        }
    }

    /// Takes the next event, which the rules must have accepted.
    #[doc(hidden)]
    pub fn apply(&mut self, event: &Arc<Event>) {
        self.tip = event.extend_tip(&self.tip);
        self.events.push(event.citation());
        // An entry also joins the lineages of the other subjects of the quarantines that it affects.
        let is_named = event.named_keys().contains(&self.key);
        match event.body() {
            Body::Issued(_) | Body::Classified { .. } if !is_named => self.listing.apply(self.key, event),
            Body::Issued(issuance) => self.quarantines.push(Quarantine::issued(event, issuance)),
            Body::Classified { class, .. } => {
                self.classes.insert(class.clone());
            }
            Body::Violation { subject, .. } => {
                let keys: Vec<_> = subject.covering_keys().collect();
                self.quarantines
                    .iter_mut()
                    .filter(|quarantine| quarantine.is_standing() && quarantine.covers(subject, &keys))
                    .for_each(|quarantine| quarantine.apply(event));
                self.violations.push((event.citation(), subject.clone(), keys));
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
            self.quarantines[position].cited_by.push(event.citation());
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
        self.events.as_slice()
    }

    /// The index of the entry whose statement has this digest.
    pub(crate) fn index_of(&self, digest: &Hash) -> Option<u64> {
        self.events.index_of(digest)
    }

    /// The entries about one of its quarantines, oldest first: the issuance, those that cite it, and the
    /// violations that affected it. Entries about its other quarantines cost nothing.
    #[doc(hidden)]
    pub fn events_of(&self, quarantine: &Quarantine) -> Vec<Citation> {
        let issuance = quarantine.citation();
        let ended = quarantine.lifted.as_ref().map_or(u64::MAX, |lifted| lifted.index());
        let since = self.violations.partition_point(|(cited, ..)| cited.index < issuance.index);
        let violations = self.violations[since..]
            .iter()
            .take_while(|(cited, ..)| cited.index < ended)
            .filter(|(_, subject, keys)| quarantine.covers(subject, keys))
            .map(|(cited, ..)| cited);
        let mut events: Vec<_> =
            [&issuance].into_iter().chain(&quarantine.cited_by).chain(violations).copied().collect();
        events.sort_by_key(|cited| cited.index);
        events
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

    pub(crate) fn listing(&self) -> &Listing {
        &self.listing
    }

    /// How much a decision must look through: its quarantines, classes and listed ranges.
    #[doc(hidden)]
    pub fn breadth(&self) -> usize {
        self.quarantines.len() + self.classes.len() + self.listing.ranges.len()
    }

    /// Its latest replacement, with the index of the entry that recorded it.
    pub fn replacement(&self) -> Option<&(u64, Subject)> {
        self.replacement.as_ref()
    }
}
