//! Long lineages give the same answers as short ones, and work grows no faster than they do.

use std::{cell::Cell, sync::Arc};

use lazaret_format::{internal::*, log_tree::Subtrees, *};

use crate::support::{story::story, *};

/// Counts the events and the lineages that are read.
struct Counting<'a> {
    world: &'a World,
    reads: Cell<usize>,
}

impl<'a> Counting<'a> {
    fn on(world: &'a World) -> Self {
        Self { world, reads: 0.into() }
    }

    fn counted(&self) -> &World {
        self.reads.set(self.reads.get() + 1);
        self.world
    }
}

impl History for Counting<'_> {
    fn size(&self) -> u64 {
        self.world.size()
    }

    fn governance(&self) -> &Governance {
        self.world.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.counted().lineage(key)
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.counted().event(index)
    }
}

impl Subtrees for Counting<'_> {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        self.world.subtree(height, number)
    }
}

impl Prover for Counting<'_> {
    fn entry(&self, index: u64) -> Result<Entry, Unavailable> {
        self.counted().entry(index)
    }

    fn prove_key(&self, key: &Key) -> Result<MapProof, Unavailable> {
        self.world.prove_key(key)
    }
}

/// A valid bundle, for which nothing was read more than twice.
#[track_caller]
fn bundle_built_in_one_pass(world: &World, name: &str) -> Bundle {
    let prover = Counting::on(world);
    let bundle = Bundle::build(&prover, &world.head(), vec![subject(name)]).unwrap();
    bundle.verify(world.chain.ledger()).unwrap();
    let pieces = bundle.events.len() + bundle.lineages.len() + bundle.cited.len();
    assert!(prover.reads.get() <= 2 * pieces + 4, "{} reads for {pieces} pieces", prover.reads.get());
    bundle
}

#[test]
fn a_bundle_reads_each_open_procedure_proposal_once() {
    let mut world = World::new();
    for number in 0..100 {
        let quarantine = world.issue(&format!("id:doc/{number}"), "two-person");
        let change = ProcedureChange { quarantine, template: world.template("cool-off") };
        world.say("platform", world.proposal(Change::Procedure(change)));
        if number == 50 {
            world.amend(|policy| policy.actions.extend(["print".into()]));
        }
    }
    assert!(bundle_built_in_one_pass(&world, PACKAGE).lineages.len() > 100);
}

#[test]
fn a_bundle_reads_each_counted_refusal_once() {
    let mut world = World::new();
    world.issue(PACKAGE, "two-person");
    let refusal = world.refusal(request("execute", PACKAGE).actor("builder"));
    let counted: Vec<_> =
        (0..100).map(|_| (world.say("node", refused(vec![refusal.clone()])).index, 0)).collect();
    world.say("node", world.automatic("actor:builder", 0, &counted));
    assert_eq!(bundle_built_in_one_pass(&world, "actor:builder").cited.len(), 100);
}

#[test]
fn a_bundle_follows_needs_that_lead_back_through_the_chain() {
    let mut world = World::new();
    // Each violation is in two lineages, and the rules then want the one whose entries came earlier.
    for number in 0..60 {
        let names = [number, number + 1].map(|number| format!("id:doc/{number}"));
        world.say("security", Body::Issued(world.issuance(&[&names[0], &names[1]], "two-person")));
        world.say("scanner", violation(&names[0]));
    }
    assert_eq!(bundle_built_in_one_pass(&world, "id:doc/60").events.len(), 120);
}

#[test]
fn a_long_lineage_still_finds_each_repeat_and_each_quarantine() {
    let mut world = World::new();
    let issuances: Vec<_> = (0..100).map(|_| world.issue(PACKAGE, "two-person")).collect();
    let change =
        Change::Procedure(ProcedureChange { quarantine: issuances[0], template: world.template("cool-off") });
    let proposals: Vec<_> = (0..100).map(|_| world.say("platform", world.proposal(change.clone()))).collect();
    for first in issuances.iter().chain(&proposals) {
        let repeat = world.kept.0[first.index as usize].statement().clone();
        let repeat = Statement::authenticate(vec![repeat]).remove(0).unwrap();
        assert_eq!(world.append(repeat), Err(Rejection::Duplicate(first.index)));
    }
    for proposal in &proposals {
        assert_eq!(world.governance().proposal(&proposal.digest).unwrap().event.citation(), *proposal);
    }
    world.approve(&["security", "legal"], issuances[70]);
    world.lift(issuances[70]);
    assert_eq!(
        world.holding(request("execute", PACKAGE)),
        Vec::from_iter((1..=100).filter(|index| *index != 71))
    );
}

#[test]
fn a_quarantines_own_entries_are_those_that_concern_it() {
    let mut world = story();
    let first = world.issue("id:doc/shared", "two-person");
    world.say("scanner", violation("id:doc/shared"));
    world.say("security", Body::Issued(world.issuance(&["id:doc/shared", "id:doc/other"], "two-person")));
    world.say("scanner", violation("id:doc/other"));
    world.approve(&["security", "legal"], first);
    world.lift(first);
    world.say("scanner", violation("id:doc/shared"));

    for issuance in world.kept.0.iter().filter(|entry| entry.kind() == Kind::Issued) {
        let own = issuance.citation();
        let quarantine = world.state(own);
        let ended = quarantine.lifted.as_ref().map_or(u64::MAX, |lifted| lifted.index());
        let concerns_it = |entry: &&Entry| match entry.body() {
            Body::Violation { subject, .. } => {
                (own.index..ended).contains(&entry.index())
                    && subject.covering_keys().any(|key| quarantine.keys().contains(&key))
            }
            Body::Superseded(supersession) => supersession.remedies.contains(&own),
            body => entry.citation() == own || body.quarantine() == Some(&own),
        };
        let expected: Vec<_> =
            world.kept.0.iter().filter(concerns_it).map(|entry| entry.citation()).collect();
        assert_eq!(world.lineage(&quarantine.keys()[0]).unwrap().events_of(&quarantine), expected);
    }
}
