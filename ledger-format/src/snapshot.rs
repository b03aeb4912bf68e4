//! Section 17, "Snapshots": a lineage's state as bytes.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use serde::{Deserialize, Serialize};

use crate::{
    Body, Bytes, Citation, DecodeError, Event, Exception, Hash, History, Key, Lineage, ListingKind,
    Quarantine, Scope, Snapshot, Subject, Terms, Timestamp, Unavailable, codec, hash,
    limits::BUNDLE_BYTES_MAX, listing::Listing,
};

/// No event starts so, since no version is 0.
const STATE_TAG: u16 = 0;

#[derive(Serialize, Deserialize)]
struct State {
    tag: u16,
    key: Key,
    size: u64,
    tip: Hash,
    quarantines: Vec<Kept>,
    classes: BTreeSet<String>,
    replacement: Option<(u64, Subject)>,
    annulled_pairs: BTreeSet<Subject>,
    annulled: Vec<(u64, u64)>,
    listed: Vec<Subject>,
    excepting: BTreeSet<Citation>,
}

/// A quarantine, with its events encoded.
#[derive(Serialize, Deserialize)]
struct Kept {
    issuance: Bytes,
    scope: Scope,
    template: Hash,
    amended_at: u64,
    basis: Citation,
    disturbed: Citation,
    quiet_from: Timestamp,
    extended_until: Option<Timestamp>,
    extended_at: u64,
    approvals: Vec<Bytes>,
    supersessions: Vec<Bytes>,
    verifications: Vec<Bytes>,
    rejected: Option<Bytes>,
    lifted: Option<Bytes>,
    lingering: Vec<(Scope, Timestamp)>,
    exceptions: Vec<(Citation, Terms, Option<Timestamp>, Scope)>,
}

/// A lineage's latest snapshot.
#[derive(Debug)]
pub(crate) struct Latest {
    pub snapshot: Snapshot,
    listing: Option<ListingKind>,
    /// Its state, once somebody has worked that out.
    restored: OnceLock<Arc<Lineage>>,
}

impl Latest {
    pub fn new(snapshot: &Snapshot, listing: Option<ListingKind>) -> Arc<Self> {
        Arc::new(Self { snapshot: snapshot.clone(), listing, restored: OnceLock::new() })
    }
}

impl Snapshot {
    /// A snapshot of the lineage of `subject` as it was at `size`, by the clock `time`.
    pub fn of(
        history: &dyn History,
        subject: Subject,
        size: u64,
        time: Timestamp,
    ) -> Result<Self, Unavailable> {
        Self { subject, size, time, state: Hash::ZERO }.worked_out(history, None)
    }

    /// Like [`of`](Self::of), for one of the subject's listings.
    pub fn of_listing(
        history: &dyn History,
        listing: ListingKind,
        subject: Subject,
        size: u64,
        time: Timestamp,
    ) -> Result<Self, Unavailable> {
        Self { subject, size, time, state: Hash::ZERO }.worked_out(history, Some(listing))
    }

    /// Itself, with the hash that it ought to have.
    #[doc(hidden)]
    pub fn worked_out(
        self,
        history: &dyn History,
        listing: Option<ListingKind>,
    ) -> Result<Self, Unavailable> {
        Ok(Self { state: hash::SNAPSHOT.hash(&self.state_in(history, listing)?), ..self })
    }

    /// The key of its lineage. `None` if the subject has no such listing.
    #[doc(hidden)]
    pub fn key(&self, listing: Option<ListingKind>) -> Option<Key> {
        match listing {
            None => self.subject.keys().next(),
            Some(ListingKind::Versions) => self.subject.listings().map(|[versions, _]| versions),
            Some(ListingKind::Ranges) => self.subject.listings().map(|[_, ranges]| ranges),
            Some(ListingKind::Exceptions) => self.subject.keys().next().map(Key::exceptions),
        }
    }

