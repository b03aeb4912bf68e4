//! The end of a run: the faults stop and all must recover. Then a lone writer is restored, and must be caught.

use lazaret_format::{History, Request};

use super::{
    Checked,
    run::Run,
    work::{SUBJECTS, subject},
};
use crate::{ErrorKind, Follower};

const ROUND_MS: u64 = 200;
/// Witnesses that have long failed are asked every 15 s, and a clock that was a little ahead is outlasted in a minute.
const RECOVERY_MS_MAX: u64 = 90_000;

impl Run {
    pub fn end(&mut self) -> Checked {
        self.chance.set_calm(true);
        self.chance.note(format_args!("the faults stop"));
        self.network.cuts.lock().clear();
        for position in 0..self.machines.len() {
            self.set_clock_error(position, 0);
            let mut disk = self.machines[position].disk.state();
            (disk.is_full, disk.doom) = (false, None);
        }
        self.in_flight.land(&self.record);
        while self.callers.are_waiting() {
            self.take_answer()?;
        }
        self.check_files()?;
        self.settle()?;
        for writer in 0..self.machines.iter().filter(|machine| machine.writes()).count() {
            let (group, size) = (self.issuance(writer as u64, "two-person"), self.record.lock().size());
            self.submit(writer, group);
            self.take_answer()?;
            ensure!(self.record.lock().size() > size, "{} takes no entry", self.machines[writer].name);
        }
        for position in 0..self.machines.len() {
            self.settle()?;
            let word = self.decide(position, 0, 0)?;
            ensure!(word == "quarantined", "{} says {word} of what is held", self.machines[position].name);
        }
        self.settle()?;
        let record = self.record.lock();
        self.refusals.check(record.entries(), !self.has_clock_jumped)?;
        self.chance.note(format_args!("history ends at {:?}", record.position(record.size())));
        if record.history().governance().upgraded_at().is_some_and(|index| index > 1) {
            self.chance.count("upgraded");
        }
        drop(record);
        if self.plan.is_cluster { Ok(()) } else { self.restore_the_writer() }
    }

    /// Every machine comes up and finds its files whole, by its own repair unless both copies were damaged.
    fn check_files(&mut self) -> Checked {
        for position in 0..self.machines.len() {
            for _ in 0..2 {
                if self.machines[position].node().is_none() && !self.start(position)? {
                    self.start(position)?;
                }
                self.wait(1_000);
                let machine = &self.machines[position];
                let Some(node) = machine.node() else { return Err(format!("{} stays down", machine.name)) };
                node.ledger().step();
                let Err(error) = node.ledger().scrub() else { break };
                ensure!(machine.damage > 1, "{} cannot repair itself: {error}", machine.name);
                self.stop(position);
            }
        }
        self.tidy()
    }

    /// What keeps a machine from being level with history and able to allow, if anything does.
    fn obstacle(&self, position: usize) -> Option<String> {
        let Some(node) = self.machines[position].node() else { return Some("it is down".into()) };
        let clear = Request::to("read", subject(SUBJECTS)).build().unwrap();
        if let Some(refusal) = node.authorizer().preview(&clear) {
            return Some(refusal.to_string());
        }
        let (ledger, size) = (node.ledger(), self.record.lock().size());
        let is_level =
            ledger.view().is_ok_and(|view| view.acceptable().is_ok_and(|view| view.size() == size));
        let waiting = ledger.unrecorded_refusals();
        (!is_level || waiting > 0 || ledger.write_failure().is_some())
            .then(|| format!("level: {is_level}; {waiting} refusals wait; {:?}", ledger.write_failure()))
    }

    pub fn round(&mut self) {
        self.wait(ROUND_MS);
        self.machines.iter_mut().for_each(|machine| machine.step());
    }

    pub fn settle(&mut self) -> Checked {
        let started = self.clock.now();
        for round in 1.. {
            self.round();
            self.tidy()?;
            let stuck =
                (0..self.machines.len()).find_map(|position| Some((position, self.obstacle(position)?)));
            let Some((position, obstacle)) = stuck else { break };
            let name = self.machines[position].name;
            ensure!(self.clock.now().since(started) < RECOVERY_MS_MAX, "{name} does not recover: {obstacle}");
            // A long wait needs few looks.
            if round % 8 == 0 {
                self.wait(5_000);
            }
        }
        Ok(())
    }

    /// Its heads now conflict with those that it signed before, so they are no longer held against the record.
    fn restore_the_writer(&mut self) -> Checked {
        let size = self.record.lock().size();
        if !self.restore(0) {
            return Ok(());
        }
        self.machines[0]
            .start(&self.record, false)?
            .map_err(|error| format!("the backup does not open: {error}"))?;
        self.check_caught("rolled back")?;
        let ledger = self.machines[0].node().unwrap().ledger().clone();
        let mut issuances = Vec::new();
        for _ in ledger.view().unwrap().size()..=size {
            let (subject, reason) = (subject(0), "after the restore".into());
            let violation =
                lazaret_format::Body::Violation { subject, reason, evidence: Vec::new(), vouched_for: None };
            issuances.extend(self.sign(vec![(0, violation)]).into_iter().map(|signed| signed.into_inner()));
        }
        ledger
            .submit(issuances)
            .wait()
            .map_err(|error| format!("the restored writer takes nothing: {error}"))?;
        self.check_caught("forked")?;
        self.chance.count("restored writer caught");
        self.record.lock().verdict()
    }

    /// Each follower accuses its source, and stops allowing. So does the writer, if it needs witnesses.
    fn check_caught(&mut self, offence: &str) -> Checked {
        for _ in 0..2 {
            self.wait(self.plan.freshness_ms.max(1_000));
            self.round();
        }
        let clear = Request::to("read", subject(SUBJECTS)).build().unwrap();
        for machine in &self.machines[usize::from(self.plan.witnesses == 0)..] {
            let node = machine.node().unwrap();
            let accusation = node.follower().map(Follower::misconduct);
            let is_accused =
                accusation.is_none_or(|found| found.is_some_and(|error| error.kind() == ErrorKind::Rejected));
            ensure!(is_accused, "{} has not noticed that its source has {offence}", machine.name);
            ensure!(
                node.authorizer().preview(&clear).is_some(),
                "{} allows, though the writer has {offence}",
                machine.name
            );
        }
        Ok(())
    }
}
