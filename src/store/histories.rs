//! The ledgers that the format's own tests build. Here they hold the fast code to the plain code.

#[path = "../../ledger-format/tests/format/support/mod.rs"]
#[allow(dead_code, reason = "the format's tests use the rest")]
mod support;

use lazaret_format::{Body, Hash, History, Request, Timestamp, holding};
pub(crate) use support::*;

/// An entry that joins no lineage.
pub(crate) fn noted(serial: u32) -> Body {
    Body::Noted { topic: "audit".into(), content: Hash::of_content(&serial.to_le_bytes()) }
}

/// A ledger with every kind of entry, and then some random ones.
pub(crate) fn worlds(seeds: std::ops::Range<u64>) -> impl Iterator<Item = World> {
    std::iter::once(story::story()).chain(seeds.map(|seed| histories::play(&seeded_bytes(seed, 400)).0))
}

/// One request about each subject that the entries of `world` name. For a range, it is about a version inside.
pub(crate) fn requests(world: &World) -> Vec<Request> {
    let mut named: Vec<_> = world.kept.0.iter().flat_map(|entry| entry.body().subjects()).collect();
    named.sort();
    named.dedup();
    let asked = named.into_iter().map(|name| match name.range() {
        Some(range) => subject(&format!("{}@1", range.package())),
        None => name.clone(),
    });
    asked.map(|name| Request::to("install", name).consumer("ci").build().unwrap()).collect()
}

/// Both must have the same lineages for `requests`, and decide them alike at each of their last sizes.
#[track_caller]
pub(crate) fn assert_same_answers(
    fast: &dyn History,
    plain: &dyn History,
    requests: &[Request],
    now: Timestamp,
) {
    assert_eq!(fast.size(), plain.size());
    for request in requests {
        for size in plain.size().saturating_sub(6).max(1)..=plain.size() {
            let expected = holding(plain, size, request, now).unwrap();
            assert_eq!(holding(fast, size, request, now), Ok(expected), "{request:?} at {size}");
        }
        for key in request.subjects().iter().flat_map(|subject| subject.covering_keys()) {
            assert_eq!(fast.lineage(&key).unwrap().events(), plain.lineage(&key).unwrap().events());
        }
    }
}
