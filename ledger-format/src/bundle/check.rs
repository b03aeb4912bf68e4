//! Verifying a bundle.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use super::Bundle;
use crate::{
    Body, DecodeError, Entry, Event, Governance, Hash, Head, History, Issuance, Key, Lineage, Origin,
    Rejection, Statement, Subject, Timestamp, Unavailable, VerifyError, log_tree, replacements,
    rules::{self, Case, Ruling, require},
};

/// The lineages that a bundle proved. Asking it about any other is an error, never an "allowed".
pub struct Proven {
    head: Head,
    attested_at: Timestamp,
    state: State,
}

impl Proven {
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

impl Bundle {
    /// Checks it against the ledger id `trust`: proofs, signatures, rules and head.
    pub fn verify(&self, trust: Hash) -> Result<Proven, VerifyError> {
        let proven = self.verify_without_threshold(trust)?;
        let attested_at = proven.head.attested_at(proven.state.governance.policy());
        Ok(Proven {
            attested_at: attested_at.map_err(|error| VerifyError::head(&proven.head, error))?,
            ..proven
        })
    }

    /// Like [`verify`](Self::verify), but takes a head that lacks the policy's cosignatures, for a caller
    /// that decides nothing by it. Its [`attested_at`](Proven::attested_at) is zero, so it is never fresh.
    pub fn verify_without_threshold(&self, trust: Hash) -> Result<Proven, VerifyError> {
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
        let is_in_log = |entry: &Entry, proof: &[Hash]| {
            log_tree::is_included(
                entry.leaf_hash(),
                entry.index(),
                head.size(),
                head.position.log_root,
                proof,
            )
        };
        ensure(is_in_log(&last, &self.last_proof), "its last entry is not in the log")?;

        let mut events = BTreeMap::from([(0, first.event().clone())]);
        for bytes in &self.events {
            let event = Event::decode(bytes).map_err(unreadable)?;
            let in_order = events.last_key_value().is_some_and(|(&before, _)| before < event.index())
                && event.index() < head.size();
            ensure(in_order, "its events are out of order")?;
            events.insert(event.index(), Arc::new(event));
        }
        let lineages = self.proven_lineages(&events, &last.state_root())?;
        for cited in &self.cited {
            let entry = Entry::decode(&cited.entry).map_err(unreadable)?;
            ensure(
                is_in_log(&entry, &cited.proof)
                    && events.insert(entry.index(), entry.event().clone()).is_none(),
                "a cited entry is repeated, or not in the log",
            )?;
        }
        ensure(
            events.get(&last.index()).is_none_or(|event| event == last.event()),
            "it holds two versions of its head's last entry",
        )?;
        let statements =
            Statement::authenticate(events.values().map(|event| event.statement().clone()).collect());
        if let Some((&index, _)) = events.keys().zip(statements).find(|(_, statement)| statement.is_none()) {
            return Err(VerifyError::Broken {
                index,
                rejection: rules::broken("signature", DecodeError::Signature),
            });
        }
        let state = replay(trust, head.size(), &events, &lineages).map_err(|halt| match halt {
            Halt::Broken(index, rejection) => VerifyError::Broken { index, rejection },
            Halt::Wanted(wanted) => invalid(wanted),
        })?;
        head.verify_signatures(state.governance.policy()).map_err(|error| VerifyError::head(&head, error))?;
        read_subjects(&state, &self.subjects).map_err(invalid)?;
        Ok(Proven { head, attested_at: Timestamp(0), state })
    }

