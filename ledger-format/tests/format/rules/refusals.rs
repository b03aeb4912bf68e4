//! A recorded refusal must be true of the state that it claims.

use lazaret_format::{limits::REFUSAL_CAUSES_MAX, *};

use crate::support::*;

#[test]
fn an_untrue_refusal_is_rejected() {
    let (mut world, first) = quarantined("two-person");
    let second = world.issue("pkg:npm/left-pad", "two-person");
    let unrelated = world.issue("class:tool", "two-person");
    let true_one = world.refusal(request("execute", PACKAGE));
    let citing =
        |indexes: &[u64]| RefusalRecord { cause: Cause::Quarantined(indexes.into()), ..true_one.clone() };
    let untrue_ones = [
        world.refusal(request("execute", "pkg:npm/other")),
        citing(&[]),
        citing(&[first.index]),
        citing(&[second.index, first.index]),
        citing(&[first.index, second.index, unrelated.index]),
        RefusalRecord { size: second.index, ..true_one.clone() },
        RefusalRecord { size: world.size() + 1, ..true_one.clone() },
        RefusalRecord { size: 0, cause: Cause::StaleHead, ..true_one.clone() },
        RefusalRecord { count: 0, ..true_one.clone() },
    ];
    for untrue in untrue_ones {
        world.assert_rejects("node", refused(vec![true_one.clone(), untrue]), "refusal-untrue");
    }
    world.assert_rejects("node", refused(vec![]), "refusal-untrue");
    world.assert_rejects("security", refused(vec![true_one.clone()]), "node-only");
    world.say("node", refused(vec![true_one]));
}

#[test]
fn a_late_refusal_is_judged_at_its_own_size_and_changes_no_lineage() {
    let (mut world, quarantine) = quarantined("two-person");
    let refusal = world.refusal(request("execute", PACKAGE));
    world.approve(&["security", "legal"], quarantine);
    world.lift(quarantine);
    let after_the_lift = RefusalRecord { size: world.size(), ..refusal.clone() };
    world.assert_rejects("node", refused(vec![after_the_lift]), "refusal-untrue");
    let root = world.chain.last().state_root();
    world.say("node", refused(vec![refusal]));
    assert_eq!(world.audit().chain.last().state_root(), root);
}

#[test]
fn a_spooled_batch_is_recorded_once() {
    let (mut world, _) = quarantined("two-person");
    let batch = |source, sequence| {
        let delivery = Some(Delivery { source: Hash([source; 32]), sequence });
        Body::Refused(Refusals { delivery, refusals: vec![], unlisted: 1 })
    };
    world.say("node", batch(1, 5));
    world.assert_rejects("node", batch(1, 5), "duplicate");
    world.assert_rejects("node", batch(1, 4), "duplicate");
    world.say("node", batch(2, 4));
    world.say("node", batch(1, 6));
}

#[test]
fn a_refusal_by_very_many_quarantines_lists_the_oldest() {
    let mut world = World::new();
    let issued: Vec<_> = (0..=REFUSAL_CAUSES_MAX).map(|_| world.issue(PACKAGE, "two-person").index).collect();
    let cause = Cause::Quarantined(issued[..REFUSAL_CAUSES_MAX].into());
    world.say("node", refused(vec![RefusalRecord { cause, ..world.refusal(request("execute", PACKAGE)) }]));
    assert_eq!(world.holding(request("execute", PACKAGE)), issued);
}
