//! The faults that strike between steps, and what an operator does about them. The disk and the network add their own.

use std::{fs, path::PathBuf, sync::atomic::Ordering::Relaxed};

use super::{Checked, chance::Fault, image::is_written_in_place, refusals::Kept, run::Run, sequencer::ETCD};
use crate::{
    ErrorKind,
    store::{Supply, rebuild},
};

impl Run {
    pub fn inject(&mut self) -> Checked {
        let position = self.chance.below(self.machines.len());
        for fault in [Fault::Kill, Fault::PowerCut] {
            if self.chance.is_due(fault) {
                self.crash(position, fault);
            }
        }
        self.tidy()?;
        for fault in [Fault::FlippedBit, Fault::LostWrite] {
            if self.chance.is_due(fault) {
                self.damage(position, fault);
            }
        }
        let machine = &self.machines[position];
        if !machine.disk.state().is_full && self.chance.strikes(Fault::FullDisk, machine.name) {
            machine.disk.state().is_full = true;
        }
        if self.chance.is_due(Fault::Partition) {
            self.cut_off(position);
        }
        if self.chance.is_due(Fault::ClockJump) {
            self.jump_clock(position);
        }
        // A lone writer that is restored has lost history, so that is left for the end of the run.
        if !self.machines[position].is_lone_writer() && self.chance.is_due(Fault::Restore) {
            self.restore(position);
        }
        self.operate(self.chance.below(self.machines.len()))?;
        self.tidy()
    }

    /// It mostly comes in the middle of some later work, which may be a start.
    fn crash(&self, position: usize, fault: Fault) {
        let disk = &self.machines[position].disk;
        match self.chance.below(5) {
            _ if disk.is_dead() => {}
            0 => disk.die(fault),
            _ => disk.state().doom = Some((self.chance.among(0..8), fault)),
        }
    }

    /// Decay is slow, so both copies are written out first. Only a node that has others to copy from is damaged twice.
    fn damage(&mut self, position: usize, fault: Fault) {
        let (machine, chance) = (&mut self.machines[position], &self.chance);
        let is_spared = machine.damage > u32::from(!machine.is_lone_writer())
            || machine.disk.state().is_full
            || machine.disk.state().doom.is_some();
        let Some(node) = machine.node().filter(|_| !is_spared) else { return };
        chance.set_calm(true);
        node.ledger().step();
        chance.set_calm(false);
        let is_target = |path: &PathBuf| {
            is_written_in_place(path) || path.ends_with("checkpoint") || path.ends_with("version")
        };
        let files = machine
            .disk
            .image()
            .0
            .into_iter()
            .filter(|(path, file)| is_target(path) && !file.cached.is_empty());
        let mut files = Vec::from_iter(files.map(|(path, file)| (path, file.cached)));
        // The journal is one file of many, and matters most.
        if chance.one_in(3) {
            files.retain(|(path, _)| path.extension().is_some_and(|end| end == "seg"));
        }
        let Some((path, mut bytes)) = chance.pick(&files).cloned() else { return };
        // Damage near the end is the easiest to mistake for a torn write.
        let at =
            bytes.len() - 1 - chance.below(bytes.len().min(if chance.one_in(2) { 600 } else { usize::MAX }));
        match fault {
            Fault::FlippedBit => bytes[at] ^= 1 << chance.below(8),
            _ if chance.one_in(2) => bytes[at..].fill(0),
            _ => bytes.truncate(at),
        }
        fs::write(machine.folder.path().join(&path), bytes).unwrap();
        machine.disk.flush();
        chance.struck(fault, format_args!("{} at {at} on {}", path.display(), machine.name));
        match path.starts_with("spool") {
            true => self.refusals.lose(machine.name, Kept::Spool),
            false => machine.damage += 1,
        }
    }

    fn cut_off(&self, position: usize) {
        let name = self.machines[position].name;
        let others = self.machines.iter().map(|other| other.name).chain([ETCD]);
        let ways = others.flat_map(|other| [(name, other), (other, name)]);
        self.network.cuts.lock().extend(ways.filter(|_| !self.chance.one_in(3)));
        self.chance.struck(Fault::Partition, name);
    }