    fn proven_lineages(
        &self,
        events: &BTreeMap<u64, Arc<Event>>,
        state_root: &Hash,
    ) -> Result<BTreeMap<Key, Vec<u64>>, VerifyError> {
        ensure(
            self.lineages.is_sorted_by(|left, right| left.key < right.key),
            "its lineages are out of order",
        )?;
        let mut unused = events.clone();
        for lineage in &self.lineages {
            ensure(lineage.indexes.is_sorted_by(|left, right| left < right), "a lineage is out of order")?;
            let mut tip = None;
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
        Ok(self.lineages.iter().map(|lineage| (lineage.key, lineage.indexes.clone())).collect())
    }
}

/// Reads every lineage that a question about `subjects` can need.
pub(super) fn read_subjects(history: &dyn History, subjects: &[Subject]) -> Result<(), Unavailable> {
    history.lineage(&Key::policy())?;
    for subject in subjects {
        history.covering_lineages(subject)?;
        for (_, replacement) in replacements(history, subject)? {
            history.covering_lineages(&replacement)?;
        }
        // An action outside the vocabulary meets every action's quarantines.
        let term = history.governance().term();
        if matches!(subject, Subject::Action(action) if !term.policy.actions.contains(action)) {
            term.action_keys.iter().try_for_each(|key| history.lineage(key).map(drop))?;
        }
    }
    Ok(())
}

/// Judges an event after entry 0. All that this reads of `history` must be in the bundle.
pub(super) fn judge(
    history: &dyn History,
    ledger: Hash,
    event: &Event,
    owed: Option<&Body>,
) -> Result<Ruling, Rejection> {
    if let Body::Issued(Issuance { origin: Origin::Antecedent { of }, .. }) = event.body() {
        // Only the parent's lineage shows the attempt that derived it.
        history.quarantine((*of).into())?;
    }
    let clock = event.finding().map_or(event.time(), |finding| finding.clock);
    let ruling = rules::judge(&Case {
        history,
        ledger,
        statement: event.statement(),
        time: event.time(),
        clock,
        owed,
    })?;
    ruling.check_finding(event)?;
    Ok(ruling)
}

/// Why a replay stopped.
enum Halt {
    Broken(u64, Rejection),
    Wanted(Unavailable),
}

struct State {
    size: u64,
    governance: Governance,
    lineages: HashMap<Key, Arc<Lineage>>,
    events: BTreeMap<u64, Arc<Event>>,
}

/// Judges and replays the events of `lineages` in order, as the full verifier would.
fn replay(
    ledger: Hash,
    size: u64,
    events: &BTreeMap<u64, Arc<Event>>,
    lineages: &BTreeMap<Key, Vec<u64>>,
) -> Result<State, Halt> {
    let mut joined: BTreeMap<u64, Vec<Key>> = BTreeMap::new();
    for (key, indexes) in lineages {
        indexes.iter().for_each(|index| joined.entry(*index).or_default().push(*key));
    }
    let first = events.get(&0).ok_or(Halt::Wanted(Unavailable::Entry(0)))?;
    rules::judge_founding(first.statement(), first.time()).map_err(|rejection| Halt::Broken(0, rejection))?;
    let governance = Governance::found(first).ok_or(Halt::Wanted(Unavailable::Entry(0)))?;
    let lineages = lineages.keys().map(|key| (*key, Arc::new(Lineage::empty(*key)))).collect();
    let mut state = State { size: 0, governance, lineages, events: events.clone() };
    let (mut owed, mut time) = (BTreeMap::new(), first.time());
    for (&index, keys) in &joined {
        let event = events.get(&index).ok_or(Halt::Wanted(Unavailable::Entry(index)))?;
        state.size = index;
        state.take(ledger, event, keys, time, &mut owed).map_err(|rejection| match rejection {
            Rejection::Unavailable(wanted) => Halt::Wanted(wanted),
            rejection => Halt::Broken(index, rejection),
        })?;
        time = event.time();
    }
    state.size = size;
    // What is left over must belong to lineages that the bundle does not speak for.
    let is_ours = |body: &Body| {
        matches!(body, Body::Released(_))
            || body.subjects().iter().flat_map(Subject::keys).any(|key| state.lineages.contains_key(&key))
    };
    match owed.iter().find(|(_, body)| is_ours(body)) {
        Some((&index, _)) => Err(Halt::Broken(
            index,
            rules::broken("release-incomplete", "an entry that a release derives is missing"),
        )),
        None => Ok(state),
    }
}

impl State {
    fn take(
        &mut self,
        ledger: Hash,
        event: &Arc<Event>,
        joined: &[Key],
        earliest: Timestamp,
        owed: &mut BTreeMap<u64, Body>,
    ) -> Result<(), Rejection> {
        let mut keys = vec![Key::policy()];
        if event.index() > 0 {
            require!(event.time() >= earliest, "entry-time", "its time is earlier than an entry before it");
            let ruling = judge(self, ledger, event, owed.remove(&event.index()).as_ref())?;
            owed.extend((event.index() + 1..).zip(ruling.owed));
            keys = ruling.keys;
        }
        keys.retain(|key| self.lineages.contains_key(key));
        require!(keys == joined, "state-root", "it is not in exactly the lineages that it affects");
        for key in joined {
            self.lineages.entry(*key).and_modify(|lineage| Arc::make_mut(lineage).apply(event));
        }
        if event.index() > 0 && joined.contains(&Key::policy()) {
            self.governance.apply(event);
        }
        Ok(())
    }
}

impl History for State {
    fn size(&self) -> u64 {
        self.size
    }

    fn governance(&self) -> &Governance {
        &self.governance
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.lineages.get(key).cloned().ok_or(Unavailable::Lineage(*key))
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.events.get(&index).filter(|_| index < self.size).cloned().ok_or(Unavailable::Entry(index))
    }
}
