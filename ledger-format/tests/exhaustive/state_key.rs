//! A key under which two states are one: the same acts are taken in both, and every decision is the same.
//!
//! It has the clock and the ledger's time; every lineage's classes and quarantines; and, in order, the issuances,
//! extensions, supersessions and amendments since the start. Times are kept as they are. Indexes since the start are
//! kept only by their order, and approvals by their number and the policies and sweeps before them.
//!
//! It lacks three things that the rules read, because no act here depends on them: the digests of earlier
//! statements, the violations that feedback could still count, and the tips and listings that a snapshot has.

use lazaret_format::{internal::codec, *};
use serde::Serialize;

use crate::{steps::since, support::World};

/// `start` is the ledger's size where the search began. `memory` is all else that the judge goes by.
pub fn state_key(world: &World, start: u64, memory: &impl Serialize) -> Hash {
    let mut form = Form { world, facts: Vec::new(), places: Vec::new() };
    form.fact(&(memory, world.now, world.ledger_time()));
    since(world, start).iter().for_each(|entry| form.entry(entry));
    for (key, lineage) in &world.chain.lineages().by_key {
        if !lineage.quarantines().is_empty() || !lineage.classes().is_empty() {
            form.fact(&(key, lineage.classes(), lineage.quarantines().len()));
            lineage.quarantines().iter().for_each(|quarantine| form.quarantine(quarantine));
        }
    }
    form.hash(start)
}

struct Form<'a> {
    world: &'a World,
    facts: Vec<u8>,
    /// An index is doubled, and a size lies between two of those.
    places: Vec<u64>,
}

impl Form<'_> {
    fn fact(&mut self, fact: &impl Serialize) {
        self.facts.extend(codec::encode(fact));
    }

    fn index(&mut self, index: u64) {
        self.places.push(2 * index);
    }

    fn size(&mut self, size: u64) {
        self.places.push(2 * size - 1);
    }

    fn entry(&mut self, entry: &Entry) {
        let statement = entry.statement();
        match entry.body() {
            Body::Superseded(Supersession { old, new, seen, remedies, .. }) => {
                self.fact(&("superseded", statement.author(), old, new, remedies));
                self.size(*seen);
            }
            Body::Issued(_)
            | Body::Extended { .. }
            | Body::Proposed { .. }
            | Body::ProposalApproved { .. }
            | Body::Enacted { .. }
            | Body::Corrected { .. }
            | Body::Upgraded => self.fact(&(
                "said",
                statement.author(),
                entry.period_start(),
                entry.body(),
                statement.annex(),
            )),
            _ => return,
        }
        self.index(entry.index());
    }

    fn quarantine(&mut self, quarantine: &Quarantine) {
        let Quarantine { scope, template, quiet_from, extended_until, lingering, .. } = quarantine;
        self.fact(&(scope, template, quiet_from, extended_until, lingering));
        for cited in [quarantine.citation(), quarantine.basis, quarantine.disturbed] {
            self.index(cited.index);
        }
        for end in [&quarantine.lifted, &quarantine.rejected] {
            self.index(end.as_ref().map_or(0, |event| event.index()));
        }
        // Repeats are kept, or a rule that counted one authority twice would go unseen.
        let mut approvals = Vec::from_iter(quarantine.approvals.iter().map(|each| self.approval(each)));
        approvals.sort();
        self.fact(&(approvals, quarantine.supersessions.len(), quarantine.verifications.len()));
        quarantine.supersessions.iter().for_each(|supersession| self.index(supersession.index()));
        for verification in &quarantine.verifications {
            self.fact(&self.backing(verification));
            if let Body::EvidenceAdded { seen, .. } = verification.body() {
                self.size(*seen);
            }
        }
        let exceptions = quarantine.exceptions.iter();
        self.fact(&Vec::from_iter(
            exceptions.map(|each| (&each.terms, each.not_before, &each.scope, each.ended.is_some())),
        ));
    }

    fn approval(&self, approval: &Event) -> Bytes {
        let outcome = if let Body::Approved { outcome, .. } = approval.body() { Some(outcome) } else { None };
        let body = approval.body();
        Bytes(codec::encode(&(self.backing(approval), outcome, body.terms(), body.vouched_for())))
    }

    /// Its author, and how many entries of the policy's lineage came before it.
    fn backing(&self, event: &Event) -> (PublicKey, usize) {
        let governing = self.world.governance().events();
        (*event.statement().author(), governing.partition_point(|cited| cited.index < event.index()))
    }

    fn hash(mut self, start: u64) -> Hash {
        let first = 2 * start - 1;
        let mut later = Vec::from_iter(self.places.iter().copied().filter(|place| *place >= first));
        later.sort_unstable();
        later.dedup();
        for place in &self.places {
            let rank = later.binary_search(place).map_or(*place, |rank| first + rank as u64);
            self.facts.extend(rank.to_le_bytes());
        }
        Hash::of_content(&self.facts)
    }
}