    fn jump_clock(&mut self, position: usize) {
        let longest_ms = [2_000, 2_000, 20_000, 3_600_000][self.chance.below(4)];
        let error_ms = self.chance.among(0..2 * longest_ms) as i64 - longest_ms as i64;
        self.set_clock_error(position, error_ms);
        self.has_clock_jumped = true;
        self.chance
            .struck(Fault::ClockJump, format_args!("{} is {error_ms} ms out", self.machines[position].name));
    }

    pub fn set_clock_error(&self, position: usize, error_ms: i64) {
        self.record.lock().read_clocks();
        self.machines[position].clock_error_ms.store(error_ms, Relaxed);
    }

    /// Puts the folder back as a snapshot of its disk had it. Returns whether there was one.
    pub fn restore(&mut self, position: usize) -> bool {
        let Some(backup) = self.machines[position].backup.clone() else { return false };
        self.stop(position);
        let machine = &mut self.machines[position];
        machine.disk.install(backup);
        machine.shown.store(0, Relaxed);
        machine.damage = 0;
        self.refusals.lose(machine.name, Kept::Spool);
        self.chance.struck(Fault::Restore, machine.name);
        true
    }

    fn operate(&mut self, position: usize) -> Checked {
        if self.machines[position].node().is_none() {
            return self.start(position).map(drop);
        }
        let machine = &mut self.machines[position];
        match self.chance.below(100) {
            0..10 => self.network.cuts.lock().clear(),
            10..30 => machine.disk.state().is_full = false,
            30..42 => self.set_clock_error(position, 0),
            42 => self.stop(position),
            43 if machine.damage == 0 => machine.backup = Some(machine.disk.image().flushed()),
            44..54 if machine.damage > 0 => {
                let scrubbed = machine.node().unwrap().ledger().scrub();
                self.chance.note(format_args!(
                    "{} is scrubbed: {}",
                    machine.name,
                    machine.words_for(&scrubbed)
                ));
                if scrubbed.is_ok() && !machine.disk.is_dead() {
                    machine.damage = 0;
                }
            }
            54..60 => self.in_flight.land(&self.record),
            // It has found damage that it cannot repair.
            60..70 if machine.node().is_some_and(|node| node.ledger().view().is_err()) => self.stop(position),
            _ => {}
        }
        Ok(())
    }

    /// Returns whether the machine is now up. One damaged copy must never be what keeps it down.
    pub fn start(&mut self, position: usize) -> Checked<bool> {
        let machine = &mut self.machines[position];
        let started = machine.start(&self.record, true)?;
        self.chance.note(format_args!("{} starts: {}", machine.name, machine.words_for(&started)));
        let Err(error) = started else { return Ok(true) };
        if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NewerRelease) && !machine.disk.is_dead() {
            ensure!(machine.damage > 1, "{} cannot start: {error}", machine.name);
            // With both of its lines damaged, the file cannot be told from a newer release's.
            if error.kind() == ErrorKind::NewerRelease {
                fs::remove_file(machine.folder.join("version")).unwrap();
                machine.disk.flush();
            }
            self.chance.count("repaired from a peer");
            self.repair_from_history(position);
        }
        // A full disk is noticed at once.
        self.machines[position].disk.state().is_full &= self.chance.one_in(2);
        Ok(false)
    }

    /// As `lazaret repair --from` does with an export. It may itself meet a fault.
    fn repair_from_history(&mut self, position: usize) {
        let machine = &mut self.machines[position];
        let record = self.record.lock();
        let head = (1..=record.size()).rev().find_map(|size| record.head_of(size)).unwrap();
        let entries = Box::new((0..).zip(record.encoded(0..head.size())).map(Ok));
        drop(record);
        let repaired =
            rebuild::restore(&machine.folder, &machine.options, Supply { head, entries, overrules: false });
        if repaired.is_ok() && !machine.disk.is_dead() {
            machine.damage = 0;
        }
    }
}
