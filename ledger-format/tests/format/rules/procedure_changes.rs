//! Format 1 put changes of procedure in the policy's lineage. After the upgrade, they swell no other subject's bundle.

use lazaret_format::*;

use super::snapshots::start_of;
use crate::{forging::key_of, support::*};

const SECOND_NAME: &str = "id:tool/b";
const UNRELATED: &str = "id:tool/unrelated";

/// A ledger of format 1 whose last entry has moved the quarantine in entry 1 to `cool-off`.
fn amended(names: &[&str]) -> (World, Citation) {
    let mut world = World::new();
    let quarantine = world.issue_all("security", names, "two-person");
    let change = ProcedureChange { quarantine, template: world.template("cool-off") };
    world.enact(&GOVERNORS, Change::Procedure(change));
    (world, quarantine)
}

/// `bundle` with only the lineages of `keys`, and no cited entry.
fn only(mut bundle: Bundle, keys: &[Key]) -> Bundle {
    bundle.lineages.retain(|lineage| keys.contains(&lineage.key));
    let is_joined = |index| bundle.lineages.iter().any(|lineage| lineage.indexes.contains(&index));
    bundle.events.retain(|event| is_joined(Event::decode(event).unwrap().index()));
    Bundle { subjects: vec![], cited: vec![], ..bundle }
}

/// The statements of `world` on a new chain. `forge` adds the one at `index`.
fn rewritten(world: &World, index: u64, forge: impl Fn(Forgery, Statement) -> Forgery) -> Forgery {
    let mut forgery = Forgery::on(&World::new());
    forgery.world = world.clone();
    for entry in &world.kept.0[1..] {
        let statement = entry.statement().clone();
        forgery.world.now = entry.time();
        forgery = if entry.index() == index { forge(forgery, statement) } else { forgery.stating(statement) };
    }
    forgery
}

#[test]
fn a_bundle_about_another_subject_lacks_the_quarantines_lineage_however_long() {
    let (mut world, _) = amended(&[PACKAGE, SECOND_NAME]);
    world.upgrade();
    let before = world.bundle(&[UNRELATED]);
    for _ in 0..20 {
        world.say("scanner", violation(PACKAGE));
    }
    let bundle = world.bundle(&[UNRELATED]);
    assert_eq!((&bundle.events, &bundle.cited), (&before.events, &vec![]));
    let proven = bundle.verify(world.chain.ledger()).unwrap();
    for name in [PACKAGE, SECOND_NAME] {
        assert_eq!(proven.history().lineage(&key_of(name)).err(), Some(Unavailable::Lineage(key_of(name))));
    }
    assert!(world.allows(request("install", UNRELATED)));
}

/// A bundle about each of `names` has the quarantine's new procedure, and later its lift by that.
#[track_caller]
fn assert_bundles_agree(mut world: World, quarantine: Citation, names: &[&str]) {
    for name in names {
        let proven = world.bundle(&[name]).verify(world.chain.ledger()).unwrap();
        let lineage = proven.history().lineage(&key_of(name)).unwrap();
        let found = lineage.quarantine(quarantine.index).unwrap();
        assert_eq!(
            (found.template, found.basis),
            (world.template("cool-off"), world.state(quarantine).basis)
        );
        assert!(!world.allows(request("install", name)));
    }
    world.wait(QUIET_PERIOD);
    world.lift(quarantine);
    assert!(names.iter().all(|name| world.allows(request("install", name))));
}

/// No snapshot, and one before the proposal, before the enactment and after it.
const SIZES: [Option<u64>; 4] = [None, Some(2), Some(5), Some(6)];

fn snapshot_at(world: &mut World, name: &str, size: Option<u64>) {
    if let Some(size) = size {
        world.correct(Correction::Snapshot(Snapshot::of(world, subject(name), size, world.now).unwrap()));
    }
}

#[test]
fn a_bundle_about_the_quarantine_agrees_with_the_chain_from_any_snapshot() {
    for size in SIZES {
        let (mut world, quarantine) = amended(&[PACKAGE]);
        assert_eq!(world.size(), 6);
        world.upgrade();
        snapshot_at(&mut world, PACKAGE, size);
        assert_eq!(start_of(&world, PACKAGE), size.unwrap_or(0));
        assert_bundles_agree(world, quarantine, &[PACKAGE]);
    }
}

#[test]
fn so_does_one_about_either_of_its_subjects() {
    let (mut upgraded, quarantine) = amended(&[PACKAGE, SECOND_NAME]);
    upgraded.upgrade();
    for first in SIZES {
        for second in SIZES {
            let mut world = upgraded.clone();
            snapshot_at(&mut world, PACKAGE, first);
            snapshot_at(&mut world, SECOND_NAME, second);
            assert_bundles_agree(world, quarantine, &[PACKAGE, SECOND_NAME]);
        }
    }
}

#[test]
fn a_bundle_is_refused_if_the_enactment_was_left_out_of_one_of_the_quarantines_lineages() {
    let (mut world, _) = amended(&[PACKAGE, SECOND_NAME]);
    let (enactment, ledger) = (world.size() - 1, world.chain.ledger());
    world.upgrade();
    rewritten(&world, enactment, Forgery::stating).bundle().verify(ledger).unwrap();
    for name in [PACKAGE, SECOND_NAME] {
        let forged =
            rewritten(&world, enactment, |forgery, statement| forgery.misjoining(statement, key_of(name)));
        assert_eq!(blame(forged.bundle().verify(ledger)), (Some(enactment), "state-root"));
        // It does not help to leave out the other lineage too.
        assert!(only(forged.bundle(), &[Key::policy(), key_of(name)]).verify(ledger).is_err());
    }
}

#[test]
fn a_change_whose_quarantine_is_left_out_still_meets_its_other_conditions() {
    let (mut world, _) = amended(&[PACKAGE]);
    let (enactment, ledger) = (world.size() - 1, world.chain.ledger());
    world.upgrade();
    let verdict = |forgery: Forgery| only(forgery.bundle(), &[Key::policy()]).verify(ledger);
    verdict(rewritten(&world, enactment, Forgery::stating)).unwrap();
    for index in [2, enactment] {
        let by_a_reporter =
            rewritten(&world, index, |forgery, statement| forgery.then("scanner", statement.body().clone()));
        assert_eq!(blame(verdict(by_a_reporter)), (Some(index), "role"));
        let finding = || Some(Finding { clock: FOUNDED, missing: vec![] });
        let with_a_finding =
            rewritten(&world, index, |forgery, statement| forgery.recording(statement, finding()));
        assert_eq!(blame(verdict(with_a_finding)), (Some(index), "finding"));
    }
}

#[test]
fn under_a_head_of_format_1_every_bundle_needs_the_quarantines_lineage() {
    let (world, _) = amended(&[PACKAGE]);
    let (bundle, ledger) = (world.bundle(&[UNRELATED]), world.chain.ledger());
    only(bundle.clone(), &[Key::policy(), key_of(PACKAGE)]).verify(ledger).unwrap();
    let problem = only(bundle, &[Key::policy()]).verify(ledger).err().unwrap().to_string();
    assert!(problem.contains("is needed and is not here"), "{problem}");
}
