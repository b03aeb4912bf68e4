//! What somebody without any key can make of an honest bundle.
//!
//! Each result is put in order again, so that only a check that matters can refuse it.

use lazaret_format::{internal::*, log_tree::Subtrees, *};

use crate::support::*;

/// A bundle's parts, with each event's index and each state's key at hand.
#[derive(Clone)]
struct Parts {
    lineages: Vec<LineageProof>,
    states: Vec<(Key, Vec<u8>)>,
    events: Vec<(u64, Vec<u8>)>,
    cited: Vec<CitedEntry>,
}

/// A state starts with its tag, key, size and tip.
type StateStart = (u16, Key, u64, Hash);
const STATE_START_BYTES: usize = 2 + 32 + 8 + 32;

fn start_of(state: &[u8]) -> StateStart {
    codec::decode::<_, 1024>("state", &state[..STATE_START_BYTES]).unwrap()
}

/// A state with no quarantine, class, replacement or listing.
fn blank_state(key: Key, size: u64, tip: Hash) -> Vec<u8> {
    codec::encode(&((0u16, key, size, tip), [0u64; 2], None::<()>, [0u64; 4]))
}

impl Parts {
    fn of(bundle: &Bundle) -> Self {
        let (states, events): (Vec<_>, Vec<_>) =
            bundle.events.iter().cloned().partition(|bytes| bytes[..2] == [0, 0]);
        let index_of = |event: &[u8]| u64::from_le_bytes(*event[2..].first_chunk().unwrap());
        Self {
            lineages: bundle.lineages.clone(),
            states: states.into_iter().map(|state| (start_of(&state).1, state)).collect(),
            events: events.into_iter().map(|event| (index_of(&event), event)).collect(),
            cited: bundle.cited.clone(),
        }
    }

    fn drop_state(&mut self, key: Key) {
        self.states.retain(|(own, _)| *own != key);
    }

    /// An event that no lineage has any more becomes a cited entry, so that the rules can still read it.
    fn assemble(mut self, world: &World, bundle: &Bundle) -> Bundle {
        let is_loose = |index: &u64| !self.lineages.iter().any(|lineage| lineage.indexes.contains(index));
        for (index, _) in self.events.extract_if(.., |(index, _)| is_loose(index)) {
            let proof = world.prove_inclusion(index, world.size()).unwrap();
            self.cited.push(CitedEntry { entry: world.entry(index).unwrap().bytes().to_vec(), proof });
        }
        self.states.sort();
        let states = self.states.into_iter().map(|(_, state)| state);
        Bundle {
            // With no subjects, nothing but the rules and the decision asks for a lineage.
            subjects: Vec::new(),
            events: states.chain(self.events.into_iter().map(|(_, event)| event)).collect(),
            lineages: self.lineages,
            cited: self.cited,
            ..bundle.clone()
        }
    }
}

struct Copies<'a> {
    world: &'a World,
    bundle: &'a Bundle,
    parts: &'a Parts,
    made: Vec<(String, Bundle)>,
}

impl Copies<'_> {
    fn add(&mut self, words: String, edit: impl FnOnce(&mut Parts)) {
        let mut parts = self.parts.clone();
        edit(&mut parts);
        self.made.push((words, parts.assemble(self.world, self.bundle)));
    }
}

/// The bundle with each lineage, event, state or cited entry left out, and with each lineage said to be absent.
pub fn thinned(world: &World, bundle: &Bundle) -> Vec<(String, Bundle)> {
    let whole = Parts::of(bundle);
    let mut copies = Copies { world, bundle, parts: &whole, made: Vec::new() };
    for (position, LineageProof { key, indexes, .. }) in whole.lineages.iter().enumerate() {
        copies.add(format!("without the lineage of the entries {indexes:?}"), |parts| {
            parts.lineages.remove(position);
            parts.drop_state(*key);
        });
        if !indexes.is_empty() {
            copies.add(format!("that denies the lineage of the entries {indexes:?}"), |parts| {
                parts.lineages[position].indexes.clear();
                parts.drop_state(*key);
            });
        }
    }
    for (position, (index, _)) in whole.events.iter().enumerate() {
        copies.add(format!("without entry {index}"), |parts| {
            parts.events.remove(position);
            parts.lineages.iter_mut().for_each(|lineage| lineage.indexes.retain(|own| own != index));
        });
    }
    for (key, _) in &whole.states {
        copies.add(format!("without the state of {key}"), |parts| parts.drop_state(*key));
    }
    for position in 0..whole.cited.len() {
        copies.add(format!("without its cited entry number {position}"), |parts| {
            drop(parts.cited.remove(position))
        });
    }
    copies.made
}

/// The bundle with states that no governor signed. Their tips are true, so every map proof holds.
pub fn with_forged_states(world: &World, bundle: &Bundle) -> Vec<(String, Bundle)> {
    let whole = Parts::of(bundle);
    let mut copies = Copies { world, bundle, parts: &whole, made: Vec::new() };
    for (position, LineageProof { key, indexes, .. }) in whole.lineages.iter().enumerate() {
        let lineage = world.lineage(key).unwrap();
        if !lineage.quarantines().is_empty() || !lineage.classes().is_empty() {
            copies.add(format!("with a blank state in place of the entries {indexes:?}"), |parts| {
                parts.lineages[position].indexes.clear();
                parts.drop_state(*key);
                parts.states.push((*key, blank_state(*key, world.size(), lineage.tip())));
            });
        }
    }
    for (position, (_, state)) in whole.states.iter().enumerate() {
        let (tag, key, size, tip) = start_of(state);
        let earlier = [&codec::encode(&(tag, key, size - 1, tip)), &state[STATE_START_BYTES..]].concat();
        for (words, forged) in [("blank", blank_state(key, size, tip)), ("one entry earlier", earlier)] {
            if forged != *state {
                copies.add(format!("with the state of {key} made {words}"), |parts| {
                    parts.states[position].1 = forged
                });
            }
        }
    }
    copies.made
}
