//! Section 17, "Snapshots". Unless the state is the fault, each has the hash of the right one.

use lazaret_format::*;

use super::corrections::refuse;
use crate::{
    support::*,
    vectors::{format_2::invalid_bundles::without_its_quarantine, invalid::cases::*},
};

pub fn add(cases: &mut Cases) {
    for add in [conditions, listings, states] {
        add(cases);
    }
}

fn conditions(cases: &mut Cases) {
    let (mut world, _) = cases.quarantined("two-person");
    let (size, now) = (world.size(), world.now);
    let of = |subject, size, time| Correction::Snapshot(Snapshot::of(&world, subject, size, time).unwrap());
    for (name, rule, correction) in [
        ("of-a-file", "snapshot", of(subject(&file("two keys")), size, now)),
        ("of-a-misspelt-package", "name", of(misspelt_package(), size, now)),
        ("of-size-0", "snapshot", of(subject(PACKAGE), 0, now)),
        ("of-a-size-to-come", "snapshot", of(subject(PACKAGE), size + 1, now)),
        ("dated-after-its-proposal", "snapshot", of(subject(PACKAGE), size, now.plus(1))),
    ] {
        refuse(cases, &format!("snapshot-{name}"), rule, &world, correction);
    }

    let change = Change::Correction(of(subject(PACKAGE), size, now));
    let enactment = ripen(&mut world, change);
    let approval = Body::ProposalApproved { proposal: *enactment.proposal().unwrap() };
    for (name, body) in [("an-approval", approval), ("its-enactment", enactment)] {
        let early = world.sign_at("security", Timestamp(now.0 - 1), body).into_inner();
        cases.stated(&format!("snapshot-dated-after-{name}"), "snapshot", &world, early);
    }
}

fn listings(cases: &mut Cases) {
    let mut world = World::upgraded();
    world.issue_all("security", &[PACKAGE, RANGE], "two-person");
    let of = |listing, name: &str| {
        Snapshot::of_listing(&world, listing, subject(name), world.size(), world.now).unwrap()
    };
    for (name, listing) in [("versions", ListingKind::Versions), ("ranges", ListingKind::Ranges)] {
        let snapshot = Snapshot { subject: subject(PACKAGE), ..of(listing, "pkg:npm/left-pad") };
        let name = format!("snapshot-of-the-{name}-of-one-version");
        refuse(cases, &name, "snapshot", &world, Correction::ListingSnapshot { listing, snapshot });
    }
    for (name, listing, snapshot) in [
        ("the-exceptions-of-a-file", ListingKind::Exceptions, of(ListingKind::Exceptions, &file("two keys"))),
        (
            "a-listing-with-the-state-of-another",
            ListingKind::Versions,
            of(ListingKind::Ranges, "pkg:npm/left-pad"),
        ),
    ] {
        let correction = Correction::ListingSnapshot { listing, snapshot };
        refuse(cases, &format!("snapshot-of-{name}"), "snapshot", &world, correction);
    }
}

fn states(cases: &mut Cases) {
    let mut world = World::upgraded();
    let quarantine = world.issue("action:install", "cool-off");
    let mut honest = world.clone();
    honest.snapshot("action:install");
    let mut label = [0; 32];
    label[..19].copy_from_slice(b"lazaret v1 snapshot");
    let state =
        Hash(blake3::keyed_hash(&label, &without_its_quarantine(&honest.bundle(&["action:install"]))).into());
    let snapshot = Snapshot { state, ..world.snapshot_of("action:install") };
    refuse(cases, "snapshot-drops-a-quarantine", "snapshot", &world, Correction::Snapshot(snapshot));

    world.wait(QUIET_PERIOD);
    world.lift(quarantine);
    let snapshot = Snapshot { time: Timestamp(world.now.0 - 1), ..world.snapshot_of("action:install") };
    refuse(cases, "snapshot-drops-what-lingers", "snapshot", &world, Correction::Snapshot(snapshot));
}
