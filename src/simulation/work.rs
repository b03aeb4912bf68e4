//! What callers ask of the nodes, and what each answer must agree with.

use std::time::Duration;

use lazaret_format::{
    Authentic, Body, Change, Format, History, Issuance, Origin, Outcome, Quarantine, Request, Scope,
    SigningKey, Statement, Subject, holding,
};

use super::{Checked, refusals::Kept, run::Run};
use crate::{Pending, Permit, Reason, Receipt, Refusal};

pub(super) const SUBJECTS: u64 = 24;

pub(super) fn subject(number: u64) -> Subject {
    format!("id:doc/{number}").parse().unwrap()
}

type Group = Vec<Authentic<Statement>>;

pub(super) struct Callers {
    pub keys: [SigningKey; 2],
    waiting: Vec<Submission>,
    /// What has been sent before, whatever became of it.
    sent: Vec<Group>,
    /// The size that covers every acknowledged entry.
    acknowledged: u64,
    serial: u64,
}

struct Submission {
    machine: usize,
    group: Group,
    /// The size of the history when it was sent.
    sent_at: u64,
    answer: Pending<Vec<Receipt>>,
}

impl Callers {
    pub fn new(keys: [SigningKey; 2]) -> Self {
        Self { keys, waiting: Vec::new(), sent: Vec::new(), acknowledged: 0, serial: 0 }
    }

    pub fn give_up_on(&mut self, machine: usize) {
        self.waiting.retain(|submission| submission.machine != machine);
    }

    pub fn are_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }
}

impl Run {
    /// Does one thing that a caller or a server's thread would.
    pub fn work(&mut self, may_upgrade: bool) -> Checked {
        let position = self.chance.below(self.machines.len());
        match self.chance.below(100) {
            0..10 => self.wait(self.chance.among(0..self.plan.freshness_ms.max(500) / 3)),
            10..42 => self.machines[position].step(),
            42..54 => {
                let group = self.next_group(may_upgrade);
                self.submit(self.chance.below(if self.plan.is_cluster { 3 } else { 1 }), group);
            }
            54..66 => self.take_answer()?,
            66..70 => self.network.deliver_stray(),
            _ => {
                let size_min = if self.chance.one_in(4) { self.callers.acknowledged } else { 0 };
                self.decide(position, self.chance.among(0..SUBJECTS), size_min)?;
            }
        }
        self.check_version(position)
    }

    pub fn sign(&mut self, said: Vec<(usize, Body)>) -> Group {
        let (ledger, now) = (self.record.lock().history().chain.ledger(), self.clock.now());
        let sign = |(who, body)| {
            self.callers.serial += 1;
            Statement::sign(
                &self.callers.keys[who],
                ledger,
                u128::from(self.callers.serial).to_be_bytes(),
                now,
                body,
            )
        };
        said.into_iter().map(sign).collect()
    }

    pub fn issuance(&mut self, number: u64, template: &str) -> Group {
        let (policy, template) = {
            let record = self.record.lock();
            let term = record.history().chain.governance().term();
            (term.id, term.templates[template].hash)
        };
        let (subjects, reason) = (vec![subject(number)], "suspect".into());
        let (scope, origin) = (Scope::Everything, Origin::Authority);
        let issuance = Issuance { subjects, scope, policy, template, reason, evidence: Vec::new(), origin };
        self.sign(vec![(0, Body::Issued(issuance))])
    }

