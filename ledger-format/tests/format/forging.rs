//! Forged entries with the lineages and findings that they would have if they had met the rules.
//! A verifier that forgets the one rule which such an entry breaks has nothing else to object to.

use std::collections::BTreeSet;

use lazaret_format::{internal::*, *};

use crate::support::{story::story, story_2::story_2, *};

impl World {
    /// A statement in the earliest format that can say this.
    pub fn statement(&self, who: &str, said: impl Into<Said>) -> Statement {
        let id = self.next_id(self.now);
        let unsigned =
            Unsigned::new(Format::One, public(who), self.chain.ledger(), id, self.now, said.into());
        unsigned.sign(&key(who)).into_inner()
    }

    /// What an attempt finds now. Other bodies have no finding.
    pub fn finding(&self, body: &Body) -> Option<Finding> {
        let lacks = match body {
            Body::ReleaseAttempted { quarantine, outcome } => {
                missing(self, &self.state(*quarantine), outcome, self.now)
            }
            Body::ExceptionAttempted { quarantine, terms } => {
                missing_for_exception(self, &self.state(*quarantine), terms, self.now)
            }
            _ => return None,
        };
        Some(Finding { clock: self.now, missing: lacks.unwrap() })
    }
}

impl Forgery {
    pub fn then(self, who: &str, said: impl Into<Said>) -> Self {
        let statement = self.world.statement(who, said);
        self.stating(statement)
    }

    pub fn stating(self, statement: Statement) -> Self {
        let finding = self.world.finding(statement.body());
        self.recording(statement, finding)
    }

    pub fn recording(self, statement: Statement, finding: Option<Finding>) -> Self {
        let event = self.next_event(statement, finding);
        self.joining(event)
    }

    /// Adds an attempt that claims success, and then `release`, which is a `released` or an `excepted`.
    pub fn claiming(self, release: Body) -> Self {
        let attempt = match release.clone() {
            Body::Released(Release { quarantine, outcome, .. }) => {
                Body::ReleaseAttempted { quarantine, outcome }
            }
            Body::Excepted { quarantine, terms, .. } => Body::ExceptionAttempted { quarantine, terms },
            _ => panic!("no attempt ends with that body"),
        };
        self.saying("node", attempt).then("node", release)
    }

    /// The event that `statement` would make, in the format in force for it.
    pub fn next_event(&self, statement: Statement, finding: Option<Finding>) -> Event {
        let last = self.entries.last().unwrap();
        let format = if *statement.body() == Body::Upgraded { Format::Two } else { last.format() };
        Event::in_format(
            format,
            last.index() + 1,
            last.hash(),
            self.world.now.max(last.time()),
            statement,
            finding,
        )
    }

    pub fn joining(self, event: Event) -> Self {
        let keys = joins(&self.world, &event);
        self.with_event_in(event, keys)
    }

    /// The entry stays out of the lineage of `key` if it belongs there, and joins it if not.
    pub fn misjoining(self, statement: Statement, key: Key) -> Self {
        let event = self.next_event(statement, None);
        let keys = &joins(&self.world, &event) ^ &[key].into();
        self.with_event_in(event, keys)
    }
}

pub fn key_of(name: &str) -> Key {
    subject(name).keys().next().unwrap()
}

/// The key of one of the listings of `name`.
pub fn listing_key(listing: ListingKind, name: &Subject) -> Key {
    Snapshot { subject: name.clone(), size: 0, time: FOUNDED, state: Hash::ZERO }.key(Some(listing)).unwrap()
}

