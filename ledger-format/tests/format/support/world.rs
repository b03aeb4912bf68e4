//! An honest ledger in memory, with a clock that only the test moves.

use std::sync::Arc;

use lazaret_format::{export::Form, internal::*, log_tree::Subtrees, *};

use super::{files::*, fixtures::*};

#[derive(Clone)]
pub struct World {
    pub chain: Chain<PlainLineages>,
    pub kept: InMemory,
    /// Everybody's clock.
    pub now: Timestamp,
    /// The names of the keys that sign and cosign heads.
    pub node: String,
    pub witness: String,
    serial: std::cell::Cell<u32>,
}

impl World {
    pub fn new() -> Self {
        Self::under(policy())
    }

    pub fn under(policy: Policy) -> Self {
        let chain = Chain::found(founding(policy), FOUNDED).unwrap();
        let kept = InMemory(vec![chain.last().clone()]);
        Self { chain, kept, now: FOUNDED, node: "node".into(), witness: "witness".into(), serial: 0.into() }
    }

    /// A ledger that was founded in format 2.
    pub fn upgraded() -> Self {
        let mut policy = policy();
        ask_for_format_2(&mut policy);
        let mut world = Self::under(policy);
        world.say("node", Body::Upgraded);
        world
    }

    #[track_caller]
    pub fn upgrade(&mut self) {
        self.enact(&["security", "legal"], self.changed_policy(ask_for_format_2));
        self.say("node", Body::Upgraded);
    }

    pub fn wait(&mut self, period_ms: u64) {
        self.now = self.now.plus(period_ms);
    }

    /// The time that the next entry would have.
    pub fn ledger_time(&self) -> Timestamp {
        self.now.max(self.chain.last().time())
    }

