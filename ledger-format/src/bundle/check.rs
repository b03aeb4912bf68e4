//! Checking a bundle, step by step in the order of section 14.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Bundle,
    replay::{State, replay},
};
use crate::{
    Authentic, DecodeError, Entry, Event, Hash, Head, History, Key, Lineage, Statement, Subject, Timestamp,
    Unavailable, VerifyError, listed_versions, log_tree, replacements, rules, snapshot::is_state,
};

/// Events by their indexes.
pub(super) type Events = BTreeMap<u64, Arc<Event>>;

/// The lineages that start from a snapshot, before any of their events.
pub(super) type Starts = BTreeMap<Key, Lineage>;

/// [`Statement::authenticate`], or something that shares its work out.
pub type Authenticate = fn(Vec<Statement>) -> Vec<Option<Authentic<Statement>>>;

impl Bundle {
    /// Checks it against the ledger id `trust`: proofs, signatures, rules and head.
    pub fn verify(&self, trust: Hash) -> Result<Proven, VerifyError> {
        self.verify_without_threshold(trust)?.check_threshold()
    }

    /// Like [`verify`](Self::verify), but takes a head that lacks the policy's cosignatures, for a caller
    /// that decides nothing by it. Its [`attested_at`](Proven::attested_at) is zero, so it is never fresh.
    pub fn verify_without_threshold(&self, trust: Hash) -> Result<Proven, VerifyError> {
        self.check(trust, Statement::authenticate)
    }

    /// Section 14, up to step 9. Step 10 is [`Proven::check_threshold`].
    #[doc(hidden)]
    pub fn check(&self, trust: Hash, authenticate: Authenticate) -> Result<Proven, VerifyError> {
        let (head, first, last) = self.check_ends(trust)?; // Step 1.
        let mut events = self.check_events(&first, &head)?; // Step 2.
        let starts = self.check_starts()?; // Section 17.
        self.check_lineages(&events, &starts, &last.state_root())?; // Step 3.
        self.check_cited(&mut events, &head)?; // Step 4.
        check_last_event(&events, &last)?; // Step 5.
        check_signatures(&events, authenticate)?; // Step 6.
        for quarantine in starts.values().flat_map(Lineage::quarantines) {
            events.entry(quarantine.event().index()).or_insert_with(|| quarantine.event().clone());
        }
        let state = replay(trust, &head, events, &self.lineages, starts)?; // The rest of step 6, and step 7.
        check_head(&head, &state)?; // Step 8.
        read_subjects(&state, &self.subjects).map_err(invalid)?; // Step 9.
        Ok(Proven { head, attested_at: Timestamp(0), state })
    }

    /// Step 1. Gives the head, entry 0 and the head's last entry.
    fn check_ends(&self, trust: Hash) -> Result<(Head, Entry, Entry), VerifyError> {
        let head = self.claimed_head().map_err(unreadable)?;
        if head.position.ledger != trust {
            return Err(VerifyError::OtherLedger { found: head.position.ledger });
        }
        // A name in another spelling would read as the real one, and have the key of nothing.
        self.subjects.iter().try_for_each(Subject::check_normal).map_err(invalid)?;
        let first = Entry::decode(&self.first).map_err(unreadable)?;
        let last = Entry::decode(&self.last).map_err(unreadable)?;
        ensure(first.hash() == trust, "its entry 0 does not hash to the trusted ledger id")?;
        ensure(
            last.hash() == head.position.last && last.index().checked_add(1) == Some(head.size()),
            "its last entry is not its head's",
        )?;
        ensure(is_in_log(&last, &self.last_proof, &head), "its last entry is not in the log")?;
        Ok((head, first, last))
    }

    /// Step 2.
    fn check_events(&self, first: &Entry, head: &Head) -> Result<Events, VerifyError> {
        let mut events = BTreeMap::from([(0, first.event().clone())]);
        for bytes in self.events.iter().skip_while(|bytes| is_state(bytes)) {
            let event = Event::decode(bytes).map_err(unreadable)?;
            let in_order = events.last_key_value().is_some_and(|(&before, _)| before < event.index())
                && event.index() < head.size();
            ensure(in_order, "its events are out of order")?;
            events.insert(event.index(), Arc::new(event));
        }
        Ok(events)
    }

    /// Section 17, "Snapshots": the states that come before its events.
    fn check_starts(&self) -> Result<Starts, VerifyError> {
        let mut starts = Starts::new();
        for bytes in self.events.iter().take_while(|bytes| is_state(bytes)) {
            let start = Lineage::from_state(bytes).map_err(unreadable)?;
            let in_order = starts.last_key_value().is_none_or(|(before, _)| *before < start.key());
            ensure(
                in_order && start.key() != Key::policy(),
                "its snapshots are out of order, or one is of the policy",
            )?;
            starts.insert(start.key(), start);
        }
        Ok(starts)
    }

