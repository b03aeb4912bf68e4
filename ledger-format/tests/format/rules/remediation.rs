//! Release by a verified replacement, which never lets the original through.

use lazaret_format::*;

use crate::support::*;

const FIXED: &str = "pkg:npm/left-pad@1.3.1";
const UNREPLACED: Need = Need::Supersession { subjects: 1 };
const UNCLEAN: Need = Need::CleanReplacement { subjects: 1 };

fn unverified() -> Need {
    Need::Verification { role: role::VERIFIER.into(), subjects: 1 }
}

impl World {
    fn remedy(&mut self, quarantine: Citation, old: &str, new: &str) {
        self.supersede("security", old, new);
        self.say("platform", self.verification(quarantine));
    }

    #[track_caller]
    fn assert_cannot_supersede(&mut self, old: &str, new: &str, rule: &str) {
        self.assert_rejects("security", Body::Superseded(self.supersession(old, new)), rule);
    }
}

#[test]
fn a_verified_replacement_lifts_and_the_original_is_never_allowed() {
    let (mut world, original) = (World::new(), file("build 1"));
    let scope = actions(["execute", "install"]);
    let issuance = Issuance { scope: scope.clone(), ..world.issuance(&[&original], "remediated") };
    let quarantine = world.say("security", Body::Issued(issuance));
    world.assert_stands(quarantine, &[UNREPLACED, unverified()]);
    let (sha256, blake3) = original.split_once('+').unwrap();
    world.remedy(quarantine, sha256, &file("build 2"));
    world.lift(quarantine);

    let antecedent = world.kept.0[world.kept.0.len() - 2].citation();
    assert_eq!(
        (world.state(antecedent).scope, world.state(antecedent).template),
        (scope, world.template("two-person"))
    );
    let under_its_other_digest = request("execute", blake3).build().unwrap();
    for size in 2..=world.size() {
        assert_ne!(holding(&world, size, &under_its_other_digest, world.now).unwrap(), []);
    }
    world.assert_stands(antecedent, &[approvals(0)]);
}

#[test]
fn the_node_can_neither_skip_weaken_nor_invent_an_antecedent() {
    let (mut world, quarantine) = quarantined("remediated");
    world.remedy(quarantine, PACKAGE, FIXED);
    let mut unattempted = world.clone();
    world.append(world.sign("node", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })).unwrap();
    let Some(Body::Issued(antecedent)) = world.chain.owed().cloned() else { panic!("no antecedent is owed") };
    unattempted.assert_rejects("node", Body::Issued(antecedent.clone()), "underived");

    let lift = Release { quarantine, outcome: Outcome::Lift, grounds: vec![2, 3], not_before: None };
    world.assert_rejects("node", Body::Released(lift.clone()), "release-incomplete");
    let weaker = Issuance { template: world.template("cool-off"), ..antecedent.clone() };
    world.assert_rejects("node", Body::Issued(weaker), "release-incomplete");

    // A bundle sees only its lineages, so an entry outside them could stand in the antecedent's place.
    let filler = Body::Noted { topic: "filler".into(), content: Hash::ZERO };
    let forgery = Forgery::on(&world).saying("node", filler).saying("node", Body::Released(lift.clone()));
    assert_eq!(
        blame(forgery.bundle().verify(world.chain.ledger())),
        (Some(world.size()), "release-incomplete")
    );
    world.append(world.sign("node", Body::Issued(antecedent))).unwrap();
    world.say("node", Body::Released(lift));
}

#[test]
fn whoever_recorded_the_replacement_cannot_verify_it() {
    let (mut world, quarantine) = quarantined("remediated");
    world.supersede("security", PACKAGE, FIXED);
    for who in ["security", "security-spare"] {
        world.say(who, world.verification(quarantine));
    }
    world.assert_rejects("scanner", world.verification(quarantine), "role");
    world.assert_rejects("node", world.verification(quarantine), "unknown-key");
    let other_kind =
        Body::EvidenceAdded { quarantine, seen: world.size(), evidence: evidence("scan-report") };
    world.say("platform", other_kind);
    world.assert_stands(quarantine, &[unverified()]);
}