    pub fn history(&self) -> Replayed<'_, PlainLineages> {
        self.chain.with(&self.kept)
    }

    pub fn state(&self, quarantine: Citation) -> Quarantine {
        self.history().quarantine(quarantine.into()).unwrap().unwrap()
    }

    pub fn sign(&self, who: &str, body: Body) -> Authentic<Statement> {
        self.sign_at(who, self.now, body)
    }

    pub fn sign_at(&self, who: &str, time: Timestamp, body: Body) -> Authentic<Statement> {
        Statement::sign(&key(who), self.chain.ledger(), self.next_id(time), time, body)
    }

    pub fn next_id(&self, time: Timestamp) -> [u8; 16] {
        self.serial.set(self.serial.get() + 1);
        uuid(time, self.serial.get())
    }

    /// Appends one statement, and nothing that it derives.
    pub fn append(&mut self, statement: Authentic<Statement>) -> Result<Entry, Rejection> {
        let time = self.ledger_time();
        let entry = self.chain.append(&self.kept, statement, time, self.now)?;
        self.kept.0.push(entry.clone());
        Ok(entry)
    }

    /// Does what a writer does with a statement.
    pub fn submit(&mut self, statement: Authentic<Statement>) -> Result<Entry, Rejection> {
        let entry = self.append(statement)?;
        while let Some(owed) = self.chain.owed().cloned() {
            self.append(self.sign(&self.node, owed)).expect("an owed entry is always accepted");
        }
        Ok(entry)
    }

    #[track_caller]
    pub fn say(&mut self, who: &str, body: Body) -> Citation {
        self.submit(self.sign(who, body)).unwrap().citation()
    }

    pub fn template(&self, name: &str) -> Hash {
        self.governance().term().templates[name].hash
    }

    pub fn issuance(&self, names: &[&str], template: &str) -> Issuance {
        Issuance {
            subjects: names.iter().map(|name| subject(name)).collect(),
            scope: Scope::Everything,
            policy: self.governance().term().id,
            template: self.template(template),
            reason: "steals credentials".into(),
            evidence: if template == "strict" { vec![evidence("scan-report")] } else { vec![] },
            origin: Origin::Authority,
        }
    }

    #[track_caller]
    pub fn issue(&mut self, name: &str, template: &str) -> Citation {
        self.say("security", Body::Issued(self.issuance(&[name], template)))
    }

    pub fn intake_hold(&self, name: &str, template: &str) -> Body {
        let origin = Origin::Intake { submitter: "agent:scraper".into() };
        Body::Issued(Issuance { origin, ..self.issuance(&[name], template) })
    }

    pub fn automatic(&self, name: &str, rule: u32, counted: &[(u64, u32)]) -> Body {
        let counted = counted.iter().map(|&(index, position)| Counted { index, position }).collect();
        Body::Issued(Issuance {
            origin: Origin::Feedback { rule, counted },
            ..self.issuance(&[name], "two-person")
        })
    }

    pub fn approval(&self, quarantine: Citation, outcome: Outcome) -> Body {
        Body::Approved { quarantine, basis: self.state(quarantine).basis, outcome, note: String::new() }
    }

    /// Each of `who` approves a lift.
    #[track_caller]
    pub fn approve(&mut self, who: &[&str], quarantine: Citation) {
        for who in who {
            self.say(who, self.approval(quarantine, Outcome::Lift));
        }
    }

    /// Attempts a release, and gives what it lacked.
    #[track_caller]
    pub fn attempt(&mut self, quarantine: Citation, outcome: Outcome) -> Vec<Need> {
        let entry =
            self.submit(self.sign(&self.node, Body::ReleaseAttempted { quarantine, outcome })).unwrap();
        entry.finding().unwrap().missing.iter().map(|missing| missing.need.clone()).collect()
    }

    #[track_caller]
    pub fn lift(&mut self, quarantine: Citation) {
        assert_eq!(self.attempt(quarantine, Outcome::Lift), []);
        assert!(!self.state(quarantine).is_standing());
    }

    pub fn supersession(&self, old: &str, new: &str) -> Supersession {
        let (old, new) = (subject(old), subject(new));
        let remedies = remedied_by(&self.history(), &old).unwrap();
        Supersession { old, new, seen: self.size(), remedies, note: "rebuilt".into() }
    }

    #[track_caller]
    pub fn supersede(&mut self, who: &str, old: &str, new: &str) -> Citation {
        self.say(who, Body::Superseded(self.supersession(old, new)))
    }

    pub fn verification(&self, quarantine: Citation) -> Body {
        Body::EvidenceAdded { quarantine, seen: self.size(), evidence: evidence(REMEDIATION) }
    }

    pub fn changed_policy(&self, edit: impl FnOnce(&mut Policy)) -> Change {
        let mut policy = Box::new(self.governance().policy().clone());
        edit(&mut policy);
        Change::Policy(policy)
    }

    pub fn proposal(&self, change: Change) -> Body {
        Body::Proposed { amends: self.governance().term().id, change }
    }

    /// The first of `governors` proposes `change` and all approve it. Gives the body that would enact it.
    #[track_caller]
    pub fn propose(&mut self, governors: &[&str], change: Change) -> Body {
        let proposal = self.say(governors[0], self.proposal(change.clone())).digest;
        for governor in governors {
            self.say(governor, Body::ProposalApproved { proposal });
        }
        change.enactment(proposal)
    }

    #[track_caller]
    pub fn enact(&mut self, governors: &[&str], change: Change) {
        let enactment = self.propose(governors, change);
        self.wait(AMENDMENT_DELAY);
        self.say(governors[0], enactment);
    }

    #[track_caller]
    pub fn amend(&mut self, edit: impl FnOnce(&mut Policy)) {
        self.enact(&["platform", "legal"], self.changed_policy(edit));
    }

    /// The indexes of the quarantines that refuse `request` now.
    pub fn holding(&self, request: RequestBuilder) -> Vec<u64> {
        let held_by = holding(&self.history(), self.size(), &request.build().unwrap(), self.now).unwrap();
        held_by.iter().map(|id| id.index()).collect()
    }

    pub fn refusal(&self, request: RequestBuilder) -> RefusalRecord {
        let cause = Cause::Quarantined(self.holding(request.clone()));
        RefusalRecord {
            time: self.now,
            size: self.size(),
            request: request.build().unwrap(),
            cause,
            count: 1,
        }
    }

    pub fn head(&self) -> Head {
        self.head_of(self.chain.position())
    }

    pub fn head_of(&self, position: Position) -> Head {
        let policy = self.governance().policy();
        let mut head =
            Head::sign_in(self.governance().format(), &key(&self.node), &policy.origin, position, self.now);
        if policy.witnesses.threshold > 0 {
            let checkpoint = Checkpoint::of(&policy.origin, &position);
            head.cosignatures.push(Cosignature::sign(
                &key(&self.witness),
                &checkpoint,
                self.now.0 as u64 / SECOND,
            ));
        }
        head
    }

    /// The entries from `first`, with content.
    pub fn export(&self, form: Form, first: u64) -> Vec<u8> {
        export(form, first, &self.head(), &self.kept.0[first as usize..])
    }

    /// What an auditor makes of its export.
    #[track_caller]
    pub fn audit(&self) -> Verified<InMemory> {
        verify_files(&[&self.export(Form::Binary, 0)], self.chain.ledger(), &[]).unwrap()
    }

    pub fn bundle(&self, names: &[&str]) -> Bundle {
        Bundle::build(self, &self.head(), names.iter().map(|name| subject(name)).collect()).unwrap()
    }
}

/// A ledger whose entry 1 quarantines [`PACKAGE`].
pub fn quarantined(template: &str) -> (World, Citation) {
    let mut world = World::new();
    world.wait(HOUR);
    let quarantine = world.issue(PACKAGE, template);
    (world, quarantine)
}

impl History for World {
    fn size(&self) -> u64 {
        self.chain.size()
    }

    fn governance(&self) -> &Governance {
        self.chain.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.history().lineage(key)
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.history().event(index)
    }
}

pub fn leaf_hashes(entries: &[Entry]) -> Vec<Hash> {
    entries.iter().map(Entry::leaf_hash).collect()
}

impl Subtrees for World {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        leaf_hashes(&self.kept.0).subtree(height, number)
    }
}

impl Prover for World {
    fn entry(&self, index: u64) -> Result<Entry, Unavailable> {
        Ok(self.kept.0[index as usize].clone())
    }

    fn prove_key(&self, key: &Key) -> Result<MapProof, Unavailable> {
        Ok(self.chain.lineages().map.prove(key))
    }
}
