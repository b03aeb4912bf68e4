//! Sections 7 and 10: from the entries about one key to its state. The rules have judged each entry.

use std::{collections::BTreeSet, sync::Arc};

use crate::{
    Body, Citation, Correction, Event, Hash, Key, Quarantine, Subject, citation::Citations,
    exception::Violation, listing::Listing, snapshot::Latest,
};

/// The state of one matching key.
#[derive(Clone, Debug)]
pub struct Lineage {
    key: Key,
    pub(crate) tip: Hash,
    events: Citations,
    pub(crate) quarantines: Vec<Quarantine>,
    /// Each with its subject and classes. One can affect every quarantine, so they do not each list it.
    violations: Vec<(Citation, Subject, Box<[Key]>)>,
    pub(crate) classes: BTreeSet<String>,
    /// Those that were not annulled, oldest first.
    pub(crate) replacements: Vec<(u64, Subject)>,
    /// The index of each supersession that was annulled, and that of its annulment.
    pub(crate) annulled: Vec<(u64, u64)>,
    pub(crate) listing: Listing,
    pub(crate) annulled_pairs: BTreeSet<Subject>,
    pub(crate) snapshot: Option<Arc<Latest>>,
    /// In a bundle: the size and state of the snapshot that it starts from.
    pub(crate) start: Option<(u64, Arc<Lineage>)>,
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
            replacements: Vec::new(),
            annulled: Vec::new(),
            listing: Listing::default(),
            annulled_pairs: BTreeSet::new(),
            snapshot: None,
            start: None,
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
                let violation = Violation::new(subject, event.classes());
                let standing = self.quarantines.iter_mut().filter(|quarantine| quarantine.is_standing());
                standing.for_each(|quarantine| quarantine.suffer(event, &violation));
                self.violations.push((event.citation(), subject.clone(), event.classes().into()));
            }
            Body::Superseded(supersession) => {
                if is_named {
                    self.replacements.push((event.index(), supersession.new.clone()));
                }
                supersession.remedies.iter().for_each(|remedied| self.apply_to(remedied, event));
            }
            Body::ExceptionApproved { quarantine, .. } | Body::Excepted { quarantine, .. }
                if self.position_of(quarantine.index).is_none() =>
            {
                self.listing.excepting.insert(*quarantine);
            }
            Body::Corrected { correction, .. } => self.correct(correction, event),
            body => body.quarantine().into_iter().for_each(|cited| self.apply_to(cited, event)),
        }
    }

    fn correct(&mut self, correction: &Correction, event: &Arc<Event>) {
        match correction {
            Correction::EndExtension { quarantine, .. } | Correction::EndLingering { quarantine, .. } => {
                self.apply_to(quarantine, event)
            }
            Correction::Declassify { class, .. } => drop(self.classes.remove(class)),
            Correction::AnnulSupersession { supersession } => {
                let annulled = self.replacements.extract_if(.., |(index, _)| *index == supersession.index);
                self.annulled.extend(annulled.map(|(index, _)| (index, event.index())));
                for quarantine in &mut self.quarantines {
                    let annulled =
                        quarantine.supersessions.extract_if(.., |each| each.index() == supersession.index);
                    quarantine.cited_by.extend(annulled.map(|_| event.citation()));
                }
            }
            &Correction::AnnulPair { sha256, blake3 } => {
                self.annulled_pairs.insert(Subject::File { sha256, blake3 });
            }
            Correction::Snapshot(_) | Correction::ListingSnapshot { .. } | Correction::Sweep(_) => {
                if let Some((snapshot, listing)) = correction.snapshot()
                    && snapshot.key(listing) == Some(self.key)
                {
                    self.snapshot = Some(Latest::new(snapshot, listing));
                }
            }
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

    /// Its entries, oldest first. In a bundle, only those since [`known_from`](Self::known_from).
    pub fn events(&self) -> &[Citation] {
        self.events.as_slice()
    }

    /// The size of the snapshot that a bundle starts it from, or 0 if it is whole.
    pub fn known_from(&self) -> u64 {
        self.start.as_ref().map_or(0, |(size, _)| *size)
    }

    /// Itself before any of its [`events`](Self::events).
    pub(crate) fn rewound(&self) -> Self {
        match &self.start {
            Some((_, state)) => Self { start: self.start.clone(), ..(**state).clone() },
            None => Self::empty(self.key),
        }
    }

    /// The files with this key that an issuance has named, unless an amendment annulled the pair of digests.
    pub(crate) fn pairs(&self) -> impl Iterator<Item = &Subject> {
        let named = self.quarantines.iter().flat_map(|quarantine| &quarantine.issuance().subjects);
        named
            .filter(|named| matches!(named, Subject::File { .. }) && named.keys().any(|key| key == self.key))
            .filter(|file| !self.annulled_pairs.contains(file))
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
            .filter(|(_, subject, classes)| quarantine.is_affected_by(&Violation::new(subject, classes)))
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

    /// Its latest replacement, with the index of the entry that recorded it.
    pub fn replacement(&self) -> Option<&(u64, Subject)> {
        self.replacements.last()
    }
}
