//! Section 11, "Refusals", and the decision of section 12 that it rests on.

use lazaret_format::{limits::REFUSAL_CAUSES_MAX, *};

use super::{cases::*, releasing::on_two_actions};
use crate::support::*;

pub fn add(cases: &mut Cases) {
    for add in [records, allowed_requests, causes] {
        add(cases);
    }
}

pub fn untrue(cases: &mut Cases, name: &str, world: &World, refusal: RefusalRecord) {
    cases.said(name, "refusal-untrue", world, "node", refused(vec![refusal]));
}

/// A refusal of `asked` that blames exactly `causes`.
pub fn blaming(world: &World, asked: RequestBuilder, causes: &[Citation]) -> RefusalRecord {
    let cause = Cause::Quarantined(causes.iter().map(|cited| cited.index).collect());
    RefusalRecord { cause, ..world.refusal(asked) }
}

fn records(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("cool-off");
    world.wait(QUIET_PERIOD - 1);
    let allowed = request("execute", "pkg:npm/left-pad@1.3.1");
    untrue(cases, "untrue-refusal", &world, blaming(&world, allowed.clone(), &[quarantine]));
    cases.said("refusals-with-none", "refusal-untrue", &world, "node", refused(vec![]));

    let sound = || world.refusal(request("execute", PACKAGE));
    let stale = || RefusalRecord { cause: Cause::StaleHead, ..sound() };
    for (name, refusal) in [
        ("with-a-count-of-0", RefusalRecord { count: 0, ..sound() }),
        ("under-a-head-of-size-0", RefusalRecord { size: 0, ..stale() }),
        ("under-a-head-to-come", RefusalRecord { size: world.size() + 1, ..stale() }),
        ("under-a-head-before-the-issuance", RefusalRecord { size: quarantine.index, ..sound() }),
        ("by-no-quarantine", blaming(&world, allowed.clone(), &[])),
    ] {
        untrue(cases, &format!("refusal-{name}"), &world, refusal);
    }
    let batch = refused(vec![sound(), blaming(&world, allowed, &[quarantine])]);
    cases.said("untrue-refusal-after-a-true-one", "refusal-untrue", &world, "node", batch);
}

fn allowed_requests(cases: &mut Cases) {
    let (mut world, quarantine) = on_two_actions(cases);
    untrue(
        cases,
        "refusal-outside-the-scope",
        &world,
        blaming(&world, request("read", PACKAGE), &[quarantine]),
    );
    world.release(quarantine);
    untrue(
        cases,
        "refusal-after-the-lift",
        &world,
        blaming(&world, request("execute", PACKAGE), &[quarantine]),
    );

    let (mut world, quarantine) = cases.quarantined("cool-off");
    world.wait(QUIET_PERIOD);
    world.lift(quarantine);
    let late = blaming(&world, request("execute", PACKAGE), &[quarantine]);
    untrue(cases, "refusal-when-the-lingering-has-ended", &world, late);
}

fn causes(cases: &mut Cases) {
    let mut world = cases.world();
    let [first, second, other] =
        [PACKAGE, "action:execute", "id:tool/a"].map(|name| world.issue(name, "two-person"));
    for (name, causes) in [
        ("that-leaves-out-a-cause", &[first][..]),
        ("with-causes-out-of-order", &[second, first]),
        ("with-a-cause-too-many", &[first, second, other]),
    ] {
        untrue(
            cases,
            &format!("refusal-{name}"),
            &world,
            blaming(&world, request("execute", PACKAGE), causes),
        );
    }
    // The file is large, so format 2 does not repeat it.
    if cases.format == Format::One {
        let mut world = cases.world();
        let all = [(); REFUSAL_CAUSES_MAX + 1].map(|()| world.issue(PACKAGE, "two-person"));
        untrue(
            cases,
            "refusal-with-over-64-causes",
            &world,
            blaming(&world, request("execute", PACKAGE), &all),
        );
    }
}