    fn state_in(&self, history: &dyn History, listing: Option<ListingKind>) -> Result<Vec<u8>, Unavailable> {
        let lineage = history.lineage_at(&self.key(listing).unwrap_or_default(), self.size)?;
        let listing = self.still_listed(history, lineage.listing())?;
        Ok(encode(
            &lineage,
            self.size,
            lineage.quarantines().iter().filter(|each| self.keeps(each)),
            &listing,
        ))
    }

    fn keeps(&self, quarantine: &Quarantine) -> bool {
        quarantine.is_standing() || quarantine.lingering.iter().any(|(_, until)| self.time < *until)
    }

    /// What is left out is listed again by any entry that makes it matter again.
    fn still_listed(&self, history: &dyn History, listing: &Listing) -> Result<Listing, Unavailable> {
        let mut kept = Listing::default();
        for subject in listing.subjects() {
            for key in subject.keys() {
                let lineage = history.lineage_at(&key, self.size)?;
                if !lineage.classes().is_empty() || lineage.quarantines().iter().any(|each| self.keeps(each))
                {
                    kept.insert(&subject);
                }
            }
        }
        let frees_subject = |terms: &Terms| terms.keys().any(|key| Some(key) == self.key(None));
        for cited in &listing.excepting {
            if let Some(first) = history.event(cited.index)?.named_keys().first()
                && history
                    .lineage_at(first, self.size)?
                    .quarantine(cited.index)
                    .is_some_and(|listed| listed.is_standing() && listed.open_terms().any(frees_subject))
            {
                kept.excepting.insert(*cited);
            }
        }
        Ok(kept)
    }
}

fn encode<'a>(
    lineage: &Lineage,
    size: u64,
    quarantines: impl Iterator<Item = &'a Quarantine>,
    listing: &Listing,
) -> Vec<u8> {
    // One key can add pairs and replacements without end, so only those that still matter are kept.
    let quarantines = Vec::from_iter(quarantines);
    let named = quarantines.iter().flat_map(|quarantine| &quarantine.issuance().subjects);
    let replacement = lineage.replacement().cloned();
    let is_after_it =
        |(annulled, _): &&(u64, u64)| replacement.as_ref().is_some_and(|(latest, _)| latest < annulled);
    codec::encode(&State {
        tag: STATE_TAG,
        key: lineage.key(),
        size,
        tip: lineage.tip(),
        annulled_pairs: named.filter(|file| lineage.annulled_pairs.contains(file)).cloned().collect(),
        quarantines: quarantines.into_iter().map(Kept::of).collect(),
        classes: lineage.classes().clone(),
        annulled: lineage.annulled.iter().filter(is_after_it).copied().collect(),
        replacement,
        listed: listing.subjects().collect(),
        excepting: listing.excepting.clone(),
    })
}

/// Whether one of a bundle's `events` is a state.
pub(crate) fn is_state(bytes: &[u8]) -> bool {
    bytes.starts_with(&STATE_TAG.to_le_bytes())
}

impl Lineage {
    /// A lineage that starts from the state in `bytes`.
    pub(crate) fn from_state(bytes: &[u8]) -> Result<Self, DecodeError> {
        let state = codec::decode::<State, BUNDLE_BYTES_MAX>("snapshot", bytes)?;
        let mut lineage = Self::empty(state.key);
        lineage.quarantines = state.quarantines.into_iter().map(Kept::restore).collect::<Result<_, _>>()?;
        (lineage.tip, lineage.classes) = (state.tip, state.classes);
        (lineage.replacements, lineage.annulled) = (Vec::from_iter(state.replacement), state.annulled);
        lineage.annulled_pairs = state.annulled_pairs;
        state.listed.iter().for_each(|subject| lineage.listing.insert(subject));
        lineage.listing.excepting = state.excepting;
        lineage.start = Some((state.size, Arc::new(lineage.clone())));
        // The governors' hash is compared with the state as it is written again, so no other bytes may give that.
        if lineage.first_state().as_deref() == Some(bytes) {
            Ok(lineage)
        } else {
            Err(codec::not_canonical("snapshot"))
        }
    }

