//! Section 17, "Snapshots": a lineage's state as bytes.

use std::{collections::BTreeSet, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Body, Bytes, Citation, DecodeError, Event, Exception, Hash, History, Key, Lineage, Quarantine, Scope,
    Snapshot, Subject, Timestamp, Unavailable, codec, hash, limits::BUNDLE_BYTES_MAX,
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
    replacements: Vec<(u64, Subject)>,
    pairs: BTreeSet<Subject>,
    annulled_pairs: BTreeSet<Subject>,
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
    exceptions: Vec<(Citation, crate::Terms, Option<Timestamp>, Scope)>,
}

impl Snapshot {
    /// A snapshot of the lineage of `subject` as it was at `size`, by the clock `time`.
    pub fn of(
        history: &dyn History,
        subject: Subject,
        size: u64,
        time: Timestamp,
    ) -> Result<Self, Unavailable> {
        let mut snapshot = Self { subject, size, time, state: Hash::ZERO };
        snapshot.state = hash::SNAPSHOT.hash(&snapshot.state_in(history)?);
        Ok(snapshot)
    }

    pub(crate) fn key(&self) -> Key {
        self.subject.keys().next().unwrap_or_default()
    }

    /// The state that it ought to have the hash of.
    pub(crate) fn state_in(&self, history: &dyn History) -> Result<Vec<u8>, Unavailable> {
        let lineage = history.lineage_at(&self.key(), self.size)?;
        let binds = |quarantine: &&Quarantine| {
            quarantine.is_standing() || quarantine.lingering.iter().any(|(_, until)| self.time < *until)
        };
        Ok(encode(&lineage, self.size, lineage.quarantines().iter().filter(binds)))
    }
}

fn encode<'a>(lineage: &Lineage, size: u64, quarantines: impl Iterator<Item = &'a Quarantine>) -> Vec<u8> {
    codec::encode(&State {
        tag: STATE_TAG,
        key: lineage.key(),
        size,
        tip: lineage.tip(),
        quarantines: quarantines.map(Kept::of).collect(),
        classes: lineage.classes().clone(),
        replacements: lineage.replacements.clone(),
        pairs: lineage.pairs().cloned().collect(),
        annulled_pairs: lineage.annulled_pairs.clone(),
    })
}

/// Whether one of a bundle's `events` is a state.
pub(crate) fn is_state(bytes: &[u8]) -> bool {
    bytes.starts_with(&STATE_TAG.to_le_bytes())
}

impl Lineage {
    /// A lineage that starts from the state in `bytes`.
    pub(crate) fn from_state(bytes: &[u8]) -> Result<Self, DecodeError> {
        let State { key, size, tip, quarantines, classes, replacements, pairs, annulled_pairs, .. } =
            codec::decode::<_, BUNDLE_BYTES_MAX>("snapshot", bytes)?;
        let mut lineage = Self::empty(key);
        lineage.quarantines = quarantines.into_iter().map(Kept::restore).collect::<Result<_, _>>()?;
        (lineage.tip, lineage.classes, lineage.replacements) = (tip, classes, replacements);
        (lineage.earlier_pairs, lineage.annulled_pairs) = (pairs, annulled_pairs);
        lineage.start = Some((size, Arc::new(lineage.clone())));
        Ok(lineage)
    }

    /// The state that it starts from, if it is not whole.
    pub(crate) fn first_state(&self) -> Option<Vec<u8>> {
        self.start.as_ref().map(|(size, state)| encode(state, *size, state.quarantines().iter()))
    }

    /// Itself at its latest snapshot, with nothing that came before. `history` has all of it.
    pub(crate) fn at_snapshot(&self, history: &dyn History) -> Result<Option<Arc<Self>>, Unavailable> {
        let Some((snapshot, known)) = self.snapshot.as_deref() else { return Ok(None) };
        if let Some(known) = known.get() {
            return Ok(Some(known.clone()));
        }
        // A state that no bundle could carry is of no use.
        let restored = Self::from_state(&snapshot.state_in(history)?).ok();
        Ok(restored.map(|restored| known.get_or_init(|| Arc::new(restored)).clone()))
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
