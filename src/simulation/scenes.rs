//! Short scenes with no chance in them, for what a random run would show only in passing.

use std::{path::PathBuf, time::Duration};

use lazaret_format::{Format, Kind, Request};

use super::{
    chance::Chance,
    run::{Plan, Run},
    sequencer::ETCD,
    work::subject,
};

const PLAN: Plan = Plan { is_cluster: true, witnesses: 0, freshness_ms: 1_000, format: Format::One };

fn calm(plan: Plan) -> Run {
    Run::new(plan, Chance::new(0, false).into()).unwrap()
}

impl Run {
    fn issue(&mut self, machine: usize, number: u64, template: &str) {
        let group = self.issuance(number, template);
        self.submit(machine, group);
        self.take_answer().unwrap();
    }

    fn says(&mut self, machine: usize, number: u64) -> &'static str {
        self.decide(machine, number, 0).unwrap()
    }

    fn entries_of(&self, kind: Kind) -> usize {
        self.record.lock().entries().iter().filter(|entry| entry.kind() == kind).count()
    }
}

#[test]
fn a_replica_that_is_cut_off_allows_until_its_head_expires_and_then_says_that_its_lists_are_stale() {
    let mut run = calm(PLAN);
    let (north, request) =
        (run.machines[0].node().unwrap().clone(), Request::to("read", subject(1)).build().unwrap());
    let permit = north.authorizer().authorize(&request).unwrap();
    run.network.cuts.lock().insert(("north", ETCD));
    run.issue(1, 1, "two-person");
    run.issue(0, 2, "two-person");
    assert_eq!(run.entries_of(Kind::Issued), 1);

    run.wait(500);
    assert_eq!(permit.remaining(), Duration::from_millis(500));
    assert_eq!((run.says(0, 1), north.ledger().staleness()), ("allowed", None));

    run.wait(1_000);
    assert!(!permit.allows(&request));
    assert_eq!(run.says(0, 1), "stale-head");
    assert!(north.ledger().staleness().unwrap().contains("no fresh head"));

    run.network.cuts.lock().clear();
    assert_eq!(run.says(0, 1), "quarantined");
}

#[test]
fn the_timed_work_of_three_replicas_lifts_a_quiet_quarantine_once() {
    let mut run = calm(PLAN);
    run.issue(0, 1, "brief");
    for (period_ms, word) in [(3_000, "quarantined"), (1_000, "allowed")] {
        run.wait(period_ms);
        (0..2).for_each(|_| run.round());
        assert_eq!([0, 1, 2].map(|machine| run.says(machine, 1)), [word; 3]);
    }
    assert_eq!(run.entries_of(Kind::Lifted), 1);
}

#[test]
fn a_follower_takes_quarantines_goes_stale_and_delivers_its_refusals_later() {
    let mut run = calm(Plan { is_cluster: false, ..PLAN });
    run.issue(0, 1, "two-person");
    assert_eq!(run.says(1, 1), "allowed");
    run.machines[1].step();
    run.network.cuts.lock().insert(("edge", "north"));
    assert_eq!(run.says(1, 1), "quarantined");
    run.wait(2_000);
    assert_eq!(run.says(1, 2), "stale-head");
    run.machines[1].step();
    assert_eq!(run.entries_of(Kind::Refused), 0);

    run.network.cuts.lock().clear();
    run.machines[1].step();
    assert_eq!((run.entries_of(Kind::Refused), run.says(1, 2)), (2, "allowed"));
}

#[test]
fn a_lift_waits_for_a_witness() {
    let mut run = calm(Plan { is_cluster: false, witnesses: 1, ..PLAN });
    run.issue(0, 1, "two-person");
    assert_eq!(run.says(0, 2), "stale-head");
    run.settle().unwrap();
    assert_eq!(run.says(0, 2), "allowed");

    let lift = run.lift(1).unwrap();
    run.submit(0, lift);
    run.take_answer().unwrap();
    assert_eq!((run.entries_of(Kind::Lifted), run.says(0, 1)), (1, "quarantined"));
    run.settle().unwrap();
    assert_eq!(run.says(0, 1), "allowed");
}

#[test]
fn a_repair_does_not_make_a_head_fresh_again_under_a_clock_that_was_set_back() {
    for (position, is_first_repair_failing) in [(0, false), (0, true), (3, false), (3, true)] {
        let mut run = calm(PLAN);
        run.issue(0, 1, "two-person");
        run.round();
        let (name, node) = (run.machines[position].name, run.machines[position].node().unwrap().clone());
        run.network.cuts.lock().extend([(name, ETCD), (name, "north")]);
        run.wait(5_000);
        run.set_clock_error(position, -5_000);
        assert_eq!(run.says(position, 2), "stale-head");

        let (machine, is_journal) =
            (&run.machines[position], |path: &PathBuf| path.extension() == Some("seg".as_ref()));
        let journal = machine.disk.image().0.into_keys().find(is_journal).unwrap();
        std::fs::write(machine.folder.path().join(journal), "damaged").unwrap();
        if is_first_repair_failing {
            machine.disk.state().is_full = true;
            node.ledger().scrub().unwrap_err();
            machine.disk.state().is_full = false;
            run.wait(60_000);
            run.set_clock_error(position, -65_000);
            node.ledger().step();
        }
        node.ledger().scrub().unwrap();
        assert_eq!(run.says(position, 2), "stale-head");
        run.set_clock_error(position, 0);
        run.network.cuts.lock().clear();
        run.settle().unwrap();
    }
}