    /// The state that it starts from, if it is not whole.
    pub(crate) fn first_state(&self) -> Option<Vec<u8>> {
        let (size, state) = self.start.as_ref()?;
        Some(encode(state, *size, state.quarantines().iter(), state.listing()))
    }

    /// Itself at its latest snapshot, with nothing that came before. `history` has all of it.
    pub(crate) fn at_snapshot(&self, history: &dyn History) -> Result<Option<Arc<Self>>, Unavailable> {
        let Some(Latest { snapshot, listing, restored }) = self.snapshot.as_deref() else { return Ok(None) };
        if let Some(restored) = restored.get() {
            return Ok(Some(restored.clone()));
        }
        // No reader would take an owed entry without the attempt before it.
        if history.event(snapshot.size)?.body().is_derived() {
            return Ok(None);
        }
        // A state that no bundle could carry is of no use.
        let state = Self::from_state(&snapshot.state_in(history, *listing)?).ok();
        Ok(state.map(|state| restored.get_or_init(|| Arc::new(state)).clone()))
    }
}

impl Kept {
    fn of(quarantine: &Quarantine) -> Self {
        let encode = |event: &Arc<Event>| Bytes(event.to_bytes());
        let unended = quarantine.exceptions.iter().filter(|exception| exception.ended.is_none());
        Self {
            issuance: encode(quarantine.event()),
            scope: quarantine.scope.clone(),
            template: quarantine.template,
            amended_at: quarantine.amended_at,
            basis: quarantine.basis,
            disturbed: quarantine.disturbed,
            quiet_from: quarantine.quiet_from,
            extended_until: quarantine.extended_until,
            extended_at: quarantine.extended_at,
            approvals: quarantine.approvals.iter().map(encode).collect(),
            supersessions: quarantine.supersessions.iter().map(encode).collect(),
            verifications: quarantine.verifications.iter().map(encode).collect(),
            rejected: quarantine.rejected.as_ref().map(encode),
            lifted: quarantine.lifted.as_ref().map(encode),
            lingering: quarantine.lingering.clone(),
            exceptions: unended
                .map(|each| (each.granted, each.terms.clone(), each.not_before, each.scope.clone()))
                .collect(),
        }
    }

    fn restore(self) -> Result<Quarantine, DecodeError> {
        let decode = |bytes: &Bytes| Event::decode(&bytes.0).map(Arc::new);
        let decode_all = |events: &[Bytes]| events.iter().map(decode).collect::<Result<Vec<_>, _>>();
        let event = decode(&self.issuance)?;
        let Body::Issued(issuance) = event.body() else {
            return Err(DecodeError::malformed("snapshot", "a quarantine has no issuance"));
        };
        let mut quarantine = Quarantine::issued(&event, issuance);
        (quarantine.template, quarantine.amended_at) = (self.template, self.amended_at);
        (quarantine.basis, quarantine.disturbed, quarantine.quiet_from) =
            (self.basis, self.disturbed, self.quiet_from);
        (quarantine.extended_until, quarantine.extended_at) = (self.extended_until, self.extended_at);
        quarantine.approvals = decode_all(&self.approvals)?;
        quarantine.supersessions = decode_all(&self.supersessions)?;
        quarantine.verifications = decode_all(&self.verifications)?;
        quarantine.rejected = self.rejected.as_ref().map(decode).transpose()?;
        quarantine.lifted = self.lifted.as_ref().map(decode).transpose()?;
        let granted = self
            .exceptions
            .iter()
            .map(|(granted, terms, start, scope)| Exception::new(*granted, terms, *start, scope));
        quarantine.exceptions = granted.map(Arc::new).collect();
        (quarantine.scope, quarantine.lingering) = (self.scope, self.lingering);
        Ok(quarantine)
    }
}