    /// The approvals and the attempt for the oldest standing quarantine on that subject.
    pub fn lift(&mut self, number: u64) -> Option<Group> {
        let lineages = self.record.lock().history().bearing_lineages(&subject(number)).unwrap();
        let found = lineages[0].quarantines().iter().find(|found| Quarantine::is_standing(found))?;
        let (quarantine, basis) = (found.citation(), found.basis);
        let approval = Body::Approved { quarantine, basis, outcome: Outcome::Lift, note: String::new() };
        let attempt = Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift };
        Some(self.sign(vec![(0, approval.clone()), (1, approval), (0, attempt)]))
    }

    fn upgrade(&mut self) -> Group {
        let (amends, mut policy) = {
            let record = self.record.lock();
            let term = record.history().chain.governance().term();
            (term.id, Box::new(term.policy.clone()))
        };
        policy.evidence.insert(Format::UPGRADE_MARKER.into(), Default::default());
        let change = Change::Policy(policy);
        let proposed = self.sign(vec![(0, Body::Proposed { amends, change: change.clone() })]);
        let proposal = proposed[0].digest();
        let approval = Body::ProposalApproved { proposal };
        [proposed, self.sign(vec![(0, approval.clone()), (1, approval), (0, change.enactment(proposal))])]
            .concat()
    }

    fn next_group(&mut self, may_upgrade: bool) -> Group {
        let number = self.chance.among(0..SUBJECTS);
        if may_upgrade && self.record.lock().history().governance().format() == Format::One {
            return self.upgrade();
        }
        let recent = &self.callers.sent[self.callers.sent.len().saturating_sub(4)..];
        match (self.chance.below(10), self.chance.pick(recent).cloned()) {
            (0..2, Some(again)) => again,
            (2, _) => {
                let (subject, reason) = (subject(number), "seen again".into());
                self.sign(vec![(
                    1,
                    Body::Violation { subject, reason, evidence: Vec::new(), vouched_for: None },
                )])
            }
            (3, _) => self.issuance(number, "brief"),
            _ => self.lift(number).unwrap_or_else(|| self.issuance(number, "two-person")),
        }
    }

    /// Sends it, and does not wait for the answer.
    pub fn submit(&mut self, machine: usize, group: Group) {
        let Some(node) = self.machines[machine].node() else { return };
        self.chance.note(format_args!("{} is sent {:.8}", self.machines[machine].name, group[0].digest()));
        let sent_at = self.record.lock().size();
        let answer =
            node.ledger().submit(group.iter().map(|statement| Statement::clone(statement)).collect());
        self.callers.sent.push(group.clone());
        self.callers.waiting.push(Submission { machine, group, sent_at, answer });
    }

    /// Waits for one submission. It must have taken effect, or been judged, at one point since it was sent.
    pub fn take_answer(&mut self) -> Checked {
        if self.callers.waiting.is_empty() {
            return Ok(());
        }
        let Submission { machine, group, sent_at, answer } =
            self.callers.waiting.remove(self.chance.below(self.callers.waiting.len()));
        let (answer, machine) = (answer.wait(), &self.machines[machine]);
        if machine.disk.is_dead() {
            return Ok(());
        }
        let outcome = answer.as_ref().map(|receipts| receipts[0].entry.index).map_err(|error| error.rule());
        self.chance.note(format_args!("{} answers {:.8} with {outcome:?}", machine.name, group[0].digest()));
        let record = self.record.lock();
        for (receipt, statement) in answer.iter().flatten().zip(&group) {
            let index = receipt.entry.index;
            let is_there =
                record.entries().get(index as usize).is_some_and(|entry| entry.statement() == &**statement);
            ensure!(is_there, "{} acknowledged entry {index}, which history lacks", machine.name);
            ensure!(receipt.is_repeat || index >= sent_at, "entry {index} comes before it was sent");
            self.callers.acknowledged = self.callers.acknowledged.max(index + 1);
        }
        self.chance.count(match outcome {
            Ok(_) => "acknowledged",
            Err(None) => "not written",
            // A node whose clock is behind the governors' finds their proposal unripe.
            Err(Some("amendment-delay")) => "rejected",
            Err(Some(rule)) => {
                ensure!(
                    record.could_break(sent_at, &group, rule),
                    "the rule {rule} was not broken since size {sent_at}"
                );
                "rejected"
            }
        });
        Ok(())
    }

    /// Asks one machine, checks its answer, and gives that in a word.
    pub fn decide(&mut self, position: usize, number: u64, size_min: u64) -> Checked<&'static str> {
        let machine = &self.machines[position];
        let Some(node) = machine.node() else { return Ok("down") };
        self.callers.serial += 1;
        let actor = format!("caller-{}", self.callers.serial);
        let request = Request::to("read", subject(number)).actor(&actor).build().unwrap();
        let (failures, asked_at) = (machine.disk.state().spool_failures, machine.options.clock.now());
        let decided = pollster::block_on(node.authorize(&request, size_min, None));
        let word = decided.as_ref().map_or_else(|refusal| refusal.reason.code(), |_| "allowed");
        let size = decided.as_ref().map_or_else(|refusal| refusal.size, Permit::size);
        self.chance.note(format_args!("{} says {word} to {actor} on {number} at size {size}", machine.name));
        if let Err(Refusal { recorded, reason: Reason::Quarantined(_) | Reason::StaleHead(_), .. }) = &decided
        {
            let kept = match recorded {
                _ if machine.disk.is_dead() => Kept::Unknown,
                Some(index) => Kept::Entry(*index),
                None if machine.disk.state().spool_failures > failures => Kept::Memory,
                None => Kept::Spool,
            };
            self.refusals.add(actor, machine.name, kept);
        }
        if machine.disk.is_dead() {
            return Ok("down");
        }
        self.chance.count(word);
        match &decided {
            Ok(permit) => {
                ensure!(size >= size_min, "{} allowed under size {size}, short of {size_min}", machine.name);
                self.check_permit(position, permit)?
            }
            Err(Refusal { reason: Reason::Quarantined(named), time, .. }) => {
                let held = holding(&self.record.lock().history(), size, &request, *time).unwrap();
                ensure!(
                    *named == held && *time >= asked_at,
                    "{} named {named:?}, and {held:?} held it",
                    machine.name
                );
            }
            Err(_) => {}
        }
        Ok(word)
    }

    fn check_permit(&self, position: usize, permit: &Permit) -> Checked {
        let (machine, record, size) = (&self.machines[position], self.record.lock(), permit.size());
        let now = machine.options.clock.now();
        ensure!(size <= record.size(), "{} allowed under a size that history lacks", machine.name);
        let held = holding(&record.history(), size, permit.request(), now).unwrap();
        ensure!(held.is_empty(), "{} allowed what {held:?} held at size {size}", machine.name);
        let view = machine.node().unwrap().ledger().view().unwrap();
        let cosigned =
            view.acceptable().map_err(|error| format!("{} allowed, though {error}", machine.name))?.size();
        let held = holding(&record.history(), cosigned, permit.request(), now).unwrap();
        ensure!(held.is_empty(), "{} allowed before the lift of {held:?} was cosigned", machine.name);
        // With no freshness at all, a head that was just fetched may be a second old.
        let bound =
            Duration::from_millis(if self.plan.freshness_ms == 0 { 1_000 } else { self.plan.freshness_ms });
        ensure!(permit.remaining() <= bound, "a permit lasts longer than the freshness");
        let Some(outdated_at) = record.outdated_at(size) else { return Ok(()) };
        self.chance.count("allowed by an old head");
        let late = Duration::from_millis(now.since(outdated_at)) + permit.remaining();
        ensure!(
            late <= bound,
            "{} allows under size {size} until {late:?} after that was outdated",
            machine.name
        );
        // This holds however the wall clocks are set.
        let silent = self.clock.since(*machine.line.heard.lock()) + permit.remaining();
        ensure!(silent <= bound, "{} allows until {silent:?} after it last heard anything", machine.name);
        Ok(())
    }
}
