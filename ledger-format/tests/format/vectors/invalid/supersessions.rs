//! Section 11, "Supersession and remediation": the conditions on `superseded`.

use lazaret_format::*;

use super::cases::*;
use crate::support::*;

pub fn add(cases: &mut Cases) {
    for add in [subjects, pairs_and_cycles, remedies] {
        add(cases);
    }
}

fn refuse(cases: &mut Cases, name: &str, rule: &'static str, world: &World, supersession: Supersession) {
    cases.said(&format!("supersession-{name}"), rule, world, "security", Body::Superseded(supersession));
}

fn subjects(cases: &mut Cases) {
    let world = cases.world();
    let of = |old, new| world.supersession(old, new);
    let sound = || of("id:build/1", "id:build/2");
    let misspelt_actor = Supersession { new: Subject::Actor("Successor".into()), ..of("actor:a", "actor:b") };
    let both = file("build 1");
    let (sha256, blake3) = both.split_once('+').unwrap();
    for (name, rule, supersession) in [
        ("of-a-class-by-a-class", "artifact-only", of("class:old", "class:new")),
        ("of-an-actor-by-an-artifact", "artifact-only", of("actor:builder", PACKAGE)),
        ("of-an-artifact-by-an-actor", "artifact-only", of(PACKAGE, "actor:builder")),
        ("of-a-misspelt-package", "name", Supersession { old: misspelt_package(), ..sound() }),
        ("by-a-misspelt-package", "name", Supersession { new: misspelt_package(), ..sound() }),
        ("by-a-misspelt-actor", "name", misspelt_actor),
        ("that-has-seen-too-much", "seen", Supersession { seen: world.size() + 1, ..sound() }),
        ("by-another-name-of-its-own", "same-artifact", of(PACKAGE, "pkg:npm/left-pad@v1.3.0")),
        ("of-a-sha256-by-a-blake3", "same-artifact", of(sha256, blake3)),
        ("of-a-blake3-by-a-sha256", "same-artifact", of(blake3, sha256)),
    ] {
        refuse(cases, name, rule, &world, supersession);
    }
}

fn pairs_and_cycles(cases: &mut Cases) {
    let mut world = cases.world();
    let both = file("build 1");
    let (sha256, unlabelled) = both.split_once("+blake3:").unwrap();
    let quarantine = world.issue(&both, "two-person");
    refuse(cases, "within-a-held-file", "same-artifact", &world, world.supersession(sha256, unlabelled));
    world.release(quarantine);
    refuse(
        cases,
        "within-a-file-that-was-held",
        "same-artifact",
        &world,
        world.supersession(sha256, unlabelled),
    );

    let mut world = cases.world();
    world.supersede("security", "id:build/1", &both);
    refuse(
        cases,
        "by-what-it-replaced",
        "supersession-cycle",
        &world,
        world.supersession(&both, "id:build/1"),
    );
    world.supersede("security", unlabelled, "id:build/3");
    let closing = world.supersession("id:build/3", "id:build/1");
    refuse(cases, "that-closes-a-cycle-through-a-second-key", "supersession-cycle", &world, closing);
}

fn remedies(cases: &mut Cases) {
    let mut world = cases.world();
    let [version, package, actor] =
        [PACKAGE, "pkg:npm/left-pad", "actor:builder"].map(|name| world.issue(name, "remediated"));
    for (name, old, new, remedies) in [
        ("with-remedies-out-of-order", PACKAGE, "id:build/2", vec![package, version]),
        ("with-a-remedy-repeated", PACKAGE, "id:build/2", vec![version, version]),
        ("that-remedies-another-version", "pkg:npm/left-pad@1.0.0", "id:build/2", vec![version]),
        ("that-remedies-another-actor", "actor:intern", "actor:successor", vec![actor]),
    ] {
        refuse(cases, name, "remedies", &world, Supersession { remedies, ..world.supersession(old, new) });
    }
}