#[test]
fn a_verifier_must_have_seen_the_latest_replacement() {
    let (mut world, quarantine) = quarantined("remediated");
    world.remedy(quarantine, PACKAGE, FIXED);
    let withheld = world.sign("legal", world.verification(quarantine));
    world.supersede("security", PACKAGE, "pkg:npm/trojan@1.0.0");
    world.submit(withheld).unwrap();
    world.assert_stands(quarantine, &[unverified()]);
    let foreseen =
        Body::EvidenceAdded { quarantine, seen: world.size() + 1, evidence: evidence(REMEDIATION) };
    world.assert_rejects("legal", foreseen, "seen");
}

#[test]
fn a_violation_voids_replacements_signed_before_it() {
    let (mut world, quarantine) = quarantined("remediated");
    world.remedy(quarantine, PACKAGE, FIXED);
    let withheld = world.sign("security", Body::Superseded(world.supersession(PACKAGE, FIXED)));
    world.say("scanner", violation(PACKAGE));
    world.submit(withheld).unwrap();
    world.say("platform", world.verification(quarantine));
    world.assert_stands(quarantine, &[UNREPLACED, unverified()]);
    world.remedy(quarantine, PACKAGE, FIXED);
    world.lift(quarantine);
}

#[test]
fn a_revoked_key_backs_neither_half() {
    for (authority, needs) in [("security", vec![UNREPLACED, unverified()]), ("platform", vec![unverified()])]
    {
        let (mut world, quarantine) = quarantined("remediated");
        world.remedy(quarantine, PACKAGE, FIXED);
        world.amend(|policy| rekey(policy, authority, "successor"));
        world.assert_stands(quarantine, &needs);
    }
}

#[test]
fn a_quarantined_replacement_does_not_remedy() {
    for held in [FIXED, "pkg:npm/left-pad", "class:tool"] {
        let (mut world, quarantine) = quarantined("remediated");
        world.say("security", Body::Classified { subject: subject(FIXED), class: "tool".into() });
        world.remedy(quarantine, PACKAGE, FIXED);
        let other = world.issue(held, "two-person");
        world.assert_stands(quarantine, &[UNCLEAN, unverified()]);
        world.approve(&["security", "legal"], other);
        world.lift(other);
        world.lift(quarantine);
    }
}

#[test]
fn each_named_artifact_needs_a_replacement_that_is_not_named() {
    let mut world = World::new();
    let quarantine = world.say("security", Body::Issued(world.issuance(&[PACKAGE, FIXED], "remediated")));
    world.remedy(quarantine, FIXED, "pkg:npm/left-pad@1.3.2");
    world.assert_stands(quarantine, &[UNREPLACED, unverified()]);
    world.remedy(quarantine, PACKAGE, FIXED);
    world.assert_stands(quarantine, &[UNCLEAN, unverified()]);
    world.remedy(quarantine, PACKAGE, "pkg:npm/left-pad@1.3.2");
    world.lift(quarantine);
    for original in [PACKAGE, FIXED] {
        assert_eq!(world.holding(request("execute", original)).len(), 1);
    }
}

#[test]
fn the_same_file_under_its_other_digest_is_no_replacement() {
    let name = file("build 1");
    let (sha256, blake3) = name.split_once('+').unwrap();
    let mut world = World::new();
    let quarantine = world.issue(&name, "remediated");
    let (bare, image) =
        (&blake3["blake3:".len()..], format!("pkg:oci/demo@{}", blake3.replace("blake3", "sha256")));
    for (old, new) in [(&*name, blake3), (sha256, &name), (sha256, blake3), (sha256, bare), (sha256, &image)]
    {
        world.assert_cannot_supersede(old, new, "same-artifact");
    }
    world.say("platform", world.verification(quarantine));
    world.assert_stands(quarantine, &[UNREPLACED, unverified()]);

    // Here nothing on the chain ties the two digests together.
    let mut world = World::new();
    world.issue(sha256, "remediated");
    world.assert_cannot_supersede(sha256, blake3, "same-artifact");
    world.assert_cannot_supersede(PACKAGE, "pkg:npm/left-pad@v1.3.0", "same-artifact");
}