/// The lineages that `event` joins, by sections 7 and 17, whether or not it meets the rules.
fn joins(world: &World, event: &Event) -> BTreeSet<Key> {
    let body = event.body();
    let is_format_2 = world.governance().format_at(event.index()) == Format::Two;
    let mut keys = BTreeSet::from_iter(event.named_keys().iter().copied());
    keys.extend(keys_named_by(world, body.quarantine()));
    match body {
        Body::Founded { .. } | Body::Upgraded | Body::Enacted { procedure: None, .. } => {
            keys.extend([Key::policy()])
        }
        Body::Proposed { .. } | Body::ProposalApproved { .. } | Body::Enacted { .. } if !is_format_2 => {
            keys.extend([Key::policy()])
        }
        Body::Proposed { amends, .. } => {
            keys.extend([Key::of_statement(&event.statement().digest()), Key::of_proposals(amends)])
        }
        Body::Corrected { correction, .. } => keys.extend(corrected_keys(world, correction)),
        Body::Issued(_) | Body::Classified { .. } if is_format_2 => {
            keys.extend(body.subjects().iter().filter_map(listing_entered_by))
        }
        Body::Violation { subject, .. } => {
            if is_format_2 && subject.is_group() {
                keys = [event.named_keys()[0].violations(), Key::of_statement(&event.statement().digest())]
                    .into();
            }
            keys.extend(affected_keys(world, event, subject));
        }
        Body::Superseded(supersession) => keys.extend(keys_named_by(world, &supersession.remedies)),
        Body::ExceptionApproved { terms, .. } | Body::Excepted { terms, .. } => {
            let listed =
                terms.subjects.iter().cloned().chain(terms.actors.iter().cloned().map(Subject::Actor));
            keys.extend(listed.map(|name| listing_key(ListingKind::Exceptions, &name)));
        }
        _ => {}
    }
    keys.extend(body.proposal().filter(|_| is_format_2).map(Key::of_statement));
    keys
}

fn keys_named_by<'a>(world: &World, cited: impl IntoIterator<Item = &'a Citation>) -> Vec<Key> {
    cited.into_iter().flat_map(|cited| world.kept.0[cited.index as usize].named_keys()).copied().collect()
}

fn listing_entered_by(name: &Subject) -> Option<Key> {
    let (listing, text) = match name {
        Subject::Package(text) => (ListingKind::Versions, text),
        Subject::Range(text) => (ListingKind::Ranges, text),
        _ => return None,
    };
    Some(listing_key(listing, &subject(text.split_once('@')?.0)))
}

/// The keys of the quarantines that a violation affects. Those that it only touches are left out.
fn affected_keys(world: &World, violation: &Event, name: &Subject) -> Vec<Key> {
    let ranges = range_keys(world, violation.index(), name).unwrap();
    let mut keys = Vec::new();
    for key in name.covering_keys().chain(ranges).chain(violation.classes().iter().copied()) {
        let lineage = world.lineage_at(&key, violation.index()).unwrap();
        keys.extend(
            lineage.quarantines().iter().filter(|each| each.is_standing()).flat_map(Quarantine::keys),
        );
    }
    keys
}

fn corrected_keys(world: &World, correction: &Correction) -> Vec<Key> {
    match correction {
        Correction::Declassify { subject, .. } => subject.keys().collect(),
        &Correction::AnnulPair { sha256, blake3 } => Subject::File { sha256, blake3 }.keys().collect(),
        Correction::AnnulSupersession { supersession } => {
            joins(world, &world.kept.0[supersession.index as usize]).into_iter().collect()
        }
        Correction::Sweep(_) => vec![Key::policy()],
        _ => {
            correction.snapshot().and_then(|(snapshot, listing)| snapshot.key(listing)).into_iter().collect()
        }
    }
}

#[test]
fn an_honest_entry_joins_the_lineages_that_a_forged_one_would() {
    for world in [story(), story_2().world] {
        // That actor's violation touches a quarantine without affecting it.
        let is_compared = |entry: &&Entry| entry.body().subjects() != [subject("actor:analyst")];
        for entry in world.kept.0.iter().filter(is_compared) {
            let lineages = world.chain.lineages().by_key.values();
            let joined = lineages.filter(|lineage| lineage.events().contains(&entry.citation()));
            assert_eq!(
                joins(&world, entry),
                joined.map(|lineage| lineage.key()).collect(),
                "{}",
                entry.index()
            );
        }
    }
}
