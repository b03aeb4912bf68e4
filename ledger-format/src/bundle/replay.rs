//! Section 14, steps 6 and 7: replaying a bundle's events under the rules.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use super::{
    LineageProof,
    check::{Events, Starts},
};
use crate::{
    Body, Change, Citation, Deliveries, Event, Format, Governance, Hash, Head, History, Issuance, Key,
    Lineage, Origin, Rejection, Timestamp, Unavailable, VerifyError, hash, proposing_event,
    rules::{self, Case, Ruling, require},
};

/// The lineages of a bundle, as far as they have been replayed. Reading any other fails, which is step 7.
pub(super) struct State {
    size: u64,
    /// The format of the bundle's head.
    format: Format,
    governance: Governance,
    lineages: HashMap<Key, Arc<Lineage>>,
    pub events: Events,
}

/// Section 14, step 6: judges and replays the events of `lineages` in order, as the full verifier would.
pub(super) fn replay(
    ledger: Hash,
    head: &Head,
    events: Events,
    lineages: &[LineageProof],
    starts: Starts,
) -> Result<State, VerifyError> {
    let mut joined: BTreeMap<u64, Vec<Key>> = BTreeMap::new();
    for lineage in lineages {
        lineage.indexes.iter().for_each(|index| joined.entry(*index).or_default().push(lineage.key));
    }
    let absent = |index| failure(index, Unavailable::Entry(index).into());
    let first = events.get(&0).ok_or_else(|| absent(0))?;
    rules::judge_founding(first.statement(), first.time())
        .and(rules::check_entry_format(first, Format::One))
        .map_err(|rejection| failure(0, rejection))?;
    let mut last_time = first.time();
    let mut state = State {
        size: 0,
        format: head.format(),
        governance: Governance::found(first).ok_or_else(|| absent(0))?,
        lineages: lineages
            .iter()
            .map(|LineageProof { key, .. }| {
                (*key, Arc::new(starts.get(key).cloned().unwrap_or(Lineage::empty(*key))))
            })
            .collect(),
        events,
    };
    let mut owed = BTreeMap::new();
    for (&index, keys) in &joined {
        let event = state.events.get(&index).ok_or_else(|| absent(index))?.clone();
        state.size = index;
        state
            .take(ledger, &event, keys, last_time, &mut owed)
            .map_err(|rejection| failure(index, rejection))?;
        last_time = event.time();
    }
    state.size = head.size();
    check_vouched_for(&state, &starts)?;
    // What is still owed must belong to lineages that the bundle does not speak for.
    let is_ours = |index: u64, body: &Body| {
        let keys = state.governance.format_at(index).keys_with_listings(body.subjects());
        matches!(body, Body::Released(_) | Body::Excepted { .. })
            || keys.iter().any(|key| state.speaks_for(key, index))
    };
    match owed.iter().find(|(index, body)| is_ours(**index, body)) {
        Some((&index, _)) => Err(failure(
            index,
            rules::broken("release-incomplete", "an entry that a release derives is missing"),
        )),
        None => Ok(state),
    }
}

/// Section 17, "Snapshots": each state that a lineage starts from is that of its latest snapshot.
fn check_vouched_for(state: &State, starts: &Starts) -> Result<(), VerifyError> {
    for (key, start) in starts {
        let snapshot = state.lineages.get(key).and_then(|lineage| lineage.snapshot.as_deref());
        if snapshot.map(|latest| latest.snapshot.state)
            != start.first_state().map(|bytes| hash::SNAPSHOT.hash(&bytes))
        {
            return Err(VerifyError::Bundle(
                "a lineage starts from a state that the governors did not sign".into(),
            ));
        }
    }
    Ok(())
}

/// Something that the rules read and the bundle lacks is the bundle's fault, and not the entry's.
fn failure(index: u64, rejection: Rejection) -> VerifyError {
    match rejection {
        Rejection::Unavailable(wanted) => VerifyError::Bundle(wanted.to_string()),
        rejection => VerifyError::Broken { index, rejection },
    }
}

/// Judges an event after entry 0. All that this reads of `history` must be in the bundle.
pub(super) fn judge(
    history: &dyn History,
    ledger: Hash,
    last_time: Timestamp,
    owed: Option<&Body>,
    event: &Event,
) -> Result<Ruling, Rejection> {
    if let Body::Issued(Issuance { origin: Origin::Antecedent { of }, .. }) = event.body() {
        // Only the lineage of the quarantine that it cites shows the attempt that owes it.
        history.quarantine((*of).into())?;
    }
    let ruling = rules::judge(&Case {
        history,
        ledger,
        last_time,
        deliveries: &Deliveries::new(),
        owed,
        statement: event.statement(),
        time: event.time(),
        clock: event.clock(),
    })?;
    rules::check_finding(&ruling, event)?;
    rules::check_entry_format(event, ruling.format)?;
    Ok(ruling)
}

/// Section 17, "Lineages that stay short": the quarantine that `event` reads, if a bundle under a head of `format` may lack it.
/// Format 1 put changes of procedure in the policy's lineage, so one swollen quarantine would swell every bundle.
pub(super) fn quarantine_left_out(format: Format, event: &Event) -> Option<Citation> {
    match event.body() {
        _ if format == Format::One || event.format() > Format::One => None,
        Body::Proposed { change: Change::Procedure(change), .. }
        | Body::Enacted { procedure: Some(change), .. } => Some(change.quarantine),
        _ => None,
    }
}

impl State {
    /// Whether it would have the entry at `index`, if that had joined the lineage of `key`.
    fn speaks_for(&self, key: &Key, index: u64) -> bool {
        self.lineages.get(key).is_some_and(|lineage| lineage.known_from() <= index)
    }

    /// Section 14, step 6, for one event. The bundle has it in the lineages of `joined`.
    fn take(
        &mut self,
        ledger: Hash,
        event: &Arc<Event>,
        joined: &[Key],
        last_time: Timestamp,
        owed: &mut BTreeMap<u64, Body>,
    ) -> Result<(), Rejection> {
        let mut keys = vec![Key::policy()];
        if event.index() > 0 {
            match judge(self, ledger, last_time, owed.remove(&event.index()).as_ref(), event) {
                // The quarantine is read last, so all else about the statement has passed.
                Err(Rejection::Unavailable(_)) if quarantine_left_out(self.format, event).is_some() => {
                    let format = self.governance.format();
                    let plain =
                        Ruling { format, joins: vec![], finding: None, classes: vec![], owed: vec![] };
                    rules::check_finding(&plain, event)?;
                    rules::check_entry_format(event, format)?
                }
                judged => {
                    let ruling = judged?;
                    owed.extend((event.index() + 1..).zip(ruling.owed));
                    keys = ruling.joins;
                }
            }
        }
        keys.retain(|key| self.speaks_for(key, event.index()));
        require!(keys == joined, "state-root", "it is not in exactly the lineages that it affects");
        for key in joined {
            self.lineages.entry(*key).and_modify(|lineage| Arc::make_mut(lineage).apply(event));
        }
        if event.index() > 0 && joined.contains(&Key::policy()) {
            let proposing = proposing_event(self, event)?;
            self.governance.apply(event, proposing.as_deref());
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
        self.lineages
            .get(key)
            .filter(|_| self.speaks_for(key, self.size))
            .cloned()
            .ok_or(Unavailable::Lineage(*key))
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.events.get(&index).filter(|_| index < self.size).cloned().ok_or(Unavailable::Entry(index))
    }
}