#[test]
fn remedying_a_package_or_class_releases_all_but_the_original() {
    for named in ["pkg:npm/left-pad", "class:tool"] {
        let mut world = World::new();
        world
            .say("security", Body::Classified { subject: subject("pkg:npm/left-pad"), class: "tool".into() });
        let quarantine = world.issue(named, "remediated");
        let unrelated =
            Supersession { remedies: vec![quarantine], ..world.supersession("pkg:npm/other@1.0.0", FIXED) };
        world.assert_rejects("security", Body::Superseded(unrelated), "remedies");
        world.remedy(quarantine, PACKAGE, FIXED);
        world.lift(quarantine);
        assert!(world.holding(request("execute", FIXED)).is_empty());
        assert_eq!(world.holding(request("execute", PACKAGE)), [world.size() - 2]);
    }
}

#[test]
fn replacements_resolve_in_turn_and_form_no_cycle() {
    let mut world = World::new();
    let first = world.supersede("security", "id:build/1", "id:build/2").index;
    let second = world.supersede("security", "id:build/2", "id:build/3").index;
    world.assert_cannot_supersede("id:build/3", "id:build/1", "supersession-cycle");
    world.assert_cannot_supersede("class:tool", "id:build/1", "artifact-only");
    world.assert_rejects("scanner", Body::Superseded(world.supersession(PACKAGE, FIXED)), "role");
    let hops = replacements(&world, &subject("id:build/1")).unwrap();
    assert_eq!(hops, [(first, subject("id:build/2")), (second, subject("id:build/3"))]);
}

#[test]
fn a_supersession_lists_each_remedy_once_and_starts_no_endless_walk() {
    let (mut world, quarantine) = quarantined("remediated");
    let repeated = Supersession { remedies: vec![quarantine; 2], ..world.supersession(PACKAGE, FIXED) };
    world.assert_rejects("security", Body::Superseded(repeated), "remedies");
    for build in 0..limits::SUPERSESSION_HOPS_MAX {
        world.supersede("security", &format!("id:build/{build}"), &format!("id:build/{}", build + 1));
    }
    world.assert_cannot_supersede(PACKAGE, "id:build/0", "size");
    world.supersede("security", PACKAGE, "id:build/1");
}

#[test]
fn a_replacement_released_by_a_fast_clock_is_still_held() {
    let (mut world, quarantine) = quarantined("remediated");
    let (other, true_time) = (world.issue(FIXED, "cool-off"), world.now);
    world.remedy(quarantine, PACKAGE, FIXED);
    world.wait(QUIET_PERIOD);
    world.lift(other);
    world.now = true_time;
    world.assert_stands(quarantine, &[UNCLEAN, unverified()]);
    world.wait(QUIET_PERIOD);
    world.lift(quarantine);
}

#[test]
fn a_replacement_is_no_longer_verified_once_its_verifier_has_lost_its_key_or_role() {
    let losses: [fn(&mut Policy); 2] = [
        |policy| rekey(policy, "platform", "platform 2"),
        |policy| policy.authorities.get_mut("platform").unwrap().roles.retain(|held| held != role::VERIFIER),
    ];
    for loss in losses {
        let (mut world, quarantine) = quarantined("remediated");
        let supersession = world.supersede("security", PACKAGE, FIXED).index;
        world.say("platform", world.verification(quarantine));
        assert_eq!(is_verified(&world, supersession), Ok(true));
        world.amend(loss);
        assert_eq!(is_verified(&world, supersession), Ok(false));
        world.enact(&["security", "legal"], Change::Policy(policy().into()));
        assert_eq!(is_verified(&world, supersession), Ok(false));
        world.say("platform", world.verification(quarantine));
        assert_eq!(is_verified(&world, supersession), Ok(true));
    }
}