    /// Step 3.
    fn check_lineages(&self, events: &Events, starts: &Starts, state_root: &Hash) -> Result<(), VerifyError> {
        ensure(
            self.lineages.is_sorted_by(|left, right| left.key < right.key),
            "its lineages are out of order",
        )?;
        let mut unused = events.clone();
        for lineage in &self.lineages {
            ensure(lineage.indexes.is_sorted_by(|left, right| left < right), "a lineage is out of order")?;
            let mut tip = starts.get(&lineage.key).map(Lineage::tip);
            for index in &lineage.indexes {
                let event = events
                    .get(index)
                    .ok_or_else(|| invalid(format!("entry {index} of a lineage is left out")))?;
                tip = Some(event.extend_tip(&tip.unwrap_or(Hash(lineage.key.0))));
                unused.remove(index);
            }
            let is_complete = lineage.proof.proves(state_root, &lineage.key, tip.as_ref());
            ensure(
                is_complete,
                "a lineage does not match the signed state: an event was left out, added or changed",
            )?;
        }
        ensure(unused.is_empty(), "it holds an event that belongs to none of its lineages")?;
        Ok(())
    }

    /// Step 4. Adds the cited entries to `events`.
    fn check_cited(&self, events: &mut Events, head: &Head) -> Result<(), VerifyError> {
        for cited in &self.cited {
            let entry = Entry::decode(&cited.entry).map_err(unreadable)?;
            ensure(
                is_in_log(&entry, &cited.proof, head)
                    && events.insert(entry.index(), entry.event().clone()).is_none(),
                "a cited entry is repeated, or not in the log",
            )?;
        }
        Ok(())
    }
}

/// Step 5.
fn check_last_event(events: &Events, last: &Entry) -> Result<(), VerifyError> {
    ensure(
        events.get(&last.index()).is_none_or(|event| event == last.event()),
        "it holds two versions of its head's last entry",
    )
}

/// The start of step 6.
fn check_signatures(events: &Events, authenticate: Authenticate) -> Result<(), VerifyError> {
    let mut checked =
        authenticate(events.values().map(|event| event.statement().clone()).collect()).into_iter();
    match events.keys().find(|_| checked.next().flatten().is_none()) {
        Some(&index) => Err(VerifyError::Broken { index, rejection: rules::wrong_signature() }),
        None => Ok(()),
    }
}

/// Step 8.
fn check_head(head: &Head, state: &State) -> Result<(), VerifyError> {
    head.verify_signatures(state.governance().policy()).map_err(|error| VerifyError::head(head, error))?;
    rules::check_head_format(head, state.governance())
        .map_err(|rejection| VerifyError::Head { size: head.size(), rejection })
}

/// Step 9: reads every lineage that a question about `subjects` can need.
pub(super) fn read_subjects(history: &dyn History, subjects: &[Subject]) -> Result<(), Unavailable> {
    history.lineage(&Key::policy())?;
    for subject in subjects {
        history.bearing_lineages(subject)?;
        for listed in listed_versions(history, subject)? {
            history.bearing_lineages(&listed)?;
        }
        for (_, replacement) in replacements(history, subject)? {
            history.bearing_lineages(&replacement)?;
        }
        // An action outside the vocabulary meets every action's quarantines.
        let term = history.governance().term();
        if matches!(subject, Subject::Action(action) if !term.policy.actions.contains(action)) {
            term.action_keys.iter().try_for_each(|key| history.lineage(key).map(drop))?;
        }
    }
    Ok(())
}

/// The lineages that a bundle proved. Asking it about any other is an error, never an "allowed".
pub struct Proven {
    head: Head,
    attested_at: Timestamp,
    state: State,
}

impl Proven {
    /// Step 10.
    #[doc(hidden)]
    pub fn check_threshold(self) -> Result<Self, VerifyError> {
        match self.head.attested_at(self.state.governance().policy()) {
            Ok(attested_at) => Ok(Self { attested_at, ..self }),
            Err(error) => Err(VerifyError::head(&self.head, error)),
        }
    }

    pub fn head(&self) -> &Head {
        &self.head
    }

    /// The time that its head's age runs from.
    pub fn attested_at(&self) -> Timestamp {
        self.attested_at
    }

    pub fn history(&self) -> &dyn History {
        &self.state
    }

    /// Every entry that it holds, ascending.
    pub fn events(&self) -> impl Iterator<Item = &Arc<Event>> {
        self.state.events.values()
    }
}

fn is_in_log(entry: &Entry, proof: &[Hash], head: &Head) -> bool {
    log_tree::is_included(entry.leaf_hash(), entry.index(), head.size(), head.position.log_root, proof)
}

fn invalid(problem: impl ToString) -> VerifyError {
    VerifyError::Bundle(problem.to_string())
}

fn unreadable(error: DecodeError) -> VerifyError {
    match error {
        DecodeError::Newer { .. } => VerifyError::NewerBundle(error),
        _ => invalid(error),
    }
}

fn ensure(condition: bool, problem: &str) -> Result<(), VerifyError> {
    if condition { Ok(()) } else { Err(invalid(problem)) }
}
